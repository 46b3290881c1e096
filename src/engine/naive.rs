//! The alternating fixpoint as it is defined: each K and each U from nothing.

use std::sync::atomic::Ordering::Relaxed;

use super::monotone::{Clause, Course, Fixpoint, Source, Target};
use super::relation::{Bound, Relation};
use crate::analysis::Component;
use crate::analysis::ir::{Goal, Rule};
use crate::dataflow::{Table, Worker};

/// Fills in the component's relations, and returns the number of alternations.
pub fn evaluate(worker: &mut Worker, component: &Component, relations: &mut [Relation]) -> u64 {
    let size = |tables: &[Table]| tables.iter().map(Table::len).sum::<usize>();
    let mut known = least_fixpoint(worker, component, relations, Bound::Known, None);
    let mut rounds = 0;
    let possible = loop {
        rounds += 1;
        worker.job.control().round.store(rounds, Relaxed);
        let possible = least_fixpoint(worker, component, relations, Bound::Possible, Some(&known));
        let next = least_fixpoint(worker, component, relations, Bound::Known, Some(&possible));
        if size(&next) == size(&known) {
            break possible;
        }
        known = next;
    };
    for ((predicate, known), possible) in component.predicates.iter().zip(known).zip(possible) {
        relations[*predicate] = Relation { open: possible.without(&known), known };
    }
    rounds
}

/// Negation within the component reads `opposite`. Without that, the rules that have some are left out.
fn least_fixpoint(
    worker: &mut Worker,
    component: &Component,
    relations: &[Relation],
    bound: Bound,
    opposite: Option<&[Table]>,
) -> Vec<Table> {
    let is_usable =
        |rule: &&Rule| opposite.is_some() || !rule.goals().any(|goal| goal.negated && component.is_inner(goal));
    let source = |goal: &Goal| match (component.position(goal.pattern.predicate), opposite) {
        (Some(position), Some(opposite)) if goal.negated => opposite[position].clone().into(),
        (growing @ Some(_), _) => Source { table: Table::empty(goal.pattern.arguments.len()), growing },
        (None, _) => relations[goal.pattern.predicate].read(bound.visibility(goal)).into(),
    };
    let clauses = component
        .rules
        .iter()
        .filter(is_usable)
        .filter_map(|rule| Some(Clause::new(rule, component.position(rule.head.predicate)?, source)));
    let (steps, seeds) = clauses.partition(|clause| clause.goals.iter().any(|goal| goal.source.growing.is_some()));
    let target = |predicate: &usize| Target::empty(relations[*predicate].known.width);
    Fixpoint { targets: component.predicates.iter().map(target).collect(), seeds, steps }
        .solve(worker, Course::default())
        .0
}
