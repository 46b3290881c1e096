//! One worker's part in computing a model, component by component.

use std::collections::BTreeMap;
use std::time::Instant;

use super::balance::{Balance, expected_heavy_keys};
use super::components::Components;
use super::relation::Relation;
use super::solo::Solos;
use super::{ComponentReport, History, Journal};
use crate::analysis::ir::{PredicateId, Rules};
use crate::base::{Map, Result};
use crate::dataflow::{Statistics, Table, Worker, build_even_indexes, identity};
use crate::plan::{Forecast, Schedule};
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
    let rules = &schedule.rules;
    let mut relations = journal.restore(worker, rules.predicates.len()).unwrap_or_else(|| {
        let loaded = initial_relations(worker, rules, bags);
        journal.save(worker, &loaded, None);
        loaded
    });
    let components = Components::new(schedule, kept);
    let mut balance = Balance::new(rules, &relations);
    // A solo leaves the other workers no history, and no progress to save.
    let mut solos = (history.is_none() && !journal.is_saving()).then(|| Solos::new(&components));
    let mut number = journal.reports.len();
    loop {
        if let Some(solos) = &mut solos {
            number = solos.attempt(worker, number, &mut relations, &mut journal.reports);
        }
        let Some((component, form)) = schedule.components.get(number) else { break };
        let midway = journal.interrupted.iter().flat_map(|(_, midway)| midway.tables());
        let start = Instant::now();
        balance.suit(worker, component, *form, &relations, midway);
        let report = components.compute(worker, number, &mut relations, history.as_deref_mut(), &mut journal)?;
        journal.reports.push(ComponentReport { seconds: start.elapsed().as_secs_f64(), ..report });
        components.release(number, &mut relations);
        journal.interrupted = None;
        journal.save_if_due(worker, &relations, None);
        number += 1;
    }
    build_even_indexes(worker, kept.iter().flat_map(|kept| relations[*kept].tables()));
    let extension = |kept: &PredicateId| [relations[*kept].known.plain_runs(), relations[*kept].open.plain_runs()];
    Ok((kept.iter().map(extension).collect(), journal.reports))
}
