//! A copy of an arrangement, as the updates of one time see it.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::Map;
use crate::dataflow::updates::{Change, Time, Updates, tail};
use crate::dataflow::{Extent, Job, Matches, Replica, Shape, identity};
use crate::rows::{Cell, Cursor, Holder};

/// Those that lookups have made of one batch, by the `by_value` of their [`Shape`]s. Cloning shares them.
pub type BatchReplicas = Arc<Mutex<Map<Option<usize>, Arc<Replica>>>>;

#[derive(Clone)]
pub struct SearchedBatch {
    pub updates: Updates,
    pub replicas: BatchReplicas,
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
    parts: Vec<Part>,
    horizon: Horizon,
}

struct Part {
    batch: SearchedBatch,
    replica: Option<Arc<Replica>>,
    /// For want of a replica.
    cursor: Cursor,
}

impl SearchedBatch {
    /// Makes it if there is room. Siblings that want it too wait for that.
    fn replica(&self, by_value: Option<usize>, job: &Job) -> Option<Arc<Replica>> {
        let run = &self.updates.run;
        let mut replicas = self.replicas.lock();
        let held = job.store.reserved_by(Holder::Replica) / size_of::<Cell>();
        if held + run.cell_count() <= job.tuning().delta_cells.unwrap_or(job.budget.delta_cells()) {
            let shape = || Shape { order: identity(run.width()), by_value, extent: Extent::Whole };
            replicas.entry(by_value).or_insert_with(|| Arc::new(Replica::new(vec![run.clone()], &shape(), job)));
        }
        replicas.get(&by_value).cloned()
    }
}

impl Snapshot {
    pub fn new(batches: impl IntoIterator<Item = SearchedBatch>, horizon: Horizon) -> Self {
        let may_show = |batch: &SearchedBatch| batch.updates.shared.is_none_or(|(time, _)| horizon.shows(time));
        let part = |batch: SearchedBatch| Part { cursor: Cursor::new(batch.updates.run.clone()), replica: None, batch };
        Self { parts: batches.into_iter().filter(may_show).map(part).collect(), horizon }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// The change of all its updates, if they are one batch of bare rows. None of those repeats.
    pub(super) fn shared_change(&self) -> Option<Change> {
        let [part] = &self.parts[..] else { return None };
        part.batch.updates.shared
    }

    /// From now on it reads replicas, as far as they fit. Returns them, if all batches have one.
    pub(super) fn replicate(&mut self, by_value: Option<usize>, job: &Job) -> Option<Vec<Arc<Replica>>> {
        for part in &mut self.parts {
            part.replica = part.batch.replica(by_value, job);
        }
        self.parts.iter().map(|part| part.replica.clone()).collect()
    }

    /// Its rows, and the least and the greatest cell of their `column`, if all batches have replicas.
    pub(super) fn extent(&self, column: usize) -> Option<(usize, (Cell, Cell))> {
        let mut rows = 0;
        let mut span = (Cell::MAX, 0);
        for part in &self.parts {
            let replica = part.replica.as_ref()?;
            let (least, most) = replica.spans[column];
            rows += replica.rows.len();
            span = (least.min(span.0), most.max(span.1));
        }
        (rows > 0).then_some((rows, span))
    }

    /// Visits the updates that start with `key`. It may leave out those whose next value is a number beyond the `limits`.
    #[inline]
    pub(super) fn visit(&mut self, key: &[Cell], limits: Option<(f64, f64)>, mut visit: impl FnMut(Matches<'_>)) {
        let horizon = self.horizon;
        for Part { batch, replica, cursor } in &mut self.parts {
            let width = batch.updates.run.width();
            let shared = batch.updates.shared;
            let mut visit_shown = |rows: &[Cell]| {
                let matches = Matches { rows, width, shared, are_left: false };
                if shared.is_some() {
                    return visit(matches);
                }
                for row in rows.chunks_exact(width).filter(|row| horizon.shows(tail(row).0)) {
                    visit(Matches { rows: row, ..matches });
                }
            };
            match (replica, limits) {
                (None, _) => cursor.visit(key, visit_shown),
                (Some(replica), None) => visit_shown(replica.matches(key)),
                (Some(replica), Some((least, most))) => {
                    for rows in replica.matches_within(key, least, most) {
                        visit_shown(rows);
                    }
                }
            }
        }
    }
}
