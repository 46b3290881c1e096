//! One rule as a chain of joins and antijoins.

use super::collections::{Collections, Name};
use crate::analysis::ir::{Goal, Rule};
use crate::dataflow::updates::{Adjustment, Clock};
use crate::dataflow::{Access, Collection, Order, Probe, Route};
use crate::engine::relation::Bound;
use crate::plan::Plan;

fn name(goal: &Goal, bound: Bound) -> Name {
    (goal.pattern.predicate, bound.visibility(goal))
}

fn source_index(plan: &Plan) -> Option<(&Order, Route)> {
    plan.steps[0].probe.as_ref().map(|probe| (&plan.order, probe.route_of_rows()))
}

fn route_of_index(probe: &Probe) -> Route {
    if matches!(probe.access, Access::CopyIndex) { Route::Copied { key: probe.key } } else { Route::Owner }
}

/// Each goal of `rule`, what it reads on `bound`, and the order of the arrangement if it needs one.
pub fn reads<'a>(
    rule: &'a Rule,
    plan: &'a Plan,
    bound: Bound,
) -> impl Iterator<Item = (&'a Goal, Name, Option<(&'a Order, Route)>)> {
    let goals: Vec<&Goal> = rule.goals().collect();
    let probes = plan.probes().map(|probe| (probe.input, Some((&probe.order, route_of_index(probe)))));
    let reads = std::iter::once((plan.source, source_index(plan))).chain(probes);
    reads.map(move |(goal, order)| (goals[goal], name(goals[goal], bound), order))
}

/// An update to the head for each change to the instances that hold on `bound`.
pub fn derive<'scope, T: Clock>(
    collections: &mut Collections<'scope, '_, T>,
    rule: &Rule,
    plan: &Plan,
    bound: Bound,
    last: Adjustment,
) -> Collection<'scope, T> {
    let job = &collections.shape.job;
    let goals: Vec<&Goal> = rule.goals().collect();
    let source = name(goals[plan.source], bound);
    let mut arranged = source_index(plan).map(|(order, route)| collections.arrangement(source, order, route));
    for (number, step) in plan.steps.iter().enumerate() {
        let is_last = number + 1 == plan.steps.len();
        let adjustment = if is_last { last } else { Adjustment::default() };
        let updates = match arranged.zip(step.probe.as_ref()) {
            None => collections.updates(source).scan(job, step, adjustment),
            Some((left, probe)) => {
                let right =
                    collections.arrangement(name(goals[probe.input], bound), &probe.order, route_of_index(probe));
                // An antijoin is everything, less the matches. The right side is a set, so they cancel exactly.
                let everything = probe.negated.then(|| left.collection().scan(job, step, adjustment));
                let matches = left.join(right, job, step, Adjustment { negate: probe.negated, ..adjustment });
                collections.sum(everything.into_iter().chain([matches]).collect())
            }
        };
        if is_last {
            return updates;
        }
        let counts = updates.arrange();
        // A last step that only tests passes counts on as they are.
        let only_test_follows =
            matches!(&plan.steps[number + 1..], [last] if last.probe.as_ref().is_some_and(|probe| probe.first_only));
        arranged = Some(if step.projects && !only_test_follows { counts.distinct(step.output.len()) } else { counts });
    }
    unreachable!("a plan has a step")
}
