//! What a stretch of rounds is given, and what it returns.

use crate::dataflow::traces::Admission;
use crate::dataflow::{Order, Replicas, Step};
use crate::rows::Run;

/// A plan with the rows that it reads.
pub struct Pipeline {
    pub sink: usize,
    pub source: Vec<Run>,
    /// Those of the source, on all workers.
    pub total_rows: usize,
    /// The sink whose new rows follow `source`, round by round.
    pub follows: Option<usize>,
    pub steps: Vec<(Step, Probed)>,
}

impl Pipeline {
    pub(super) fn total_cells(&self) -> usize {
        self.total_rows * self.steps[0].0.input_width
    }

    pub(super) fn probes_what_grows(&self) -> bool {
        self.steps.iter().any(|(_, probed)| probed.growing.is_some())
    }
}

/// The index that a step probes: finished runs, and the sink whose rows are added to them.
#[derive(Default)]
pub struct Probed {
    pub fixed: Vec<Run>,
    pub growing: Option<(usize, Order)>,
    /// Instead of those, for each index that the step looks up, the replica of each part.
    pub replicas: Vec<Vec<Replicas>>,
}

pub enum Sink {
    /// Keeps rows as and where they come.
    Bag,
    Set(Admission),
}

/// This worker's share of what a sink received.
#[derive(Default)]
pub struct SinkOutput {
    pub rows: Run,
    /// The same rows in the other orders that were probed.
    pub indexes: Vec<(Order, Run)>,
    /// Those of the last round, which no pipeline has seen.
    pub unseen: Run,
    pub rounds: u32,
}
