//! Dividing a sweep among the workers.
//!
//! Most groups are whole on one of them. A spread group, such as the only one, is cut into a range of the compared
//! values for each, and a range starts from the tally of those before it.

use std::cmp::Ordering;
use std::sync::Arc;

use super::tally::Tally;
use super::{Aggregator, Tallies};
use crate::analysis::ir::Sweep;
use crate::base::Datum;
use crate::base::value::ValueRef;
use crate::dataflow::{Partitioner, Table, Worker, send_to_each, whole_groups};
use crate::rows::merge::union;
use crate::rows::{Cell, Run, RunBuilder};
use crate::syntax::ast::Function;

/// The bounds of the ranges are chosen from about so many rows.
const SAMPLES: usize = 8192;
/// A sweep has blocks that cannot spill. So siblings sweep at the same time only with the memory for buffers of this size.
const ROOMY_BUFFER_CELLS: usize = 256 << 10;

impl Aggregator {
    /// The `elements` that this worker sweeps, and the tallies that some of their groups start from.
    pub(super) fn divide(&mut self, worker: &mut Worker, elements: &Table, sweep: Sweep) -> (Run, Tallies) {
        let is_tight = worker.job.workers > 1 && worker.job.budget.buffer_cells < ROOMY_BUFFER_CELLS;
        if worker.sum(vec![is_tight.into()])[0] > 0 {
            return (union(worker.gather(elements.plain_runs()).into_iter().flatten()), Tallies::new());
        }
        // The decimals of a sum must be added in one order.
        let may_cut = worker.job.partitioner.has_heavy() && self.definition.function != Function::Sum;
        if may_cut && let Some(own) = self.cut(worker, elements, sweep) {
            let earlier = self.earlier_tallies(worker, own.clone());
            return (own, earlier);
        }
        (whole_groups(worker, elements, self.definition.group_width), Tallies::new())
    }

    /// Worker 0 gets the range that is swept first. `None` if numbers meet texts, which only a whole sweep warns of.
    fn cut(&mut self, worker: &mut Worker, elements: &Table, sweep: Sweep) -> Option<Run> {
        let partitioner = Arc::clone(&worker.job.partitioner);
        let key = self.definition.group_width;
        let column = key + sweep.position;
        let bounds = self.bounds(worker, elements, column);
        let mut shares = Vec::from_iter((0..worker.job.total_workers()).map(|_| RunBuilder::new(self.width)));
        let mut numbers = 0;
        let mut texts = 0;
        for page in union(elements.plain_runs()).into_pages() {
            let cells = page.load();
            let rows = cells.chunks_exact(self.width);
            let is_spread = |row: &&[Cell]| partitioner.is_spread(&row[..key]);
            self.values.load(&self.decoder.dictionary, rows.clone().filter(is_spread).map(|row| row[column]));
            for row in rows {
                if !is_spread(&row) {
                    shares[worker.index()].push::<0>(row);
                    continue;
                }
                let value = self.values.get(row[column]);
                numbers += usize::from(matches!(value, ValueRef::Number(_)));
                texts += usize::from(value.is_text());
                let below = bounds.partition_point(|bound| bound.as_ref().compare(value).is_lt());
                let range = if sweep.op.holds(Ordering::Less) { below } else { bounds.len() - below };
                shares[range].push::<0>(row);
            }
        }
        let is_mixed = worker.sum(vec![numbers, texts]).iter().all(|count| *count > 0);
        (!is_mixed).then(|| send_to_each(worker, shares.into_iter().map(RunBuilder::finish)))
    }

    /// The ascending values in `column` that cut the rows of all spread groups into even ranges.
    fn bounds(&self, worker: &mut Worker, elements: &Table, column: usize) -> Vec<Datum> {
        let ranges = worker.job.total_workers();
        let stride = elements.len().div_ceil(SAMPLES);
        let mut sample = Vec::new();
        let mut seen: usize = 0;
        for run in elements.plain_runs() {
            run.for_each_row(|row| {
                seen += 1;
                if seen.is_multiple_of(stride) && self.is_spread(row, &worker.job.partitioner) {
                    sample.push(row[column]);
                }
            });
        }
        let mut all = worker.all_gather(self.decoder.dictionary.values(&sample)).concat();
        all.sort_by(|left, right| left.as_ref().compare(right.as_ref()));
        (1..ranges).filter_map(|range| all.get(range * all.len() / ranges).cloned()).collect()
    }

    /// Those of the spread groups, in the ranges before this worker's `own`.
    fn earlier_tallies(&mut self, worker: &mut Worker, own: Run) -> Tallies {
        let partitioner = Arc::clone(&worker.job.partitioner);
        let of_range = self.tally_groups(own, |this, row| this.is_spread(row, &partitioner) && !this.is_limit(row));
        let mut everyone: Vec<Vec<Tally>> = worker.all_gather(of_range.into_values().collect());
        everyone.truncate(worker.index());
        let mut earlier = Tallies::new();
        self.merge_tallies(&mut earlier, everyone.into_iter().flatten());
        earlier
    }

    fn is_spread(&self, row: &[Cell], partitioner: &Partitioner) -> bool {
        partitioner.is_spread(&row[..self.definition.group_width])
    }
}
