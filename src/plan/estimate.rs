//! Planning a component before anything about its own predicates can be measured.

use super::deltas::plan_deltas;
use super::{Input, Query, RulePlan, plan};
use crate::analysis::Component;
use crate::analysis::ir::{PredicateId, Role, Rule, Rules};
use crate::base::Map;
use crate::dataflow::{Job, Statistics, identity};

/// The values of a recursion come from its inputs, but it is taken to have this many times their rows.
const GROWTH: f64 = 16.0;

type Estimates = Map<PredicateId, Statistics>;

/// A plan for each rule of `component`. Its predicates' estimates are added to `known`.
pub fn plan_ahead(
    rules: &Rules,
    component: &Component,
    known: &mut Estimates,
    job: &Job,
    is_nested: bool,
) -> Vec<RulePlan> {
    let inputs = component.inputs(rules);
    let largest =
        inputs.iter().filter_map(|input| known.get(input)).map(|statistics| statistics.rows).fold(1.0, f64::max);
    let guess = |distinct: Vec<f64>| Statistics::uniform((largest * GROWTH).min(distinct.iter().product()), distinct);
    let plan_all = |own: &Estimates| -> Vec<RulePlan> {
        component.rules.iter().map(|rule| plan_rule(rule, &query(rule, own, known), job, is_nested)).collect()
    };
    let first_guess = |predicate: &PredicateId| (*predicate, guess(vec![largest; rules.predicates[*predicate].width]));
    let mut own: Estimates = component.predicates.iter().map(first_guess).collect();
    let mut plans = plan_all(&own);
    if component.has_positive_loop && component.rules.iter().any(|rule| rule.goals().count() > 2) {
        // The first plans show which columns can have only a few values.
        own.extend(results(component, &plans).into_iter().map(|(predicate, found)| (predicate, guess(found.distinct))));
        plans = plan_all(&own);
    }
    for predicate in &component.predicates {
        if matches!(rules.predicates[*predicate].role, Role::Aggregate(_)) {
            known.insert(*predicate, Statistics::assumed(largest, rules.predicates[*predicate].width));
        }
    }
    known.extend(results(component, &plans));
    plans
}

fn plan_rule(rule: &Rule, query: &Query<'_>, job: &Job, is_nested: bool) -> RulePlan {
    if !is_nested {
        return RulePlan::One(plan(query, job, &mut job.budget.replica_cells.clone()));
    }
    let merges = plan(query, job, &mut 0);
    plan_deltas(rule, query, &merges, job).map_or(RulePlan::One(merges), RulePlan::Deltas)
}

fn query<'a>(rule: &'a Rule, own: &Estimates, known: &Estimates) -> Query<'a> {
    let inputs = rule.goals().map(|goal| {
        let predicate = goal.pattern.predicate;
        let width = goal.pattern.arguments.len();
        let statistics = own.get(&predicate).or(known.get(&predicate)).cloned();
        Input {
            arguments: &goal.pattern.arguments,
            negated: goal.negated,
            is_guard: goal.is_guard,
            is_growing: own.contains_key(&predicate),
            statistics: statistics.unwrap_or_else(|| Statistics::assumed(1.0, width)),
            indexes: Vec::from_iter(own.contains_key(&predicate).then(|| identity(width))),
            scan_order: identity(width),
            parts: 1,
            replicated: Vec::new(),
        }
    });
    let comparisons = rule.comparisons().collect();
    Query {
        head: &rule.head.arguments,
        inputs: inputs.collect(),
        comparisons,
        delta: None,
        origin: rule.origin.clone(),
    }
}

/// What `plans` derive for each head.
fn results(component: &Component, plans: &[RulePlan]) -> Estimates {
    let mut sums = Estimates::default();
    for (rule, plan) in component.rules.iter().zip(plans) {
        let added = &plan.main().statistics;
        let sum = sums.get(&rule.head.predicate).map_or(added.clone(), |before| {
            let distinct = before.distinct.iter().zip(&added.distinct).map(|(before, added)| before.max(*added));
            Statistics::uniform(before.rows + added.rows, distinct.collect())
        });
        sums.insert(rule.head.predicate, sum);
    }
    sums
}
