//! One worker's part in keeping a model current: the whole program as one differential dataflow.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::trace::TraceReader;
use serde::{Deserialize, Serialize};
use timely::dataflow::ProbeHandle;
use timely::dataflow::operators::Probe;
use timely::progress::frontier::AntichainRef;

use super::aggregate::Aggregator;
use super::batch::{Bags, initial_relations, statistics};
use super::constraints;
use super::nested::{Collections, Input, Output, Shape, define, insert_table};
use crate::analysis::components::three_valued_if_live;
use crate::analysis::ir::{PredicateId, Role, Rules, Visibility};
use crate::base::{Error, Map, Result, Truth};
use crate::dataflow::traces::{SharedTrace, reduce_groups, updates_of};
use crate::dataflow::updates::{Pile, Updates, UpdatesBuilder, net_effect};
use crate::dataflow::{Parcel, Route, Worker, build_plain_indexes, identity};
use crate::plan::{Schedule, plan_ahead};
use crate::rows::cursor::subtract;
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Cursor, Finder, Run};

/// Makes a fact present or absent.
#[derive(Clone, Serialize, Deserialize)]
pub struct Edit {
    pub predicate: PredicateId,
    pub row: Vec<Cell>,
    pub is_present: bool,
}

/// What a live model holds, and can look up.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Asked {
    /// By its position among the shown predicates.
    Shown(usize),
    Facts(PredicateId),
}

/// The values before and after, for each of the runs that a commit returns for a predicate.
pub const TRANSITIONS: [(Truth, Truth); 6] = [
    (Truth::False, Truth::True),
    (Truth::Undefined, Truth::True),
    (Truth::False, Truth::Undefined),
    (Truth::True, Truth::False),
    (Truth::True, Truth::Undefined),
    (Truth::Undefined, Truth::False),
];

/// This worker's share of a predicate's facts, which are a set.
struct FactSet {
    input: Input,
    first: Run,
    loaded: Cursor,
    /// The facts whose presence is the opposite of what `loaded` says.
    flipped: crate::base::Set<Vec<Cell>>,
}

impl FactSet {
    /// The facts that now have the `given` cells, from those that had them `at_first`.
    fn with_flips(&self, at_first: Run, given: &[Option<Cell>]) -> [Run; 2] {
        let fits =
            |row: &&Vec<Cell>| given.iter().zip(*row).all(|(wanted, own)| wanted.is_none_or(|cell| cell == *own));
        let width = self.flipped.iter().next().map_or(1, Vec::len);
        let mut cells: Vec<Cell> = self.flipped.iter().filter(fits).flatten().copied().collect();
        sort(&mut cells, width, Duplicates::Remove);
        let flipped = Run::from_cells(&cells, width);
        [subtract(at_first.clone(), [flipped.clone()]), subtract(flipped, [at_first])]
    }

    /// Returns whether that changes anything.
    fn set(&mut self, row: &[Cell], is_present: bool) -> bool {
        if self.loaded.contains(row) == is_present {
            self.flipped.remove(row)
        } else {
            self.flipped.insert(row.to_vec())
        }
    }
}

/// The K and U of a shown predicate. Without undefined atoms there is only K.
struct Shown(Vec<(Output, SharedTrace<u32>)>);

pub struct LiveDataflow {
    facts: BTreeMap<PredicateId, FactSet>,
    shown: Vec<Shown>,
    constraints: Vec<(PredicateId, Shown)>,
    /// For K and for U of what has been asked about.
    finders: Map<(Asked, usize), Finder>,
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
        let tables: Vec<_> = given.iter().map(|predicate| relations[*predicate].read(Visibility::Possible)).collect();
        build_plain_indexes(worker, &tables);
        let mut known = statistics(worker, &relations);
        let three_valued = three_valued_if_live(rules, components.iter().map(|(component, _)| component))?;
        let shape = Shape::new(Arc::clone(&worker.job), rules, three_valued);

        let probe = ProbeHandle::new();
        let problem = Rc::new(RefCell::new(None));
        let mut inputs: Vec<Input> = given.iter().map(|_| Input::new()).collect();
        let (shown, constraints) = worker.dataflow(|scope| {
            let mut collections = Collections::new(scope, &shape);
            for (predicate, input) in given.iter().zip(&mut inputs) {
                collections.insert((*predicate, Visibility::Possible), input.to_stream(scope).probe_with(&probe));
            }
            for (component, _) in components {
                let plans = plan_ahead(rules, component, &mut known, &shape.job, false);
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
        let mut facts = BTreeMap::new();
        for ((predicate, mut input), table) in given.into_iter().zip(inputs).zip(&tables) {
            insert_table(worker, &mut input, table);
            let first = union(table.plain_runs());
            facts.insert(
                predicate,
                FactSet { input, loaded: Cursor::new(first.clone()), first, flipped: Default::default() },
            );
        }
        let mut live = Self {
            facts,
            shown,
            constraints,
            finders: Map::default(),
            rules: Arc::clone(rules),
            probe,
            problem,
            time: 0,
        };
        live.finish_commit(worker).map(|()| live)
    }

    /// Applies `edits` in order, as one transaction. If an aggregate then has no value, or a constraint is violated, they are undone.
    pub fn commit(&mut self, worker: &mut Worker, edits: Vec<Edit>) -> Result<()> {
        let own = edits.into_iter().filter(|edit| worker.job.partitioner.owner(&edit.row) == worker.index());
        let last: BTreeMap<_, _> = own.map(|edit| ((edit.predicate, edit.row), edit.is_present)).collect();
        let effective =
            self.apply(last.into_iter().map(|((predicate, row), is_present)| Edit { predicate, row, is_present }));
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
            self.facts.get_mut(&edit.predicate).is_some_and(|facts| facts.set(&edit.row, edit.is_present))
        }) {
            let builder = updates.entry(edit.predicate).or_insert_with(|| UpdatesBuilder::new(edit.row.len(), 0));
            builder.push(&edit.row, ([self.time, 0, 0], if edit.is_present { 1 } else { -1 }));
            effective.push(edit);
        }
        for (predicate, builder) in updates {
            self.facts
                .entry(predicate)
                .and_modify(|facts| facts.input.send_batch(&mut Parcel::of_updates(builder.finish())));
        }
        effective
    }

    fn finish_commit(&mut self, worker: &mut Worker) -> Result<()> {
        let next = self.time.checked_add(1);
        self.time =
            next.unwrap_or_else(|| worker.job.control().abort(Error::failed("there were more than 2^32 commits")));
        for facts in self.facts.values_mut() {
            facts.input.advance_to(self.time);
        }
        worker.step_while(|| self.probe.less_than(&self.time));
        for (_, trace) in self
            .shown
            .iter_mut()
            .chain(self.constraints.iter_mut().map(|(_, shown)| shown))
            .flat_map(|shown| &mut shown.0)
        {
            trace.set_logical_compaction(AntichainRef::new(&[self.time]));
        }
        let mut outcome = worker.all_gather(self.problem.take()).into_iter().flatten().next().map_or(Ok(()), Err);
        // No instance was true before, so any that is now has just been inserted.
        for (predicate, Shown(bounds)) in &self.constraints {
            let inserted: Vec<Run> = bounds.iter().map(|(output, _)| output.take()[0].clone()).collect();
            outcome = outcome
                .and_then(|()| constraints::check(worker, &self.rules, *predicate, &inserted[..1], &inserted[1..]));
        }
        outcome
    }

    /// For each shown predicate, the atoms that made each of the [`TRANSITIONS`] since the last call.
    pub fn take_changes(&mut self) -> Vec<Run> {
        let of_predicate = |Shown(sides): &Shown| {
            let [now_known, once_known] = sides[0].0.take();
            let [now_possible, once_possible] =
                sides.get(1).map_or([now_known.clone(), once_known.clone()], |(output, _)| output.take());
            let less = |run: &Run, other: &Run| subtract(run.clone(), [other.clone()]);
            let settled = less(&now_known, &now_possible);
            let doubted = less(&once_known, &once_possible);
            [
                less(&now_known, &settled),
                settled,
                less(&now_possible, &now_known),
                less(&once_known, &doubted),
                doubted,
                less(&once_possible, &once_known),
            ]
        };
        self.shown.iter().flat_map(of_predicate).collect()
    }

    /// This worker's share of the facts as they now are.
    pub fn facts(&self, predicate: PredicateId) -> Run {
        let facts = &self.facts[&predicate];
        Run::concat(facts.with_flips(facts.first.clone(), &[]))
    }

    /// This worker's true and undefined atoms that have the `given` cells.
    pub fn matches(&mut self, asked: Asked, given: &[Option<Cell>]) -> [Run; 2] {
        let mut find = |bound: usize, runs: Vec<Run>| self.finders.entry((asked, bound)).or_default().find(runs, given);
        match asked {
            Asked::Facts(predicate) => {
                let facts = &self.facts[&predicate];
                [union(facts.with_flips(union(find(0, vec![facts.first.clone()])), given)), Run::default()]
            }
            Asked::Shown(shown) => {
                let traces = self.shown[shown].0.iter().enumerate();
                let mut bounds = traces.map(|(bound, (_, trace))| {
                    let batches = updates_of(trace);
                    let found = find(bound, batches.iter().map(|batch| batch.run.clone()).collect());
                    let mut pile = Pile::default();
                    for (run, batch) in found.into_iter().zip(batches) {
                        pile.push(Updates { run, ..batch });
                    }
                    net_effect(pile.sum(&[]))[0].clone()
                });
                let known = bounds.next().unwrap_or_default();
                [known.clone(), subtract(bounds.next().unwrap_or_default(), [known])]
            }
        }
    }
}

impl Shown {
    fn new(collections: &mut Collections<'_, '_, u32>, predicate: PredicateId, probe: &ProbeHandle<u32>) -> Self {
        let sides = 1 + usize::from(collections.shape.three_valued.contains(&predicate));
        let bound = |visibility: Visibility| {
            let name = (predicate, visibility);
            let mut arranged = collections.arrangement(name, &identity(collections.width(name)), Route::Owner);
            arranged.trace.set_physical_compaction(AntichainRef::new(&[]));
            (Output::new(super::nested::batches(&arranged), probe), arranged.trace)
        };
        Self([Visibility::True, Visibility::Possible].into_iter().take(sides).map(bound).collect())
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
    let values = reduce_groups(elements, key, [width, definition.result_width()], move |group| {
        aggregator.reduce_all(group).map_err(|error| problem.replace(Some(error))).unwrap_or_default()
    });
    values.stream.clone().probe_with(probe);
    // A group is not always with the owner of its value's row.
    collections.insert((predicate, Visibility::True), super::nested::batches(&values));
}
