//! What the workers of a live model do between its start and its end.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::analysis::ir::PredicateId;
use crate::base::Result;
use crate::dataflow::{Job, Worker};
use crate::engine::batch::{self, Extension};
use crate::engine::live::{Edit, LiveDataflow};
use crate::engine::{History, Journal};
use crate::plan::Schedule;
use crate::rows::{Cell, Run};

#[derive(Serialize, Deserialize)]
pub enum Command {
    Commit(Vec<Edit>),
    /// A shown predicate's number, and the cells that its atoms must have.
    Match(usize, Vec<Option<Cell>>),
    /// Runs the [`Evaluation`] that has been left for the workers.
    Evaluate,
    Stop,
}

pub enum Reply {
    Changes(Result<Vec<Vec<Run>>>),
    Matches(Vec<Vec<Run>>),
    /// Each worker gives its own.
    Share((Vec<Extension>, History)),
    Stopped,
}

/// A run over the facts of the last commit.
pub struct Evaluation {
    pub schedule: Schedule,
    pub job: Arc<Job>,
    /// Each predicate that takes facts, and the one of the live model that has them.
    pub inputs: Vec<(PredicateId, Option<PredicateId>)>,
    pub kept: Vec<PredicateId>,
    pub keeps_history: bool,
}

pub struct Server {
    pub commands: Mutex<Receiver<Command>>,
    pub replies: Sender<Reply>,
    pub evaluation: Arc<Mutex<Option<Arc<Evaluation>>>>,
}

impl Server {
    /// Worker 0 takes the commands, and every process's first worker replies.
    pub fn serve(&self, worker: &mut Worker, mut dataflow: LiveDataflow) {
        let mut command = Command::Commit(Vec::new());
        loop {
            let reply = match command {
                Command::Commit(edits) => {
                    Reply::Changes(dataflow.commit(worker, edits).map(|()| worker.gather(dataflow.take_changes())))
                }
                Command::Match(shown, given) => Reply::Matches(worker.gather(dataflow.matches(shown, &given).into())),
                Command::Evaluate => Reply::Share(self.evaluate(worker, &dataflow)),
                Command::Stop => Reply::Stopped,
            };
            let is_last = matches!(reply, Reply::Stopped);
            if worker.local_index() == 0 || matches!(reply, Reply::Share(_)) {
                drop(self.replies.send(reply));
            }
            if is_last {
                return;
            }
            worker.idle();
            let next = (worker.index() == 0).then(|| worker.job.control().receive(&self.commands.lock()));
            command = worker.broadcast(next);
        }
    }

    fn evaluate(&self, worker: &mut Worker, dataflow: &LiveDataflow) -> (Vec<Extension>, History) {
        let evaluation = self.evaluation.lock().clone().expect("an evaluation is left before it is asked for");
        let facts = |source: Option<PredicateId>| source.map(|source| dataflow.facts(source)).unwrap_or_default();
        let bags = evaluation.inputs.iter().map(|(own, source)| (*own, facts(*source))).collect();
        let mut history = History::default();
        let own_job = std::mem::replace(&mut worker.job, Arc::clone(&evaluation.job));
        let kept_history = evaluation.keeps_history.then_some(&mut history);
        let result =
            batch::evaluate(worker, &evaluation.schedule, bags, &evaluation.kept, kept_history, Journal::default());
        worker.job = own_job;
        // One worker's error would leave the others waiting for it.
        let (share, _) = result.unwrap_or_else(|error| worker.job.control().abort(error));
        (share, history)
    }
}
