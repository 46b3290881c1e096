//! Where a run is, as a checkpoint keeps it.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::monotone::Midway;
use super::relation::Relation;
use crate::checkpoint::Saver;
use crate::dataflow::{Table, Worker};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ComponentReport {
    pub predicates: String,
    pub strategy: String,
    pub rounds: u64,
    pub r#true: usize,
    pub undefined: usize,
    pub seconds: f64,
}

/// The fixpoints of an alternation.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    FirstKnown,
    FirstPossible,
    GrowKnown,
    ShrinkPossible,
}

/// The finished components, and the fixpoint that the next one is in.
type Position = (Vec<ComponentReport>, Option<Phase>);

/// A worker's record of the run. Without a saver it only collects the reports.
#[derive(Default)]
pub struct Journal {
    pub reports: Vec<ComponentReport>,
    saver: Option<Saver>,
    /// The fixpoint that a resumed run has yet to get back to.
    pub interrupted: Option<(Phase, Midway)>,
    /// When the latest epoch ended.
    epoch_end: Option<Instant>,
}

impl Journal {
    pub fn new(saver: Option<Saver>) -> Self {
        Self { saver, ..Self::default() }
    }

    pub fn is_saving(&self) -> bool {
        self.saver.is_some()
    }

    /// The relations of a resumed run, which has that many `predicates`.
    pub fn restore(&mut self, worker: &mut Worker, predicates: usize) -> Option<Vec<Relation>> {
        let ((reports, phase), mut tables): (Position, _) = self.saver.as_mut()?.restore(worker)?;
        let mut found = tables.split_off(2 * predicates);
        let unseen = found.split_off(found.len() / 2);
        self.reports = reports;
        self.interrupted = phase.map(|phase| (phase, Midway { found, unseen }));
        Some(Relation::of_pairs(&tables))
    }

    pub fn save(&mut self, worker: &mut Worker, relations: &[Relation], midway: Option<(Phase, &Midway)>) {
        let Some(saver) = &mut self.saver else { return };
        let mut tables: Vec<&Table> = relations.iter().flat_map(Relation::tables).collect();
        tables.extend(midway.iter().flat_map(|(_, midway)| midway.tables()));
        saver.save(worker, &(&self.reports, midway.map(|(phase, _)| phase)), &tables);
    }

    pub fn save_if_due(&mut self, worker: &mut Worker, relations: &[Relation], midway: Option<(Phase, &Midway)>) {
        if self.saver.as_ref().is_some_and(|saver| saver.is_due(worker)) {
            self.save(worker, relations, midway);
        }
    }

    /// Saves if that is due. Returns whether the next epoch should be shorter, so that no save is put off for long.
    pub fn end_epoch(&mut self, worker: &mut Worker, relations: &[Relation], phase: Phase, midway: &Midway) -> bool {
        let Some(saver) = &self.saver else { return false };
        let longest = (saver.interval() / 16).max(Duration::from_millis(10));
        let was_long = worker.broadcast(Some(self.epoch_end.is_none_or(|end| end.elapsed() > longest)));
        self.save_if_due(worker, relations, Some((phase, midway)));
        self.epoch_end = Some(Instant::now());
        was_long
    }
}
