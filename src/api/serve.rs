//! What the workers of a live model do between its start and its end.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::census::{count_distinct, sketch_facts};
use crate::analysis::ir::PredicateId;
use crate::analysis::{Checked, Linked, Selection};
use crate::base::{Result, Signature, Truth};
use crate::dataflow::{Job, Worker};
use crate::engine::batch::{self, Bags, Extension};
use crate::engine::live::{Asked, Edit, LiveDataflow};
use crate::engine::{History, Journal};
use crate::plan::{Schedule, Strategy};
use crate::rewrite::Circumstances;
use crate::rows::{Cell, Run};

/// A predicate, and whether its facts are true or undefined.
pub type Kind = (Signature, Truth);

#[derive(Serialize, Deserialize)]
pub enum Command {
    Commit(Vec<Edit>),
    /// With the cells that the atoms must have.
    Match(Asked, Vec<Option<Cell>>),
    /// Builds the dataflow anew, for these kinds of facts.
    Widen(BTreeSet<Kind>),
    /// Runs the [`Evaluation`] that has been left for the workers.
    Evaluate,
    Stop,
}

pub enum Reply {
    Changes(Result<Vec<Vec<Run>>>),
    Matches(Vec<Vec<Run>>),
    /// Each worker gives its own.
    Share((Vec<Extension>, History)),
    Widened,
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
    pub program: Arc<Checked>,
    pub selection: Selection,
    pub strategy: Strategy,
    /// The predicates that take facts at first.
    pub inputs: BTreeMap<Kind, PredicateId>,
    pub commands: Mutex<Receiver<Command>>,
    pub replies: Sender<Reply>,
    pub evaluation: Arc<Mutex<Option<Arc<Evaluation>>>>,
}

impl Server {
    /// Worker 0 takes the commands, and every process's first worker replies.
    pub fn serve(&self, worker: &mut Worker, mut dataflow: LiveDataflow) {
        let mut command = Command::Commit(Vec::new());
        let mut inputs = self.inputs.clone();
        loop {
            let reply = match command {
                Command::Commit(edits) => {
                    Reply::Changes(dataflow.commit(worker, edits).map(|()| worker.gather(dataflow.take_changes())))
                }
                Command::Match(asked, given) => Reply::Matches(worker.gather(dataflow.matches(asked, &given).into())),
                Command::Widen(supplied) => {
                    let widened = self.widen(worker, dataflow, &mut inputs, &supplied);
                    dataflow = widened.unwrap_or_else(|error| worker.job.control().abort(error));
                    Reply::Widened
                }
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

    /// A dataflow has only one collection for a predicate that cannot be undefined. This one has the same model.
    fn widen(
        &self,
        worker: &mut Worker,
        old: LiveDataflow,
        inputs: &mut BTreeMap<Kind, PredicateId>,
        supplied: &BTreeSet<Kind>,
    ) -> Result<LiveDataflow> {
        let linked = Linked::new(&self.program, &self.selection, supplied, true)?;
        let facts = |kind: &Kind| inputs.get(kind).map(|own| old.facts(*own)).unwrap_or_default();
        let bags: Bags = linked.inputs.iter().map(|(kind, own)| (*own, facts(kind))).collect();
        drop(old);
        inputs.clone_from(&linked.inputs);
        let sizes = bags.keys().copied().zip(worker.sum(bags.values().map(Run::len).collect())).collect();
        let distinct = count_distinct(worker.all_gather(sketch_facts(&bags)));
        let run = Circumstances {
            sizes: &sizes,
            count_distinct: &|| distinct.clone(),
            explained: None,
            tuning: worker.job.tuning(),
        };
        let schedule = Schedule::new(&linked, self.strategy, &run);
        worker.job = Arc::new(worker.job.with_constants(&schedule.rules.constants));
        let mut dataflow = LiveDataflow::start(worker, &schedule, bags, &Vec::from_iter(linked.shown.into_values()))?;
        dataflow.take_changes();
        Ok(dataflow)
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
