//! One worker's part in computing a model, component by component.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::aggregate::Aggregator;
use super::alternating::{Alternation, alternate};
use super::balance::{Balance, expected_heavy_keys};
use super::nested;
use super::relation::Relation;
use super::{ComponentReport, History, Journal, constraints, naive};
use crate::analysis::Component;
use crate::analysis::ir::{PredicateId, Role, Rules, Visibility};
use crate::base::{Map, Result};
use crate::dataflow::{Statistics, Table, Worker, build_even_indexes, build_plain_indexes, identity};
use crate::plan::{Forecast, Form, Schedule};
use crate::rows::merge::union;
use crate::rows::{Run, cell};

/// A worker's share of the loaded facts: unsorted rows for each predicate that takes some.
pub type Bags = BTreeMap<PredicateId, Run>;

/// A predicate's true and its undefined atoms, each as sorted runs that share no row.
pub type Extension = [Vec<Run>; 2];

/// The numbers of true and of undefined atoms.
pub fn sizes(extension: &Extension) -> (usize, usize) {
    extension.each_ref().map(|runs| runs.iter().map(Run::len).sum()).into()
}

/// Joins the workers' `shares` of the same predicates.
pub fn combine(shares: Vec<Vec<Extension>>) -> Vec<Extension> {
    let add = |mut whole: Vec<Extension>, share: Vec<Extension>| {
        for (whole, runs) in whole.iter_mut().flatten().zip(share.into_iter().flatten()) {
            whole.extend(runs);
        }
        whole
    };
    shares.into_iter().rev().reduce(add).unwrap_or_default()
}

/// Every predicate's relation before any rule has been evaluated.
pub(super) fn initial_relations(worker: &mut Worker, rules: &Rules, bags: Bags) -> Vec<Relation> {
    let mut relations: Vec<Relation> =
        rules.predicates.iter().map(|predicate| Relation::certain(Table::empty(predicate.width))).collect();
    let is_owner = worker.job.partitioner.owner(&[cell::UNIT]) == worker.index();
    let unit = Table::of_indexes(
        1,
        1,
        vec![(identity(1), if is_owner { Run::from_cells(&[cell::UNIT], 1) } else { Run::default() })],
    );
    relations[Rules::TRUE].known = unit.clone();
    relations[Rules::UNDEFINED].open = unit;
    let (predicates, bags): (Vec<PredicateId>, _) =
        bags.into_iter().map(|(id, bag)| (id, (rules.predicates[id].width, bag))).unzip();
    for (predicate, table) in predicates.into_iter().zip(Table::of_bags(worker, bags)) {
        relations[predicate].known = table;
    }
    relations
}

pub(super) fn statistics(worker: &mut Worker, relations: &[Relation]) -> Map<PredicateId, Statistics> {
    Table::measure(worker, relations.iter().map(|relation| &relation.known));
    let measured = relations.iter().enumerate().filter(|(_, relation)| !relation.known.is_empty());
    measured.map(|(predicate, relation)| (predicate, relation.known.statistics())).collect()
}

pub fn forecast(worker: &mut Worker, schedule: &Schedule, bags: Bags) -> Forecast {
    let relations = initial_relations(worker, &schedule.rules, bags);
    let heavy_keys = expected_heavy_keys(worker, schedule, &relations, false);
    Forecast { statistics: statistics(worker, &relations), heavy_keys }
}

/// Returns this worker's share of each of the `kept` predicates.
pub fn evaluate(
    worker: &mut Worker,
    schedule: &Schedule,
    bags: Bags,
    kept: &[PredicateId],
    mut history: Option<&mut History>,
    mut journal: Journal,
) -> Result<(Vec<Extension>, Vec<ComponentReport>)> {
    let Schedule { rules, components, .. } = schedule;
    let mut relations = journal.restore(worker, rules.predicates.len()).unwrap_or_else(|| {
        let loaded = initial_relations(worker, rules, bags);
        journal.save(worker, &loaded, None);
        loaded
    });
    let last_use = last_uses(schedule, kept);
    let mut balance = Balance::new(rules, &relations);
    for (number, (component, form)) in components.iter().enumerate().skip(journal.reports.len()) {
        let start = Instant::now();
        let midway = journal.interrupted.iter().flat_map(|(_, midway)| midway.tables());
        balance.suit(worker, component, *form, &relations, midway);
        let predicates = component.label(rules);
        if worker.local_index() == 0 {
            worker.job.control().set_activity(format!(
                "computing {predicates} (component {} of {})",
                number + 1,
                components.len()
            ));
            worker.job.control().round.store(0, Relaxed);
        }
        let (form, rounds) =
            evaluate_component(worker, rules, component, *form, &mut relations, history.as_deref_mut(), &mut journal)?;
        for predicate in
            component.predicates.iter().filter(|own| matches!(rules.predicates[**own].role, Role::Constraint(_)))
        {
            let Relation { known, open } = &relations[*predicate];
            build_plain_indexes(worker, [known, open]);
            constraints::check(worker, rules, *predicate, &known.plain_runs(), &open.plain_runs())?;
        }
        let own = || component.predicates.iter().map(|predicate| &relations[*predicate]);
        let r#true = own().map(|own| own.known.len()).sum();
        let undefined = own().map(|own| own.open.len()).sum();
        journal.reports.push(ComponentReport {
            predicates,
            strategy: form.name().to_owned(),
            rounds,
            r#true,
            undefined,
            seconds: start.elapsed().as_secs_f64(),
        });
        for used in component.inputs(rules).iter().chain(&component.predicates) {
            relations[*used].read(Visibility::Possible).drop_copies();
        }
        for done in
            component.inputs(rules).iter().chain(&component.predicates).filter(|used| last_use[**used] == number)
        {
            relations[*done] = Relation::certain(Table::empty(rules.predicates[*done].width));
        }
        journal.interrupted = None;
        journal.save_if_due(worker, &relations, None);
    }
    build_even_indexes(worker, kept.iter().flat_map(|kept| relations[*kept].tables()));
    let extension = |kept: &PredicateId| [relations[*kept].known.plain_runs(), relations[*kept].open.plain_runs()];
    Ok((kept.iter().map(extension).collect(), journal.reports))
}

/// For each predicate, the last component that needs it.
fn last_uses(Schedule { rules, components, .. }: &Schedule, kept: &[PredicateId]) -> Vec<usize> {
    let mut last_use = vec![0; rules.predicates.len()];
    for (number, (component, _)) in components.iter().enumerate() {
        for used in component.inputs(rules).iter().chain(&component.predicates) {
            last_use[*used] = number;
        }
    }
    for predicate in kept {
        last_use[*predicate] = usize::MAX;
    }
    last_use
}

/// Returns the form that finished the component, and its rounds.
fn evaluate_component(
    worker: &mut Worker,
    rules: &Arc<Rules>,
    component: &Component,
    form: Form,
    relations: &mut [Relation],
    history: Option<&mut History>,
    journal: &mut Journal,
) -> Result<(Form, u64)> {
    component.refuse_undefined_best(rules, |input| !relations[input].open.is_empty())?;
    let first = &rules.predicates[component.predicates[0]];
    Ok(match (&first.role, form) {
        (Role::Aggregate(definition), _) => {
            let elements = &relations[definition.elements].known;
            build_plain_indexes(worker, [elements]);
            let aggregator = Aggregator::new(&worker.job, rules, definition);
            relations[component.predicates[0]].known = aggregator.reduce_table(worker, union(elements.plain_runs()))?;
            (form, 1)
        }
        (_, Form::Naive) => (form, naive::evaluate(worker, component, relations)),
        (_, Form::Nested) => (form, nested::evaluate(worker, rules, component, relations)),
        _ => {
            let history = history.filter(|_| form != Form::SinglePass && !component.keeps_best(rules));
            let mut alternation = Alternation::new(rules, component, relations, history, journal);
            match alternate(worker, &mut alternation, form) {
                Some(form) => (form, alternation.rounds),
                None => (Form::Nested, nested::evaluate(worker, rules, component, relations)),
            }
        }
    })
}
