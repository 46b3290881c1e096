//! Spreading the rows of heavy keys only in the components that meet them.
//!
//! Heavy keys slow each exchange, and rule out homes and local rounds. Either way of dividing rows gives the same model.

use std::sync::Arc;

use crate::dataflow::{Job, Table, Worker, move_to_owners};

pub struct Spreading {
    /// The run's own, with its heavy keys.
    job: Arc<Job>,
    /// Whether the indexes are spread. `None` if that is not known, as of those from a checkpoint.
    is_spread: Option<bool>,
}

impl Spreading {
    pub fn new(worker: &Worker) -> Self {
        Self { job: Arc::clone(&worker.job), is_spread: None }
    }

    /// Makes `worker` spread heavy keys or not, and moves the rows of all its `tables` to suit.
    pub fn set<'a>(&mut self, worker: &mut Worker, spreads: bool, tables: impl IntoIterator<Item = &'a Table>) {
        let heavy = self.job.partitioner.heavy_values();
        if heavy.is_empty() || self.is_spread.replace(spreads) == Some(spreads) {
            return;
        }
        worker.job = if spreads { Arc::clone(&self.job) } else { Arc::new(self.job.without_heavy_keys()) };
        move_to_owners(worker, tables, heavy);
    }

    /// Gives `worker` the run's own job back. No table may be joined after that.
    pub fn finish(self, worker: &mut Worker) {
        worker.job = self.job;
    }
}
