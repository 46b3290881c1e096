//! A join of bare updates that counts its repeated results, where it would else write each of them.
//!
//! The left rows are regrouped by the columns that reach the output. Within a group, results differ
//! only in one cell of the right rows, so an array can count them.

use super::counts::Counts;
use super::matcher::Matcher;
use super::update_kernel::UpdateKernel;
use crate::dataflow::updates::{Change, Updates, estimated_matches, product};
use crate::dataflow::{Extent, Job, Replica, Shape, Step, identity};
use crate::rows::merge::reordered;
use crate::rows::{Cell, Run};

/// Regrouping pays with this many matches for each row of the inputs.
const MATCHES_PER_ROW: usize = 8;

pub struct CountingJoin {
    rows: Matcher,
    groups: Groups,
}

struct Groups {
    right: Replica,
    right_width: usize,
    /// The order of the left rows' columns, of which the first `kept` make a group.
    order: Vec<usize>,
    kept: usize,
    /// Where those rows have the key.
    key: Vec<usize>,
    change: Change,
    /// A row of the current group.
    group: Vec<Cell>,
    counts: Counts,
}

impl CountingJoin {
    /// Whether the `fresh` rows of one side have enough matches among the `others` for any to be worth counting.
    pub fn may_pay(job: &Job, step: &Step, fresh: &Run, others: &[Updates]) -> bool {
        let Some(probe) = step.probe.as_ref().filter(|_| step.repeating_column().is_some()) else { return false };
        let matches = others.iter().map(|other| estimated_matches(fresh, &other.run, probe.key));
        repays(job, fresh.len(), matches.fold(0, usize::saturating_add))
    }

    /// `None` unless both sides are bare, and that is likely to pay.
    pub fn new(job: &Job, step: &Step, [left, right]: &[Updates; 2]) -> Option<Self> {
        let change = product(left.shared?, right.shared?);
        let (left, right) = (&left.run, &right.run);
        let key = step.probe.as_ref()?.key;
        let column = step.repeating_column()?;
        let fits = right.cell_count() <= job.budget.replica_cells / job.workers;
        if !fits || !repays(job, left.len() + right.len(), estimated_matches(left, right, key)) {
            return None;
        }
        let right_width = right.width();
        let shape = Shape { order: identity(right_width), by_value: None, extent: Extent::Whole };
        let right = Replica::new(vec![right.clone()], &shape, job);
        let mut counts = Counts::new(right_width, column);
        // It is not known that the results repeat enough to repay hashing.
        if !counts.expect(right.rows.len(), right.spans[column]) {
            return None;
        }
        let kept = step.kept_columns();
        let mut order = identity(left.width());
        order.sort_by_key(|column| !kept.contains(column));
        let groups = Groups {
            right,
            right_width,
            kept: kept.len(),
            key: (0..key).filter_map(|column| order.iter().position(|other| *other == column)).collect(),
            order,
            change,
            group: Vec::new(),
            counts,
        };
        Some(Self { rows: Matcher::new(reordered(left, &groups.order), []), groups })
    }

    /// Works until `kernel` has parcels. Returns whether the join is finished.
    pub fn advance(&mut self, kernel: &mut UpdateKernel) -> bool {
        let is_finished = self.rows.consume(|rows| self.groups.count(rows, kernel));
        if is_finished {
            self.groups.emit(kernel);
        }
        is_finished
    }
}

/// Whether so many `matches` repay regrouping so many `rows`.
fn repays(job: &Job, rows: usize, matches: usize) -> bool {
    let threshold = job.tuning().lookup_rows;
    threshold == 0 || matches >= threshold.max(MATCHES_PER_ROW * rows)
}

impl Groups {
    /// Returns how many cells of `rows` were done, and false if the kernel has parcels to send.
    fn count(&mut self, rows: &[Cell], kernel: &mut UpdateKernel) -> (usize, bool) {
        let width = self.order.len();
        let mut key = Vec::new();
        for (number, row) in rows.chunks_exact(width).enumerate() {
            if self.group.get(..self.kept) != Some(&row[..self.kept]) || self.group.is_empty() {
                self.emit(kernel);
                self.group.clear();
                self.group.extend_from_slice(row);
                if kernel.has_parcels() {
                    return (number * width, false);
                }
            }
            key.clear();
            key.extend(self.key.iter().map(|position| row[*position]));
            self.counts.add(self.right.matches(&key), self.right_width);
        }
        (rows.len(), true)
    }

    /// Passes on the current group, as one left row and a right row for each cell that was counted.
    fn emit(&mut self, kernel: &mut UpdateKernel) {
        let matches = self.counts.take(self.change);
        if matches.rows.is_empty() {
            return;
        }
        let mut left = vec![0; self.order.len()];
        for (column, cell) in self.order.iter().zip(&self.group) {
            left[*column] = *cell;
        }
        kernel.join(&left, (self.change.0, 1), matches);
    }
}
