//! Counting the repeated results of a delta plan's step, while its updates agree in all that they pass on.

use super::Snapshot;
use crate::dataflow::operators::counts::Counts;
use crate::dataflow::updates::{Change, product, tail};
use crate::dataflow::{Job, Matches, Step};
use crate::rows::Cell;
use crate::rows::cursor::has_long_groups;

/// A row of a copy may need counts of as many bytes as this many cells.
const CELLS_PER_ROW: usize = 6;

pub struct Counter {
    /// The columns of the updates that are passed on.
    kept: Vec<usize>,
    /// The one of the matches.
    column: usize,
    /// Of a copy, that it has room to count the cells of.
    most_rows: usize,
    counts_short_groups: bool,
    counts: Counts,
    /// An update of the current group, or nothing.
    group: Vec<Cell>,
}

impl Counter {
    /// `None` unless `step` is a plain lookup, and the updates that start with one cell may have the same results.
    pub fn new(job: &Job, step: &Step) -> Option<Self> {
        let probe = step.probe.as_ref().filter(|probe| !probe.negated && !probe.reads_range())?;
        let kept = step.kept_columns();
        let column = step.repeating_column()?;
        (probe.lookup()?.intersected.is_empty() && kept.contains(&0)).then(|| Self {
            kept,
            column,
            most_rows: job.budget.replica_cells / job.workers / CELLS_PER_ROW,
            counts_short_groups: job.tuning().lookup_rows == 0,
            counts: Counts::new(probe.order.len(), column),
            group: Vec::new(),
        })
    }

    /// Gets ready for the matches of `updates` in `index`. Returns false if they are not to be counted.
    pub fn prepare(&mut self, updates: &[Cell], width: usize, index: &Snapshot) -> bool {
        if !self.counts_short_groups && !has_long_groups(updates, width) {
            return false;
        }
        let Some((rows, span)) = index.extent(self.column) else { return false };
        self.counts.expect(rows.min(self.most_rows), span);
        true
    }

    pub fn free(&mut self) {
        self.counts.free();
    }

    /// Whether the current group must end before `update`.
    #[inline]
    pub fn ends_before(&self, update: &[Cell]) -> bool {
        let differs = |column: &usize| self.group[*column] != update[*column];
        !self.group.is_empty() && (self.kept.iter().any(differs) || tail(&self.group) != tail(update))
    }

    /// Returns false if the `matches` cannot be counted, as when they change the time of `update`.
    #[inline]
    pub fn add(&mut self, update: &[Cell], matches: Matches<'_>) -> bool {
        let change = tail(update);
        let keeps_change = |other: Change| product(change, other) == change;
        let mut rows = matches.rows.chunks_exact(matches.width);
        let is_plain = matches.shared.map_or_else(|| rows.all(|row| keeps_change(tail(row))), keeps_change);
        if !is_plain {
            return false;
        }
        if self.group.is_empty() {
            self.group.extend_from_slice(update);
        }
        self.counts.add(matches.rows, matches.width);
        true
    }

    /// Passes on an update of the group, with the change that it takes to these matches.
    pub fn end_group(&mut self, pass_on: impl FnOnce(&[Cell], Change, Matches<'_>)) {
        if !self.group.is_empty() {
            let change @ (time, _) = tail(&self.group);
            pass_on(&self.group, (time, 1), self.counts.take(change));
            self.group.clear();
        }
    }
}
