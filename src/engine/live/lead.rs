//! When small commits run ahead of the dataflow, on worker 0.

use crate::dataflow::Worker;
use crate::dataflow::circuit::{Circuit, NodeId, Outputs, Sequential};
use crate::rows::{Cell, Holder, Reservation};

/// Of the memory that a step leaves behind.
const BYTES_PER_STEP: usize = 64;
/// An edit that matters takes at least about this many.
const STEPS_PER_EDIT: usize = 16;
const LONGEST_PAUSE: usize = 64;

#[derive(Default)]
pub struct Lead {
    /// Only worker 0 has these two.
    sequential: Option<Sequential>,
    memory: Option<Reservation>,
    /// The steps since the dataflow caught up, or `None` if no commit has been tried since.
    steps: Option<usize>,
    /// Commits that are left to the dataflow, since those before them were too large.
    pause: usize,
    /// It doubles with each such commit in a row.
    last_pause: usize,
}

impl Lead {
    /// Whether to try a commit of so many `edits`. Other processes' arrangements are out of reach.
    pub fn admits(&mut self, worker: &Worker, edits: usize) -> bool {
        let most = worker.job.tuning().commit_steps;
        let is_paused = self.pause > 0;
        self.pause -= usize::from(is_paused);
        let room = worker.job.budget.replica_cells * size_of::<Cell>() / BYTES_PER_STEP;
        let furthest = room.min(worker.job.tuning().commits_ahead * most);
        let is_far_ahead = self.steps.is_some_and(|steps| steps > furthest);
        worker.job.processes == 1 && edits * STEPS_PER_EDIT < most && !is_paused && !is_far_ahead
    }

    /// The updates of the outputs, given this worker's `inputs`. `None` leaves the commit to the dataflow.
    pub fn run(&mut self, worker: &mut Worker, circuit: &Circuit, inputs: Vec<(NodeId, Vec<Cell>)>) -> Option<Outputs> {
        if self.steps.is_none() {
            let batches = worker.share_locally(circuit.batches());
            self.sequential = (worker.index() == 0).then(|| Sequential::new(circuit, &worker.job, batches));
        }
        let inputs = worker.all_gather(inputs).concat();
        let most = worker.job.tuning().commit_steps;
        let before = self.steps.unwrap_or(0);
        let outcome = self.sequential.as_mut().map(|sequential| {
            let memory = self.memory.get_or_insert_with(|| worker.job.store.reserve(Holder::Shortcut, 0));
            memory.resize((before + most) * BYTES_PER_STEP);
            sequential.run(inputs, most)
        });
        let Some((outputs, steps)) = worker.broadcast(outcome) else {
            self.pause = self.last_pause;
            self.last_pause = (2 * self.last_pause).clamp(1, LONGEST_PAUSE);
            return None;
        };
        self.last_pause = 0;
        self.steps = Some(before + steps);
        Some(outputs)
    }

    /// Must come before the dataflow catches up.
    pub fn give_up(&mut self) {
        self.sequential = None;
        self.memory = None;
        self.steps = None;
    }
}
