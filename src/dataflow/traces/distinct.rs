//! Turning counts into a set, at partially ordered times.
//!
//! A row's presence can change not only at the times of its updates but at their joins: updates
//! at (0, 1) and (1, 0) first meet at (1, 1). Joins that are not yet complete wait in `pending`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use differential_dataflow::operators::reduce::{ReduceTactic, reduce_with_tactic};
use differential_dataflow::trace::{Description, Span};
use timely::progress::Antichain;

use super::shared::share;
use super::{Arrangement, RowBatch, RowSpine};
use crate::dataflow::updates::{
    self, Clock, TAIL, Time, advance, consolidate_history, frontier_cells, is_beyond, precedes, tail, tail_cells,
};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Cursor, Run, RunBuilder, Sorter};

/// The rows of `width` whose count in `counts` is positive, once each.
pub fn distinct<T: Clock>(counts: Arrangement<'_, T>, width: usize) -> Arrangement<'_, T> {
    share(reduce_with_tactic::<_, RowSpine<T>, _>(counts, "Distinct", Distinct { width, pending: BTreeMap::new() }))
}

struct Distinct {
    width: usize,
    /// The rows to look at again, by time.
    pending: BTreeMap<Time, Vec<Cell>>,
}

pub(super) fn cursors<T>(batches: Vec<RowBatch<T>>) -> Vec<Cursor> {
    batches.into_iter().map(|batch| Cursor::new(batch.run)).collect()
}

pub(super) fn span<T: Clock>(run: Run, lower: &Antichain<T>, upper: &Antichain<T>) -> Option<Span<T, RowBatch<T>>> {
    let description = || Description::new(lower.clone(), upper.clone(), Antichain::from_elem(T::minimum()));
    RowBatch::new(run, true).map(|batch| Span::new(description(), Some(batch)))
}

/// Replaces `history` with the updates of `data` under `cursors`, as they look from `lower` on.
fn load(history: &mut Vec<(Time, i64)>, data: &[Cell], cursors: &mut [Cursor], lower: &[Time]) {
    history.clear();
    for cursor in cursors {
        cursor.visit_next(data, |rows| {
            history.extend(
                rows.chunks_exact(data.len() + TAIL)
                    .map(tail)
                    .map(|(time, difference)| (advance(time, lower), difference)),
            );
        });
    }
    consolidate_history(history);
}

fn count_at(history: &[(Time, i64)], time: Time) -> i64 {
    history.iter().filter(|(earlier, _)| precedes(*earlier, time)).map(|(_, difference)| difference).sum()
}

/// The new updates, and the `pending` times before `upper` as updates that change nothing.
pub(super) fn agenda<T>(
    pending: &mut BTreeMap<Time, Vec<Cell>>,
    width: usize,
    new: Vec<RowBatch<T>>,
    upper: &[Time],
) -> Run {
    let mut due = Vec::new();
    for (time, rows) in pending.extract_if(.., |time, _| !is_beyond(*time, upper)) {
        due.extend(rows.chunks_exact(width).flat_map(|row| row.iter().copied().chain(tail_cells(time, 0))));
    }
    sort(&mut due, width + TAIL, Duplicates::Remove);
    let mut agenda = Sorter::new(Duplicates::Keep);
    for batch in new {
        agenda.push(batch.run);
    }
    agenda.push(Run::from_cells(&due, width + TAIL));
    agenda.take()
}

impl<T: Clock> ReduceTactic<T, RowBatch<T>, RowBatch<T>> for Distinct {
    fn retire(
        &mut self,
        old_inputs: Vec<RowBatch<T>>,
        old_outputs: Vec<RowBatch<T>>,
        new_inputs: Vec<RowBatch<T>>,
        lower: &Antichain<T>,
        upper: &Antichain<T>,
        held: &Antichain<T>,
    ) -> (Option<Span<T, RowBatch<T>>>, Antichain<T>) {
        if held.iter().all(|time| upper.less_equal(time)) && new_inputs.is_empty() {
            return (None, if self.pending.is_empty() { Antichain::new() } else { held.clone() });
        }
        let (from, until) = (frontier_cells(lower), frontier_cells(upper));
        let (mut old_inputs, mut old_outputs) = (cursors(old_inputs), cursors(old_outputs));
        let (mut inputs, mut outputs, mut times) = (Vec::new(), Vec::new(), BinaryHeap::new());
        let mut produced = RunBuilder::new(self.width + TAIL);
        updates::for_each_history(agenda(&mut self.pending, self.width, new_inputs, &until), |data, new| {
            load(&mut inputs, data, &mut old_inputs, &from);
            load(&mut outputs, data, &mut old_outputs, &from);
            inputs.extend_from_slice(new);
            times.extend(new.iter().map(|(time, _)| Reverse(*time)));
            // Lexicographic order visits each time after all that precede it.
            let mut last = None;
            while let Some(Reverse(time)) = times.pop() {
                if last.replace(time) == Some(time) {
                    continue;
                }
                if is_beyond(time, &until) {
                    self.pending.entry(time).or_default().extend_from_slice(data);
                    continue;
                }
                let change = i64::from(count_at(&inputs, time) > 0) - count_at(&outputs, time);
                if change != 0 {
                    outputs.push((time, change));
                    updates::push(&mut produced, data, time, change);
                }
                let unseen = inputs.iter().chain(&outputs).filter(|(other, _)| !precedes(*other, time));
                times.extend(unseen.map(|(other, _)| Reverse(updates::join(*other, time))));
            }
        });
        (span(produced.finish(), lower, upper), self.pending.keys().map(|time| T::from_cells(*time)).collect())
    }
}
