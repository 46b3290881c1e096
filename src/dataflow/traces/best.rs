//! Keeping each key's best value, at partially ordered times.
//!
//! As with a row's presence in `distinct`, the best value can change at the joins of its updates' times.

use std::collections::{BTreeMap, BTreeSet};

use differential_dataflow::consolidation::consolidate;
use differential_dataflow::operators::reduce::{ReduceTactic, reduce_with_tactic};
use differential_dataflow::trace::Span;
use timely::progress::Antichain;

use super::distinct::{agenda, cursors, idle, span};
use super::shared::share;
use super::{RowBatch, RowSpine, Traced};
use crate::dataflow::updates::{
    self, Clock, Time, UpdateCursor, UpdatesBuilder, floor, frontier_cells, is_beyond, precedes,
};
use crate::rows::Cell;

pub fn best<T: Clock>(
    counts: Traced<'_, T>,
    key: usize,
    choose: impl FnMut(&[Cell]) -> Option<Cell> + 'static,
) -> Traced<'_, T> {
    share(reduce_with_tactic::<_, RowSpine<T>, _>(counts, "Best", Best { key, choose, pending: BTreeMap::new() }))
}

struct Best<F> {
    key: usize,
    choose: F,
    /// The keys to look at again, by time, each followed by any value.
    pending: BTreeMap<Time, Vec<Cell>>,
}

/// The updates of one key, sorted by value.
type History = Vec<((Cell, Time), i64)>;

/// What one call works on.
struct Pass {
    old_inputs: Vec<UpdateCursor>,
    old_outputs: Vec<UpdateCursor>,
    floor: Time,
    upper: Vec<Time>,
    produced: UpdatesBuilder,
}

fn load(key: &[Cell], cursors: &mut [UpdateCursor], floor: Time, mut history: History) -> History {
    for cursor in cursors {
        cursor.visit_next::<0>(key, |row, (time, difference)| {
            history.push(((row[key.len()], updates::join(time, floor)), difference))
        });
    }
    consolidate(&mut history);
    history
}

fn present_at(history: &History, time: Time) -> Vec<Cell> {
    let count = |updates: &[((Cell, Time), i64)]| -> i64 {
        updates.iter().filter(|((_, earlier), _)| precedes(*earlier, time)).map(|(_, difference)| difference).sum()
    };
    let values = history.chunk_by(|left, right| left.0.0 == right.0.0);
    values.filter(|updates| count(updates) > 0).map(|updates| updates[0].0.0).collect()
}

impl<F: FnMut(&[Cell]) -> Option<Cell>> Best<F> {
    fn update(&mut self, pass: &mut Pass, key: &[Cell], new: History) {
        let mut times: BTreeSet<Time> = new.iter().map(|((_, time), _)| *time).collect();
        let inputs = load(key, &mut pass.old_inputs, pass.floor, new);
        let mut outputs = load(key, &mut pass.old_outputs, pass.floor, Vec::new());
        let mut changes = History::new();
        // Lexicographic order visits each time after all that precede it.
        while let Some(time) = times.pop_first() {
            if is_beyond(time, &pass.upper) {
                self.pending.entry(time).or_default().extend(key.iter().chain(&[0]));
                continue;
            }
            let mut change: History =
                (self.choose)(&present_at(&inputs, time)).map(|best| ((best, time), 1)).into_iter().collect();
            let earlier = outputs.iter().filter(|((_, earlier), _)| precedes(*earlier, time));
            change.extend(earlier.map(|((value, _), difference)| ((*value, time), -difference)));
            consolidate(&mut change);
            outputs.extend(&change);
            changes.extend(change);
            let unseen = inputs.iter().chain(&outputs).filter(|((_, other), _)| !precedes(*other, time));
            times.extend(unseen.map(|((_, other), _)| updates::join(*other, time)));
        }
        changes.sort_unstable();
        for ((value, time), difference) in changes {
            pass.produced.push(&[key, &[value]].concat(), (time, difference));
        }
    }
}

impl<T: Clock, F: FnMut(&[Cell]) -> Option<Cell>> ReduceTactic<T, RowBatch<T>, RowBatch<T>> for Best<F> {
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
        let agenda = agenda(&mut self.pending, self.key + 1, new_inputs, &frontier_cells(upper));
        let mut pass = Pass {
            old_inputs: cursors(old_inputs, &agenda.run, self.key),
            old_outputs: cursors(old_outputs, &agenda.run, self.key),
            floor: floor(lower),
            upper: frontier_cells(upper),
            produced: UpdatesBuilder::new(self.key + 1, agenda.run.len()),
        };
        let mut key = Vec::new();
        let mut new = History::new();
        agenda.for_each_history::<0>(|data, history| {
            if key != data[..self.key] {
                if !new.is_empty() {
                    self.update(&mut pass, &key, std::mem::take(&mut new));
                }
                key = data[..self.key].to_vec();
            }
            new.extend(history.iter().map(|(time, difference)| ((data[self.key], *time), *difference)));
        });
        if !new.is_empty() {
            self.update(&mut pass, &key, new);
        }
        (span(pass.produced.finish(), lower, upper), self.pending.keys().map(|time| T::from_cells(*time)).collect())
    }
}
