//! A reduction of whole groups, outside any loop.

use differential_dataflow::operators::reduce::{ReduceTactic, reduce_with_tactic};
use differential_dataflow::trace::Span;
use timely::progress::Antichain;

use super::distinct::{cursors, span};
use super::shared::share;
use super::{Arrangement, RowBatch, RowSpine};
use crate::dataflow::consolidation::{net_effect, push};
use crate::dataflow::updates::{TAIL, Time, tail};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Cursor, Run, RunBuilder, Sorter};

/// Gives `reduce` the sorted rows of each group that changed, and keeps the rows that it returns.
///
/// A group is the rows that share their first `key` cells. `widths` are those of the rows in and out.
pub fn reduce_groups(
    rows: Arrangement<'_, u32>,
    key: usize,
    widths: [usize; 2],
    reduce: impl FnMut(Run) -> Run + 'static,
) -> Arrangement<'_, u32> {
    share(reduce_with_tactic::<_, RowSpine<u32>, _>(rows, "Aggregate", Grouped { key, widths, reduce }))
}

struct Grouped<F> {
    key: usize,
    widths: [usize; 2],
    reduce: F,
}

/// The rows with `key` that are present at `time`, in order.
fn group_at(cursors: &mut [Cursor], key: &[Cell], width: usize, time: Time) -> Run {
    let mut sorter = Sorter::new(Duplicates::Keep);
    for cursor in cursors {
        let mut group = RunBuilder::new(width + TAIL);
        cursor.visit_next(key, |rows| {
            for row in rows.chunks_exact(width + TAIL).filter(|row| tail(row).0 <= time) {
                group.push::<0>(row);
            }
        });
        sorter.push(group.finish());
    }
    let [present, _] = net_effect(sorter.take());
    present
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
            batch.run.for_each_row(|row| {
                keys.extend_from_slice(&row[..self.key]);
                assert_eq!(
                    *commit.get_or_insert(tail(row).0),
                    tail(row).0,
                    "a commit is finished before the next starts"
                );
            });
        }
        sort(&mut keys, self.key, Duplicates::Remove);
        let mut inputs = cursors([old_inputs, new_inputs].concat());
        let mut outputs = cursors(old_outputs);
        let time = commit.unwrap_or_default();
        let mut produced = RunBuilder::new(output_width + TAIL);
        for key in keys.chunks_exact(self.key) {
            let before = group_at(&mut outputs, key, output_width, time);
            let after = (self.reduce)(group_at(&mut inputs, key, input_width, time));
            let mut changes = Vec::new();
            for (run, difference) in [(before, -1), (after, 1)] {
                run.for_each_row(|row| changes.push((row.to_vec(), difference)));
            }
            differential_dataflow::consolidation::consolidate(&mut changes);
            for (row, difference) in changes {
                push(&mut produced, &row, time, difference);
            }
        }
        (span(produced.finish(), lower, upper), Antichain::new())
    }
}
