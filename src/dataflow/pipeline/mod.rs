//! Running pipelines of steps into sinks, for a bounded number of rounds.

mod direct;
mod exchange;
mod looping;
mod parts;
mod remote;
mod round;
mod stage;

use std::collections::BTreeMap;

pub use exchange::exchange;
pub use parts::{Pipeline, Probed, Sink, SinkOutput};

use super::{Job, Worker};

/// `sinks` has those that some pipeline feeds. `None` if this worker produced more than `allowance` rows and gave up.
pub fn run(
    worker: &mut Worker,
    pipelines: Vec<Pipeline>,
    sinks: BTreeMap<usize, Sink>,
    rounds: u32,
    allowance: usize,
) -> Option<BTreeMap<usize, SinkOutput>> {
    let needs_arrangements = pipelines.iter().any(Pipeline::probes_what_grows);
    if !needs_arrangements && is_short(&worker.job, pipelines.iter().map(Pipeline::total_cells).sum()) {
        direct::run(worker, pipelines, sinks, rounds, allowance)
    } else {
        looping::run(worker, pipelines, sinks, rounds, allowance)
    }
}

/// Whether a round that starts from so many `cells`, on all workers, needs no dataflow.
pub fn is_short(job: &Job, cells: usize) -> bool {
    cells < job.tuning().direct_cells.saturating_mul(job.total_workers()).min(job.budget.replica_cells)
}
