//! Planning a component before anything about its own predicates can be measured.

use super::{Input, Plan, Query, plan};
use crate::analysis::Component;
use crate::analysis::ir::{PredicateId, Role, Rule, Rules};
use crate::base::Map;
use crate::dataflow::{Job, Statistics, identity};

/// The rows that a recursive predicate is taken to have for each value of a column.
const FAN_OUT: f64 = 16.0;

/// A plan for each rule of `component`. Its predicates' estimates are added to `known`.
pub fn plan_ahead(
    rules: &Rules,
    component: &Component,
    known: &mut Map<PredicateId, Statistics>,
    job: &Job,
    may_look_up: bool,
) -> Vec<Plan> {
    let inputs = component.inputs(rules);
    let largest =
        inputs.iter().filter_map(|input| known.get(input)).map(|statistics| statistics.rows).fold(1.0, f64::max);
    let guess = |predicate: PredicateId| Statistics::assumed(largest, rules.predicates[predicate].width);
    // The values of a recursion come from its inputs, but it is taken to combine them in many more ways.
    let guess_recursive =
        |width: usize| Statistics::uniform(largest * if width > 1 { FAN_OUT } else { 1.0 }, vec![largest; width]);
    let plan_rule = |rule: &Rule| {
        let inputs = rule.goals().map(|goal| {
            let predicate = goal.pattern.predicate;
            let width = goal.pattern.arguments.len();
            let is_inner = component.is_inner(goal);
            let statistics = if is_inner { Some(guess_recursive(width)) } else { known.get(&predicate).cloned() };
            Input {
                arguments: &goal.pattern.arguments,
                negated: goal.negated,
                statistics: statistics.unwrap_or_else(|| Statistics::assumed(1.0, width)),
                indexes: Vec::from_iter(is_inner.then(|| identity(width))),
                scan_order: identity(width),
                parts: 1,
                replicated_rows: 0.0,
            }
        });
        let head = &rule.head.arguments;
        let comparisons = rule.comparisons().collect();
        let origin = rule.origin.clone();
        let mut room = if may_look_up { job.budget.replica_cells } else { 0 };
        plan(&Query { head, inputs: inputs.collect(), comparisons, delta: None, origin }, job, &mut room)
    };
    let plans: Vec<Plan> = component.rules.iter().map(plan_rule).collect();
    for predicate in &component.predicates {
        if matches!(rules.predicates[*predicate].role, Role::Aggregate(_)) {
            known.insert(*predicate, guess(*predicate));
        }
    }
    for (rule, Plan { statistics: added, .. }) in component.rules.iter().zip(&plans) {
        let sum = known.get(&rule.head.predicate).map_or(added.clone(), |before| {
            let distinct = before.distinct.iter().zip(&added.distinct).map(|(before, added)| before.max(*added));
            Statistics::uniform(before.rows + added.rows, distinct.collect())
        });
        known.insert(rule.head.predicate, sum);
    }
    plans
}
