//! Turning counts into a set, at partially ordered times.
//!
//! A row's presence can change not only at the times of its updates but at their joins: updates
//! at (0, 1) and (1, 0) first meet at (1, 1). Joins that are not yet complete wait in `pending`.
//!
//! Until a row is removed or two times are not in order, the set only grows. Its new rows then need no history.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use differential_dataflow::operators::reduce::{ReduceTactic, reduce_with_tactic};
use differential_dataflow::trace::{Description, Span};
use timely::progress::Antichain;

use super::shared::share;
use super::{RowBatch, RowSpine, Traced};
use crate::dataflow::updates::{
    self, Change, Clock, TAIL, Time, UpdateCursor, Updates, UpdatesBuilder, compact, floor, frontier_cells, is_beyond,
    precedes, tail_cells,
};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Novelty, Run, Sorter, with_width};

pub fn distinct<T: Clock>(counts: Traced<'_, T>, width: usize) -> Traced<'_, T> {
    let tactic = Distinct { width, pending: BTreeMap::new(), growth: Some(Growth::default()) };
    share(reduce_with_tactic::<_, RowSpine<T>, _>(counts, "Distinct", tactic))
}

struct Distinct {
    width: usize,
    /// The rows to look at again, by time.
    pending: BTreeMap<Time, Vec<Cell>>,
    /// For as long as all updates have been insertions, in the order of their times.
    growth: Option<Growth>,
}

#[derive(Default)]
struct Growth {
    latest: Time,
    novelty: Novelty,
}

/// For the first `key` cells of the sorted `sought` rows.
pub(super) fn cursors<T>(batches: Vec<RowBatch<T>>, sought: &Run, key: usize) -> Vec<UpdateCursor> {
    batches.into_iter().map(|batch| UpdateCursor::for_keys(batch.into_updates(), sought, key)).collect()
}

pub(super) fn span<T: Clock>(
    updates: Updates,
    lower: &Antichain<T>,
    upper: &Antichain<T>,
) -> Option<Span<T, RowBatch<T>>> {
    let description = || Description::new(lower.clone(), upper.clone(), Antichain::from_elem(T::minimum()));
    RowBatch::of_updates(updates).map(|batch| Span::new(description(), Some(batch)))
}

/// Replaces `history` with the updates of `data` under `cursors`.
#[inline(always)]
fn load<const N: usize>(history: &mut Vec<Change>, data: &[Cell], cursors: &mut [UpdateCursor]) {
    history.clear();
    for cursor in cursors {
        cursor.visit_next::<N>(data, |_, change| history.push(change));
    }
}

fn count_at(history: &[Change], time: Time) -> i64 {
    history.iter().filter(|(earlier, _)| precedes(*earlier, time)).map(|(_, difference)| difference).sum()
}

/// The new updates, and the `pending` times before `upper` as updates that change nothing.
pub(super) fn agenda<T>(
    pending: &mut BTreeMap<Time, Vec<Cell>>,
    width: usize,
    mut new: Vec<RowBatch<T>>,
    upper: &[Time],
) -> Updates {
    let mut due = Vec::new();
    for (time, rows) in pending.extract_if(.., |time, _| !is_beyond(*time, upper)) {
        due.extend(rows.chunks_exact(width).flat_map(|row| row.iter().copied().chain(tail_cells((time, 0)))));
    }
    if due.is_empty() && new.len() == 1 {
        return new.remove(0).into_updates();
    }
    sort(&mut due, width + TAIL, Duplicates::Remove);
    let mut agenda = Sorter::new(Duplicates::Keep);
    for batch in new {
        agenda.push(batch.into_updates().into_tailed());
    }
    agenda.push(Run::from_cells(&due, width + TAIL));
    Updates::with_tails(agenda.take())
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
    old_inputs: Vec<UpdateCursor>,
    old_outputs: Vec<UpdateCursor>,
    floor: Time,
    upper: Vec<Time>,
    /// Whether some pending time has come.
    is_catching_up: bool,
    produced: UpdatesBuilder,
    inputs: Vec<Change>,
    outputs: Vec<Change>,
    times: BinaryHeap<Reverse<Time>>,
}

impl Pass<'_> {
    #[inline(always)]
    fn update<const N: usize>(&mut self, data: &[Cell], new: &[Change]) {
        load::<N>(&mut self.inputs, data, &mut self.old_inputs);
        // Most rows have one update, which follows their whole past. The counts then say what the output was.
        if let [(time, difference)] = *new
            && !self.is_catching_up
            && !is_beyond(time, &self.upper)
            && self.inputs.iter().all(|(earlier, _)| precedes(*earlier, time))
        {
            let before: i64 = self.inputs.iter().map(|(_, difference)| difference).sum();
            return self.produced.push(data, (time, i64::from(before + difference > 0) - i64::from(before > 0)));
        }
        load::<N>(&mut self.outputs, data, &mut self.old_outputs);
        self.update_in_general(data, new);
    }

    fn update_in_general(&mut self, data: &[Cell], new: &[Change]) {
        let Self { inputs, outputs, times, .. } = self;
        compact(inputs, self.floor);
        compact(outputs, self.floor);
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
                self.produced.push(data, (time, change));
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
        let upper_cells = frontier_cells(upper);
        let is_catching_up = self.pending.keys().any(|time| !is_beyond(*time, &upper_cells));
        let agenda = agenda(&mut self.pending, self.width, new_inputs, &upper_cells);
        // An empty agenda has no time of insertion, but is no reason to end the growth.
        if agenda.run.is_empty() && self.pending.is_empty() {
            return (None, Antichain::new());
        }
        if let Some(Growth { latest, novelty }) = &mut self.growth
            && let Some(time) = agenda.insertion_time()
            && precedes(*latest, time)
            && !is_beyond(time, &upper_cells)
        {
            *latest = time;
            let set = old_outputs.into_iter().map(RowBatch::into_run).collect();
            let new = novelty.new_rows(agenda.into_data(), set);
            return (span(Updates { run: new, shared: Some((time, 1)) }, lower, upper), Antichain::new());
        }
        self.growth = None;
        let mut pass = Pass {
            pending: &mut self.pending,
            old_inputs: cursors(old_inputs, &agenda.run, self.width),
            old_outputs: cursors(old_outputs, &agenda.run, self.width),
            floor: floor(lower),
            upper: upper_cells,
            is_catching_up,
            produced: UpdatesBuilder::new(self.width, agenda.run.len()),
            inputs: Vec::new(),
            outputs: Vec::new(),
            times: BinaryHeap::new(),
        };
        with_width!(self.width, N => agenda.for_each_history::<N>(|data, new| pass.update::<N>(data, new)));
        let produced = pass.produced.finish();
        (span(produced, lower, upper), self.pending.keys().map(|time| T::from_cells(*time)).collect())
    }
}
