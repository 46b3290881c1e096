//! A copy of an arrangement, as the updates of one time see it.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use crate::dataflow::updates::{Change, Time, Updates, tail};
use crate::dataflow::{Extent, Job, Matches, Replica, Shape, identity};
use crate::rows::{Cell, Cursor, Holder};

/// A batch of updates, with the replica that its first lookups have made.
#[derive(Clone)]
pub struct SearchedBatch {
    pub updates: Updates,
    pub replica: Rc<OnceCell<Arc<Replica>>>,
}

/// An instance is found once, from the last of its updates. So all updates are put in one order: by the cells of their
/// times, and then by their goals.
#[derive(Clone, Copy)]
pub struct Horizon {
    pub time: Time,
    /// Whether the updates at that very time come earlier.
    pub is_included: bool,
}

impl Horizon {
    #[inline]
    fn shows(self, time: Time) -> bool {
        time < self.time || self.is_included && time == self.time
    }
}

pub struct Snapshot {
    /// The cursor is for a batch without a replica.
    batches: Vec<(SearchedBatch, Cursor)>,
    horizon: Horizon,
}

impl Snapshot {
    pub fn new(batches: impl IntoIterator<Item = SearchedBatch>, horizon: Horizon) -> Self {
        let may_show = |batch: &SearchedBatch| batch.updates.shared.is_none_or(|(time, _)| horizon.shows(time));
        let with_cursor = |batch: SearchedBatch| {
            let cursor = Cursor::new(batch.updates.run.clone());
            (batch, cursor)
        };
        Self { batches: batches.into_iter().filter(may_show).map(with_cursor).collect(), horizon }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    /// The change of all its updates, if they are one batch of bare rows. None of those repeats.
    pub(super) fn shared_change(&self) -> Option<Change> {
        let [(batch, _)] = &self.batches[..] else { return None };
        batch.updates.shared
    }

    /// Gives each batch a replica if there is room. Returns them, if all then have one.
    pub(super) fn replicate(&self, job: &Job) -> Option<Vec<Arc<Replica>>> {
        for (SearchedBatch { updates: Updates { run, .. }, replica }, _) in &self.batches {
            let held = job.store.reserved_by(Holder::Replica) / size_of::<Cell>();
            if held + run.cell_count() <= job.tuning().delta_cells.unwrap_or(job.budget.delta_cells()) {
                let shape = || Shape { order: identity(run.width()), by_value: None, extent: Extent::Whole };
                replica.get_or_init(|| Arc::new(Replica::new(vec![run.clone()], &shape(), job)));
            }
        }
        self.batches.iter().map(|(batch, _)| batch.replica.get().cloned()).collect()
    }

    /// Visits the updates that start with `key`.
    #[inline]
    pub(super) fn visit(&mut self, key: &[Cell], mut visit: impl FnMut(Matches<'_>)) {
        let horizon = self.horizon;
        for (SearchedBatch { updates, replica }, cursor) in &mut self.batches {
            let width = updates.run.width();
            let shared = updates.shared;
            let mut visit_shown = |rows: &[Cell]| {
                let stretch = if shared.is_some() { rows.len().max(1) } else { width };
                for rows in rows.chunks_exact(stretch).filter(|rows| shared.is_some() || horizon.shows(tail(rows).0)) {
                    visit(Matches { rows, width, shared, are_left: false });
                }
            };
            match replica.get() {
                Some(replica) => visit_shown(replica.matches(key)),
                None => cursor.visit(key, visit_shown),
            }
        }
    }
}
