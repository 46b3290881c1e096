//! One rule as a chain of joins and antijoins, or as a delta plan for each goal.

use super::collections::{Collections, Name, Need, Shape};
use crate::analysis::ir::{Goal, Rule};
use crate::dataflow::updates::{Adjustment, Clock};
use crate::dataflow::{Access, Collection, Order, Probe, Route};
use crate::engine::relation::Bound;
use crate::plan::{Plan, RulePlan};

fn name(goal: &Goal, bound: Bound) -> Name {
    (goal.pattern.predicate, bound.visibility(goal))
}

fn source_index(plan: &Plan) -> Option<(&Order, Route)> {
    plan.steps[0].probe.as_ref().map(|probe| (&plan.order, probe.route_of_rows()))
}

fn route_of_index(probe: &Probe) -> Route {
    if matches!(probe.access, Access::CopyIndex) { Route::Copied { key: probe.key } } else { Route::Owner }
}

/// That of a delta plan.
fn need_of_source(plan: &Plan) -> Need {
    if plan.order.is_sorted() { Need::Updates } else { Need::Arrangement(plan.order.clone(), Route::Owner) }
}

/// Each goal of `rule`, what it reads on `bound`, and in what form.
pub fn reads<'a>(rule: &'a Rule, plan: &RulePlan, bound: Bound) -> Vec<(&'a Goal, Name, Need)> {
    let mut reads = Vec::new();
    match plan {
        RulePlan::One(plan) => {
            let source = source_index(plan).map(|(order, route)| Need::Arrangement(order.clone(), route));
            reads.push((plan.source, source.unwrap_or(Need::Updates)));
            for probe in plan.probes() {
                reads.push((probe.input, Need::Arrangement(probe.order.clone(), route_of_index(probe))));
            }
        }
        RulePlan::Deltas(plans) => {
            reads.extend(plans.iter().map(|plan| (plan.source, need_of_source(plan))));
            reads.extend(plans.iter().flat_map(Plan::indexes).map(|(goal, order)| (goal, Need::Copy(order))));
        }
    }
    let goals: Vec<&Goal> = rule.goals().collect();
    reads.into_iter().map(|(goal, need)| (goals[goal], name(goals[goal], bound), need)).collect()
}

/// An update to the head for each change to the instances that hold on `bound`.
pub fn derive<'scope, T: Clock>(
    collections: &mut Collections<'scope, '_, T>,
    rule: &Rule,
    plan: &RulePlan,
    bound: Bound,
    last: Adjustment,
) -> Collection<'scope, T> {
    match plan {
        RulePlan::One(plan) => merge(collections, rule, plan, bound, last),
        RulePlan::Deltas(plans) => sum_deltas(collections, rule, plans, bound, last),
    }
}

fn sum_deltas<'scope, T: Clock>(
    collections: &mut Collections<'scope, '_, T>,
    rule: &Rule,
    plans: &[Plan],
    bound: Bound,
    last: Adjustment,
) -> Collection<'scope, T> {
    let goals: Vec<&Goal> = rule.goals().collect();
    let Shape { errands, job, .. } = collections.shape;
    let mut deltas = Vec::new();
    for (number, plan) in plans.iter().enumerate() {
        let copy = |(goal, order): (usize, Order)| {
            let is_earlier = plans[..number].iter().any(|earlier| earlier.source == goal);
            collections.shared_copy(name(goals[goal], bound), &order).consulted(is_earlier)
        };
        let copies = Vec::from_iter(plan.indexes().map(copy));
        let source = goals[plan.source];
        let adjustment = Adjustment { negate: source.negated, ..last };
        let updates = match need_of_source(plan) {
            Need::Arrangement(order, route) => collections.arrangement(name(source, bound), &order, route).collection(),
            _ => collections.updates(name(source, bound)),
        };
        deltas.push(updates.delta_join(&copies, errands, job, &plan.steps, adjustment));
    }
    collections.sum(deltas)
}

fn merge<'scope, T: Clock>(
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
