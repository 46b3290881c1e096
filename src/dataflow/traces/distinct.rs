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
use crate::dataflow::consolidation::{consolidate_history, for_each_history, push};
use crate::dataflow::updates::{
    self, Clock, TAIL, Time, advance, frontier_cells, is_beyond, precedes, tail, tail_cells,
};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Cursor, Run, RunBuilder, Sorter, with_width};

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

/// The times to hold on to, if there is nothing to do before `upper`.
pub(super) fn idle<T: Clock>(
    pending: &BTreeMap<Time, Vec<Cell>>,
    new: &[RowBatch<T>],
    upper: &Antichain<T>,
    held: &Antichain<T>,
) -> Option<Antichain<T>> {
    let is_idle = new.is_empty() && held.iter().all(|time| upper.less_equal(time));
    is_idle.then(|| if pending.is_empty() { Antichain::new() } else { held.clone() })
}

/// What one call works on.
struct Pass<'a> {
    pending: &'a mut BTreeMap<Time, Vec<Cell>>,
    old_inputs: Vec<Cursor>,
    old_outputs: Vec<Cursor>,
    lower: Vec<Time>,
    upper: Vec<Time>,
    produced: RunBuilder,
    inputs: Vec<(Time, i64)>,
    outputs: Vec<(Time, i64)>,
    times: BinaryHeap<Reverse<Time>>,
}

impl Pass<'_> {
    #[inline(always)]
    fn update(&mut self, data: &[Cell], new: &[(Time, i64)]) {
        load(&mut self.inputs, data, &mut self.old_inputs, &self.lower);
        // Most rows of a first batch have one update, and no past.
        if let [(time, difference)] = *new
            && !is_beyond(time, &self.upper)
            && self.inputs.is_empty()
            && self.old_outputs.is_empty()
        {
            return push(&mut self.produced, data, time, i64::from(difference > 0));
        }
        self.update_in_general(data, new);
    }

    fn update_in_general(&mut self, data: &[Cell], new: &[(Time, i64)]) {
        let Self { inputs, outputs, times, .. } = self;
        load(outputs, data, &mut self.old_outputs, &self.lower);
        inputs.extend_from_slice(new);
        times.extend(new.iter().map(|(time, _)| Reverse(*time)));
        // Lexicographic order visits each time after all that precede it.
        let mut last = None;
        while let Some(Reverse(time)) = times.pop() {
            if last.replace(time) == Some(time) {
                continue;
            }
            if is_beyond(time, &self.upper) {
                self.pending.entry(time).or_default().extend_from_slice(data);
                continue;
            }
            let change = i64::from(count_at(inputs, time) > 0) - count_at(outputs, time);
            if change != 0 {
                outputs.push((time, change));
                push(&mut self.produced, data, time, change);
            }
            let unseen = inputs.iter().chain(&*outputs).filter(|(other, _)| !precedes(*other, time));
            times.extend(unseen.map(|(other, _)| Reverse(updates::join(*other, time))));
        }
    }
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
        if let Some(held) = idle(&self.pending, &new_inputs, upper, held) {
            return (None, held);
        }
        let agenda = agenda(&mut self.pending, self.width, new_inputs, &frontier_cells(upper));
        let pass = Pass {
            pending: &mut self.pending,
            old_inputs: cursors(old_inputs),
            old_outputs: cursors(old_outputs),
            lower: frontier_cells(lower),
            upper: frontier_cells(upper),
            produced: RunBuilder::new(self.width + TAIL),
            inputs: Vec::new(),
            outputs: Vec::new(),
            times: BinaryHeap::new(),
        };
        let produced = run(pass, agenda, self.width);
        (span(produced, lower, upper), self.pending.keys().map(|time| T::from_cells(*time)).collect())
    }
}

fn run(mut pass: Pass<'_>, agenda: Run, width: usize) -> Run {
    with_width!(width, N => for_each_history::<N>(agenda, |data, new| pass.update(data, new)));
    pass.produced.finish()
}
