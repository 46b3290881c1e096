//! An arrangement that each process has whole, with the updates that it has not been given yet.

use std::sync::Arc;

use crate::dataflow::updates::{Pile, TAIL, Updates, advanced};
use crate::dataflow::{Horizon, SearchedBatch, Snapshot};
use crate::rows::{Cell, Run};

pub struct OverlaidCopy {
    batches: Vec<SearchedBatch>,
    /// Each is more than twice as long as the next.
    added: Vec<SearchedBatch>,
}

impl OverlaidCopy {
    pub fn new(batches: Vec<SearchedBatch>) -> Self {
        Self { batches, added: Vec::new() }
    }

    /// Takes sorted `updates` in commit 0, and keeps them in `commit`, so that they come after all others.
    pub fn insert(&mut self, updates: &[Cell], width: usize, commit: u32) {
        let mut cells = updates.to_vec();
        for update in cells.chunks_exact_mut(width) {
            update[width - TAIL] = Cell::from(commit);
        }
        let mut pile = Pile::default();
        pile.push(Updates::with_tails(Run::from_cells(&cells, width)));
        while let Some(last) = self.added.pop_if(|last| last.updates.run.len() <= 2 * pile.len()) {
            pile.push(advanced(last.updates, [commit - 1, 0, 0]));
        }
        let updates = pile.sum();
        if !updates.run.is_empty() {
            self.added.push(SearchedBatch { updates, replicas: Arc::default() });
        }
    }

    pub fn snapshot(&self, horizon: Horizon) -> Snapshot {
        Snapshot::new(self.batches.iter().chain(&self.added).cloned(), horizon)
    }
}
