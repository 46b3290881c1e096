//! The order in which a run decided its atoms. It is kept only for explanations.
//!
//! Within a component, a true or false atom has reasons that were all decided at its own stage or
//! before. A round of a dataflow is one stage, and so is all that a shortcut decides.

use crate::analysis::Component;
use crate::analysis::ir::PredicateId;
use crate::base::Map;
use crate::dataflow::{Table, Worker, build_plain_indexes};
use crate::rows::Run;

#[derive(Default)]
pub struct History {
    latest: u32,
    pub predicates: Map<PredicateId, Stages>,
}

#[derive(Default)]
pub struct Stages {
    /// Atoms with the stage that decided them. None is listed twice.
    pub listed: Vec<(u32, Run)>,
    /// The stage of all the others.
    pub rest: u32,
}

impl History {
    /// Adds a stage that decided `tables`, one for each of the component's predicates.
    pub(super) fn record(&mut self, worker: &mut Worker, component: &Component, tables: &[Table]) {
        self.latest += 1;
        build_plain_indexes(worker, tables);
        for (predicate, table) in component.predicates.iter().zip(tables) {
            let runs = table.plain_runs().into_iter().map(|run| (self.latest, run));
            self.predicates.entry(*predicate).or_default().listed.extend(runs);
        }
    }

    /// Adds the stage of the first U, which leaves out atoms that nothing ever lists.
    pub(super) fn record_rest(&mut self, component: &Component) {
        self.latest += 1;
        for predicate in &component.predicates {
            self.predicates.entry(*predicate).or_default().rest = self.latest;
        }
    }

    /// Joins two workers' shares. Either may be the empty history.
    pub fn merge(mut self, other: Self) -> Self {
        for (predicate, stages) in other.predicates {
            let own = self.predicates.entry(predicate).or_default();
            own.listed.extend(stages.listed);
            own.rest = own.rest.max(stages.rest);
        }
        self
    }
}
