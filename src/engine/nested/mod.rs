//! The general form: rules as differential's arrange, join and reduce operators, in nested scopes.
//!
//! The outer scope alternates, and an inner scope each computes U from K and the next K from U.
//! Later rounds, and later commits, see only differences.

mod collections;
mod rule;
mod scopes;
mod sets;

use std::cell::RefCell;
use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Operator, Probe};
use timely::dataflow::{InputHandle, ProbeHandle};

pub use collections::{Collections, Shape};
pub use scopes::define;

use super::relation::Relation;
use crate::analysis::Component;
use crate::analysis::components::three_valued;
use crate::analysis::ir::{PredicateId, Rules, Visibility};
use crate::base::Map;
use crate::dataflow::updates::{Pile, Updates, net_effect};
use crate::dataflow::{Collection, Parcel, Parcels, Table, Worker, build_plain_indexes, identity};
use crate::plan::plan_ahead;
use crate::rows::Run;
use crate::rows::cursor::subtract;

pub type Input = InputHandle<u32, CapacityContainerBuilder<Parcel>>;

/// Collects the updates of a collection that is arranged by its columns in their own order.
#[derive(Clone)]
pub struct Output(Rc<RefCell<Pile>>);

impl Output {
    pub fn new(updates: Parcels<'_, u32>, probe: &ProbeHandle<u32>) -> Self {
        let pile: Rc<RefCell<Pile>> = Rc::default();
        let output = Self(Rc::clone(&pile));
        let collected = updates.unary::<CapacityContainerBuilder<Parcel>, _, _, _>(Pipeline, "Collect", |_, _| {
            move |input, _| input.for_each(|_, parcel| pile.borrow_mut().push(parcel.take_updates()))
        });
        collected.probe_with(probe);
        output
    }

    pub fn push(&self, updates: Updates) {
        self.0.borrow_mut().push(updates);
    }

    /// The rows that have been inserted since the last call, and those removed.
    pub fn take(&self) -> [Run; 2] {
        net_effect(self.0.take().sum())
    }
}

/// Inserts this worker's share of `table`, stepping meanwhile so that the copies do not pile up.
pub fn insert_table(worker: &mut Worker, input: &mut Input, table: &Table) {
    const PAGES_AT_ONCE: usize = 16;
    for run in table.plain_runs() {
        for pages in run.pages().chunks(PAGES_AT_ONCE) {
            input.send_batch(&mut Parcel::of_updates(Updates::inserted(Run::from_pages(pages.to_vec()))));
            worker.step();
        }
    }
}

/// Evaluates one component of a batch run in the general form, and returns its alternations.
pub fn evaluate(worker: &mut Worker, rules: &Rules, component: &Component, relations: &mut [Relation]) -> u64 {
    let mut read = component.inputs(rules);
    read.sort_unstable();
    read.dedup();
    let tables = || read.iter().flat_map(|input| relations[*input].tables());
    build_plain_indexes(worker, tables());
    let possible: Vec<Table> = read.iter().map(|input| relations[*input].read(Visibility::Possible)).collect();
    Table::measure(worker, &possible);
    let mut statistics: Map<PredicateId, _> =
        read.iter().copied().zip(possible.iter().map(Table::statistics)).collect();
    let plans = plan_ahead(rules, component, &mut statistics, &worker.job, true);

    let three_valued =
        three_valued(read.iter().copied().filter(|input| !relations[*input].open.is_empty()), [component]);
    let shape = Shape::new(worker, rules, three_valued);
    let probe = ProbeHandle::new();
    let mut inputs = Vec::new();
    let outputs: Vec<[Output; 2]> = worker.dataflow(|scope| {
        let mut collections = Collections::new(scope, &shape);
        for (predicate, possible) in read.iter().zip(&possible) {
            for (visibility, table) in
                [(Visibility::Possible, possible), (Visibility::True, &relations[*predicate].known)]
            {
                if !collections.has((*predicate, visibility)) {
                    let mut input = Input::new();
                    collections
                        .insert((*predicate, visibility), Collection::new(input.to_stream(scope), &shape.circuit));
                    inputs.push((input, table));
                }
            }
        }
        define(&mut collections, component, &plans);
        let mut output = |predicate: PredicateId, visibility: Visibility| {
            Output::new(collections.updates((predicate, visibility)).updates, &probe)
        };
        component
            .predicates
            .iter()
            .map(|predicate| [Visibility::True, Visibility::Possible].map(|visibility| output(*predicate, visibility)))
            .collect()
    });
    // The circuit would keep the arrangements from being freed.
    let Shape { rounds, circuit, .. } = shape;
    drop(circuit);
    for (mut input, table) in inputs {
        insert_table(worker, &mut input, table);
    }
    worker.step_while(|| !probe.done());

    let results = outputs.iter().map(|outputs| outputs.each_ref().map(|output| output.take()[0].clone()));
    let results: Vec<Run> =
        results.flat_map(|[known, possible]| [known.clone(), subtract(possible, [known])]).collect();
    let mut totals = worker.sum(results.iter().map(Run::len).collect()).into_iter().zip(results);
    for predicate in &component.predicates {
        let width = rules.predicates[*predicate].width;
        let mut next = || {
            totals
                .next()
                .map_or(Table::empty(width), |(rows, run)| Table::of_indexes(width, rows, vec![(identity(width), run)]))
        };
        relations[*predicate] = Relation { known: next(), open: next() };
    }
    worker.all_gather(rounds.get()).into_iter().max().map_or(0, u64::from)
}
