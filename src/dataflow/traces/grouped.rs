//! A reduction of whole groups, outside any loop.

use differential_dataflow::operators::reduce::{ReduceTactic, reduce_with_tactic};
use differential_dataflow::trace::Span;
use timely::progress::Antichain;

use super::distinct::{cursors, span};
use super::shared::share;
use super::{RowBatch, RowSpine, Traced};
use crate::dataflow::updates::{Pile, Time, UpdateCursor, UpdatesBuilder, net_effect};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Run, RunBuilder};

/// Groups are reduced together until they have so many, since a call may cost round trips to the dictionary.
const ROWS_AT_ONCE: usize = 16 << 10;

pub fn reduce_groups(
    rows: Traced<'_, u32>,
    key: usize,
    widths: [usize; 2],
    reduce: impl FnMut(Run) -> Run + 'static,
) -> Traced<'_, u32> {
    share(reduce_with_tactic::<_, RowSpine<u32>, _>(rows, "Aggregate", Grouped { key, widths, reduce }))
}

struct Grouped<F> {
    key: usize,
    widths: [usize; 2],
    reduce: F,
}

/// The rows with `key` that are present at `time`, in order.
fn group_at(cursors: &mut [UpdateCursor], key: &[Cell], width: usize, time: Time) -> Run {
    let mut pile = Pile::default();
    for cursor in cursors {
        let mut group = UpdatesBuilder::new(width, 0);
        cursor.visit_next::<0>(key, |row, change| {
            if change.0 <= time {
                group.push(&row[..width], change);
            }
        });
        pile.push(group.finish());
    }
    let [present, _] = net_effect(pile.sum());
    present
}

/// Returns the rows of `run`.
fn append(builder: &mut RunBuilder, run: Run) -> usize {
    let rows = run.len();
    for page in run.into_pages() {
        builder.push_page(page);
    }
    rows
}

impl<F: FnMut(Run) -> Run> ReduceTactic<u32, RowBatch<u32>, RowBatch<u32>> for Grouped<F> {
    fn retire(
        &mut self,
        old_inputs: Vec<RowBatch<u32>>,
        old_outputs: Vec<RowBatch<u32>>,
        new_inputs: Vec<RowBatch<u32>>,
        lower: &Antichain<u32>,
        upper: &Antichain<u32>,
        _: &Antichain<u32>,
    ) -> (Option<Span<u32, RowBatch<u32>>>, Antichain<u32>) {
        let [input_width, output_width] = self.widths;
        let mut keys = Vec::new();
        let mut commit = None;
        for batch in &new_inputs {
            batch.clone().into_updates().for_each_history::<0>(|row, history| {
                keys.extend_from_slice(&row[..self.key]);
                let time = *commit.get_or_insert(history[0].0);
                assert!(history.iter().all(|change| change.0 == time), "a commit is finished before the next starts");
            });
        }
        sort(&mut keys, self.key, Duplicates::Remove);
        let sought = Run::from_cells(&keys, self.key);
        let mut inputs = cursors([old_inputs, new_inputs].concat(), &sought, self.key);
        let mut outputs = cursors(old_outputs, &sought, self.key);
        let time = commit.unwrap_or_default();
        let mut produced = UpdatesBuilder::new(output_width, keys.len());
        let mut keys = keys.chunks_exact(self.key).peekable();
        while keys.peek().is_some() {
            let mut before = RunBuilder::new(output_width);
            let mut groups = RunBuilder::new(input_width);
            let mut rows = 0;
            while let Some(key) = keys.next_if(|_| rows < ROWS_AT_ONCE) {
                rows += append(&mut before, group_at(&mut outputs, key, output_width, time));
                rows += append(&mut groups, group_at(&mut inputs, key, input_width, time));
            }
            let after = (self.reduce)(groups.finish());
            let mut changes = Vec::new();
            for (run, difference) in [(before.finish(), -1), (after, 1)] {
                run.for_each_row(|row| changes.push((row.to_vec(), difference)));
            }
            differential_dataflow::consolidation::consolidate(&mut changes);
            for (row, difference) in changes {
                produced.push(&row, (time, difference));
            }
        }
        (span(produced.finish(), lower, upper), Antichain::new())
    }
}
