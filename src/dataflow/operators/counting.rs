//! A join of bare updates that counts its repeated results, where it would else write each of them.
//!
//! The left rows are regrouped by the columns that reach the output. Within a group, results differ
//! only in one cell of the right rows, so an array can count them.

use super::matcher::Matcher;
use super::projection::Matches;
use super::update_kernel::UpdateKernel;
use crate::dataflow::updates::{Change, TAIL, Updates, estimated_matches, parts, product, tail_cells};
use crate::dataflow::{Extent, Job, Replica, Shape, Slot, Step, identity};
use crate::rows::merge::reordered;
use crate::rows::{Cell, Run, written_zeros};

/// Regrouping pays with this many matches for each row of the inputs.
const MATCHES_PER_ROW: usize = 8;
/// Sorting a cell costs as much as reading this many counts.
const SLOTS_PER_SORTED_CELL: usize = 16;

pub struct CountingJoin {
    rows: Matcher,
    groups: Groups,
}

struct Groups {
    right: Replica,
    right_width: usize,
    /// The one column of the right rows that is used.
    column: usize,
    /// The order of the left rows' columns, of which the first `kept` make a group.
    order: Vec<usize>,
    kept: usize,
    /// Where those rows have the key.
    key: Vec<usize>,
    change: Change,
    /// A row of the current group.
    group: Vec<Cell>,
    /// For each cell from the least of `column` on.
    counts: Vec<i64>,
    /// The first `found` have a count.
    cells: Vec<Cell>,
    found: usize,
    /// Whether the last group had so many of them that they are not listed as they come.
    is_dense: bool,
    results: Vec<Cell>,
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
        let (least, most) = right.spans[column];
        let span = Some((most - least) as usize).filter(|span| *span < 2 * right.rows.len() + (1 << 17))?;
        let is_kept = |column: &usize| step.frame.contains(&Slot::Left(*column));
        let mut order = identity(left.width());
        order.sort_by_key(|column| !is_kept(column));
        let groups = Groups {
            right,
            right_width,
            column,
            kept: order.iter().copied().filter(is_kept).count(),
            key: (0..key).filter_map(|column| order.iter().position(|other| *other == column)).collect(),
            order,
            change,
            group: Vec::new(),
            counts: written_zeros(span + 1),
            cells: vec![0; span + 2],
            found: 0,
            is_dense: false,
            results: Vec::new(),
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
        let least = self.right.spans[self.column].0;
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
            let matches = self.right.matches(&key).chunks_exact(self.right_width);
            let cells = matches.map(|matched| matched[self.column]);
            if self.is_dense {
                for cell in cells {
                    self.counts[(cell - least) as usize] += 1;
                }
                continue;
            }
            let mut found = self.found;
            for cell in cells {
                let count = &mut self.counts[(cell - least) as usize];
                self.cells[found] = cell;
                found += usize::from(*count == 0);
                *count += 1;
            }
            self.found = found;
        }
        (rows.len(), true)
    }

    /// Puts the cells with a count first in `cells`, in order, and returns how many there are.
    fn list_counted(&mut self) -> usize {
        let is_many = |found: usize| found * SLOTS_PER_SORTED_CELL >= self.counts.len();
        let mut found = std::mem::take(&mut self.found);
        if self.is_dense || is_many(found) {
            let least = self.right.spans[self.column].0;
            found = 0;
            for (offset, count) in (0..).zip(&self.counts) {
                self.cells[found] = least + offset;
                found += usize::from(*count != 0);
            }
        } else {
            self.cells[..found].sort_unstable();
        }
        self.is_dense = is_many(found);
        found
    }

    /// Passes on the current group, as one left row and a right row for each cell that was counted.
    fn emit(&mut self, kernel: &mut UpdateKernel) {
        let found = self.list_counted();
        if found == 0 {
            return;
        }
        let least = self.right.spans[self.column].0;
        let (time, factor) = self.change;
        self.results.clear();
        for cell in &self.cells[..found] {
            let count = std::mem::take(&mut self.counts[(*cell - least) as usize]);
            for part in parts(count * factor) {
                self.results.extend(std::iter::repeat_n(*cell, self.right_width));
                self.results.extend_from_slice(&tail_cells((time, part)));
            }
        }
        let mut left = vec![0; self.order.len()];
        for (column, cell) in self.order.iter().zip(&self.group) {
            left[*column] = *cell;
        }
        let matches = Matches { rows: &self.results, width: self.right_width + TAIL, shared: None, are_left: false };
        kernel.join(&left, (time, 1), matches);
    }
}
