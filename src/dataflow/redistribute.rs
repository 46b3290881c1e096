//! Moving finished rows to the workers that their routes name.
//!
//! A dataflow keeps the rows under way within the memory limit, but it takes long to build and several round trips
//! to end. So small tables are sent directly, in one.

use super::pipeline::{self, Pipeline, Probed, Sink};
use super::traces::Admission;
use super::{Matcher, Operator, Step, Worker};
use crate::rows::Run;

/// Each operator takes tens of kilobytes, so a wide program needs several dataflows.
const TRANSFERS_PER_DATAFLOW: usize = 64;

/// This worker's `rows`, and the step that reorders and routes them.
pub struct Transfer {
    pub rows: Run,
    /// On all workers.
    pub total_rows: usize,
    pub step: Step,
}

/// For each of `transfers`, the sorted set of the rows that arrive here.
pub fn redistribute(worker: &mut Worker, transfers: impl IntoIterator<Item = Transfer>) -> Vec<Run> {
    let mut room = worker.job.tuning().direct_cells.min(worker.job.budget.replica_cells);
    let mut parcels = Vec::new();
    let mut large = Vec::new();
    let mut count = 0;
    for transfer in transfers {
        if let Some(rest) = room.checked_sub(transfer.total_rows * transfer.step.input_width) {
            room = rest;
            let mut operator = Operator::new(&worker.job, &transfer.step, Vec::new());
            let mut matcher = Matcher::new(transfer.rows, []);
            while !operator.advance(&mut matcher, &|| false) {}
            parcels.extend(operator.flush().into_iter().map(|parcel| (count, parcel)));
        } else {
            large.push((count, transfer));
        }
        count += 1;
    }
    let has_small = large.len() < count;
    let mut arrived = if has_small { worker.exchange(parcels, count) } else { vec![Run::default(); count] };
    while !large.is_empty() {
        let (numbers, some): (Vec<usize>, _) = large.drain(..large.len().min(TRANSFERS_PER_DATAFLOW)).unzip();
        for (number, rows) in numbers.into_iter().zip(through_dataflow(worker, some)) {
            arrived[number] = rows;
        }
    }
    arrived
}

fn through_dataflow(worker: &mut Worker, transfers: Vec<Transfer>) -> Vec<Run> {
    let sinks = (0..transfers.len()).map(|sink| (sink, Sink::Set(Admission::distinct()))).collect();
    let pipeline = |(sink, Transfer { rows, step, .. }): (usize, Transfer)| Pipeline {
        sink,
        source: vec![rows],
        follows: None,
        steps: vec![(step, Probed::default())],
    };
    let pipelines = transfers.into_iter().enumerate().map(pipeline).collect();
    let outputs = pipeline::run(worker, pipelines, sinks, 1, usize::MAX).expect("there is no allowance to exceed");
    outputs.into_values().map(|output| output.rows).collect()
}
