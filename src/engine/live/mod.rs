//! One worker's part in keeping a model current: the whole program as one differential dataflow.

mod facts;
mod lead;
mod shown;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use timely::dataflow::ProbeHandle;
use timely::dataflow::operators::Probe;

pub use facts::Edit;
use facts::FactSet;
use lead::Lead;
use shown::Shown;
pub use shown::TRANSITIONS;

use super::aggregate::Aggregator;
use super::balance::expected_heavy_keys;
use super::batch::{Bags, initial_relations, statistics};
use super::constraints;
use super::nested::{Collections, Input, Shape, define, insert_table};
use crate::analysis::components::three_valued_if_live;
use crate::analysis::ir::{PredicateId, Role, Rules, Visibility};
use crate::base::{Error, Map, Result};
use crate::dataflow::circuit::{Circuit, NodeId};
use crate::dataflow::updates::{Time, UpdatesBuilder, tail_cells};
use crate::dataflow::{Collection, Parcel, Route, Worker, build_plain_indexes, identity};
use crate::plan::{Schedule, plan_ahead};
use crate::rows::merge::union;
use crate::rows::{Cell, Run};

/// What a live model holds, and can look up.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Asked {
    /// By its position among the shown predicates.
    Shown(usize),
    Facts(PredicateId),
}

/// A predicate that takes facts.
struct Source {
    facts: FactSet,
    input: Input,
    node: NodeId,
}

pub struct LiveDataflow {
    sources: BTreeMap<PredicateId, Source>,
    shown: Vec<Shown>,
    constraints: Vec<(PredicateId, Shown)>,
    circuit: Circuit,
    lead: Lead,
    rules: Arc<Rules>,
    probe: ProbeHandle<u32>,
    /// An aggregate's complaint about the commit in progress.
    problem: Rc<RefCell<Option<Error>>>,
    time: u32,
}

impl LiveDataflow {
    /// Builds the dataflow and computes the first model, whose atoms are the first changes.
    pub fn start(worker: &mut Worker, schedule: &Schedule, bags: Bags, shown: &[PredicateId]) -> Result<Self> {
        let Schedule { rules, components, .. } = schedule;
        let given: Vec<PredicateId> = bags.keys().copied().chain([Rules::TRUE, Rules::UNDEFINED]).collect();
        let relations = initial_relations(worker, rules, bags);
        let heavy = expected_heavy_keys(worker, schedule, &relations, true);
        worker.set_heavy_keys(heavy.concat());
        let tables: Vec<_> = given.iter().map(|predicate| relations[*predicate].read(Visibility::Possible)).collect();
        build_plain_indexes(worker, &tables);
        let mut known = statistics(worker, &relations);
        let three_valued = three_valued_if_live(rules, components.iter().map(|(component, _)| component))?;
        let shape = Shape::new(worker, rules, three_valued);

        let probe = ProbeHandle::new();
        let problem = Rc::new(RefCell::new(None));
        let mut inputs = Vec::new();
        let (shown, constraints) = worker.dataflow(|scope| {
            let mut collections = Collections::new(scope, &shape);
            for predicate in &given {
                let mut input = Input::new();
                let collection = Collection::new(input.to_stream(scope).probe_with(&probe), &shape.circuit);
                inputs.push((input, collection.node));
                collections.insert((*predicate, Visibility::Possible), collection);
            }
            for (component, _) in components {
                let plans = plan_ahead(rules, component, &mut known, &shape.job, true);
                match rules.predicates[component.predicates[0]].role {
                    Role::Aggregate(_) => {
                        define_aggregate(&mut collections, rules, component.predicates[0], &problem, &probe)
                    }
                    _ => define(&mut collections, component, &plans),
                }
            }
            let mut watch = |predicate: PredicateId| Shown::new(&mut collections, predicate, &probe);
            let shown = shown.iter().copied().map(&mut watch).collect();
            (shown, rules.constraints().map(|predicate| (predicate, watch(predicate))).collect())
        });
        let mut sources = BTreeMap::new();
        for ((predicate, (mut input, node)), table) in given.into_iter().zip(inputs).zip(&tables) {
            insert_table(worker, &mut input, table);
            sources.insert(predicate, Source { facts: FactSet::new(union(table.plain_runs())), input, node });
        }
        let mut live = Self {
            sources,
            shown,
            constraints,
            circuit: shape.circuit,
            lead: Lead::default(),
            rules: Arc::clone(rules),
            probe,
            problem,
            time: 0,
        };
        live.finish_commit(worker).map(|()| live)
    }

    /// Applies `edits` in order, as one transaction. If an aggregate then has no value, or a constraint is violated, they are undone.
    pub fn commit(&mut self, worker: &mut Worker, edits: Vec<Edit>) -> Result<()> {
        let is_small = self.lead.admits(worker, edits.len());
        let own = edits.into_iter().filter(|edit| worker.job.partitioner.owner(&edit.row) == worker.index());
        let last: BTreeMap<_, _> = own.map(|edit| ((edit.predicate, edit.row), edit.is_present)).collect();
        let effective =
            self.apply(last.into_iter().map(|((predicate, row), is_present)| Edit { predicate, row, is_present }));
        if is_small && self.run_ahead(worker, &effective) {
            return Ok(());
        }
        self.finish_commit(worker).inspect_err(|_| {
            self.apply(effective.into_iter().map(|edit| Edit { is_present: !edit.is_present, ..edit }));
            self.finish_commit(worker).expect("the facts before the commit had a model");
        })
    }

    /// Sends those of the sorted `edits` that change something, and returns them.
    fn apply(&mut self, edits: impl Iterator<Item = Edit>) -> Vec<Edit> {
        let mut effective = Vec::new();
        let mut updates = Map::default();
        for edit in edits.filter(|edit| {
            self.sources.get_mut(&edit.predicate).is_some_and(|source| source.facts.set(&edit.row, edit.is_present))
        }) {
            let builder = updates.entry(edit.predicate).or_insert_with(|| UpdatesBuilder::new(edit.row.len(), 0));
            builder.push(&edit.row, ([self.time, 0, 0], edit.difference()));
            effective.push(edit);
        }
        for (predicate, builder) in updates {
            self.sources
                .entry(predicate)
                .and_modify(|source| source.input.send_batch(&mut Parcel::of_updates(builder.finish())));
        }
        effective
    }

    /// Finds what the `edits` change without finishing their commit in the dataflow. Returns whether that worked.
    fn run_ahead(&mut self, worker: &mut Worker, edits: &[Edit]) -> bool {
        let input = |edit: &Edit| {
            let update = [&edit.row[..], &tail_cells((Time::default(), edit.difference()))].concat();
            (self.sources[&edit.predicate].node, update)
        };
        let Some(outputs) = self.lead.run(worker, &self.circuit, edits.iter().map(input).collect()) else {
            return false;
        };
        if self.constraints.iter().flat_map(|(_, shown)| &shown.0).any(|side| outputs.contains_key(&side.node)) {
            return false;
        }
        for side in self.shown.iter_mut().flat_map(|shown| &mut shown.0) {
            if let Some(updates) = outputs.get(&side.node) {
                side.run_ahead(updates, &worker.job.partitioner, worker.index());
            }
        }
        true
    }

    /// The dataflow takes this commit together with those that ran ahead of it.
    fn finish_commit(&mut self, worker: &mut Worker) -> Result<()> {
        let next = self.time.checked_add(1);
        self.time =
            next.unwrap_or_else(|| worker.job.control().abort(Error::failed("there were more than 2^32 commits")));
        self.lead.give_up();
        self.circuit.forget_before(self.time);
        let constraints = self.constraints.iter_mut().map(|(_, shown)| shown);
        for side in self.shown.iter_mut().chain(constraints).flat_map(|shown| &mut shown.0) {
            side.catch_up(self.time);
        }
        for source in self.sources.values_mut() {
            source.input.advance_to(self.time);
        }
        worker.step_while(|| self.probe.less_than(&self.time));
        let mut outcome = worker.all_gather(self.problem.take()).into_iter().flatten().next().map_or(Ok(()), Err);
        // No instance was true before, so any that is now has just been inserted.
        for (predicate, Shown(sides)) in &self.constraints {
            let inserted: Vec<Run> = sides.iter().map(|side| side.output.take()[0].clone()).collect();
            outcome = outcome
                .and_then(|()| constraints::check(worker, &self.rules, *predicate, &inserted[..1], &inserted[1..]));
        }
        outcome
    }

    /// For each shown predicate, the atoms that made each of the [`TRANSITIONS`] since the last call.
    pub fn take_changes(&mut self) -> Vec<Run> {
        self.shown.iter().flat_map(Shown::take_changes).collect()
    }

    /// This worker's share of the facts as they now are.
    pub fn facts(&self, predicate: PredicateId) -> Run {
        self.sources[&predicate].facts.all()
    }

    /// This worker's true and undefined atoms that have the `given` cells.
    pub fn matches(&mut self, asked: Asked, given: &[Option<Cell>]) -> [Run; 2] {
        match asked {
            Asked::Facts(predicate) => {
                let source = self.sources.get_mut(&predicate).expect("only facts that are taken are asked for");
                [source.facts.matches(given), Run::default()]
            }
            Asked::Shown(shown) => self.shown[shown].matches(given),
        }
    }
}

fn define_aggregate(
    collections: &mut Collections<'_, '_, u32>,
    rules: &Arc<Rules>,
    predicate: PredicateId,
    problem: &Rc<RefCell<Option<Error>>>,
    probe: &ProbeHandle<u32>,
) {
    let Role::Aggregate(definition) = &rules.predicates[predicate].role else { return };
    let key = definition.group_width;
    let width = rules.predicates[definition.elements].width;
    let mut aggregator = Aggregator::new(&collections.shape.job, rules, definition);
    let problem = Rc::clone(problem);
    let elements =
        collections.arrangement((definition.elements, Visibility::True), &identity(width), Route::Grouped { key });
    let values = elements.reduce_groups(key, [width, definition.result_width()], move |groups| {
        let (values, error) = aggregator.reduce_all(groups);
        problem.replace_with(|earlier| earlier.take().or(error));
        values
    });
    values.traced.stream.clone().probe_with(probe);
    // A group is not always with the owner of its value's row.
    collections.insert((predicate, Visibility::True), values.collection());
}
