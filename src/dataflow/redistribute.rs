//! Moving finished rows to the workers that their routes name.

use super::pipeline::{self, Pipeline, Probed, Sink};
use super::traces::Admission;
use super::{Step, Worker};
use crate::rows::Run;

/// A wide program has very many tables. Each takes tens of kilobytes in a dataflow, and far less in a direct round.
const TRANSFERS_PER_DATAFLOW: usize = 64;
const TRANSFERS_PER_ROUND: usize = 1024;

/// This worker's `rows`, and the step that reorders and routes them.
pub struct Transfer {
    pub rows: Run,
    /// On all workers.
    pub total_rows: usize,
    pub step: Step,
}

/// For each of `transfers`, the sorted set of the rows that arrive here.
pub fn redistribute(worker: &mut Worker, transfers: impl IntoIterator<Item = Transfer>) -> Vec<Run> {
    let mut transfers = transfers.into_iter().peekable();
    let mut arrived = Vec::new();
    while transfers.peek().is_some() {
        let mut batch = Vec::new();
        let mut cells = 0;
        while let Some(next) = transfers.peek() {
            cells += next.total_rows * next.step.input_width;
            let most =
                if pipeline::is_short(&worker.job, cells) { TRANSFERS_PER_ROUND } else { TRANSFERS_PER_DATAFLOW };
            if batch.len() >= most {
                break;
            }
            batch.extend(transfers.next());
        }
        arrived.extend(carry_out(worker, batch));
    }
    arrived
}

fn carry_out(worker: &mut Worker, transfers: Vec<Transfer>) -> Vec<Run> {
    let sinks = (0..transfers.len()).map(|sink| (sink, Sink::Set(Admission::distinct()))).collect();
    let pipeline = |(sink, Transfer { rows, total_rows, step }): (usize, Transfer)| Pipeline {
        sink,
        source: vec![rows],
        total_rows,
        follows: None,
        steps: vec![(step, Probed::default())],
    };
    let pipelines = transfers.into_iter().enumerate().map(pipeline).collect();
    let outputs = pipeline::run(worker, pipelines, sinks, 1, usize::MAX).expect("there is no allowance to exceed");
    outputs.into_values().map(|output| output.rows).collect()
}
