//! Plans of the nested form that keep no intermediate result.
//!
//! Merges take two goals at a time. That can make far more rows than a body has instances, above all if it is cyclic or
//! has a range, and each worker may find the same results. So each goal gets a plan for its own updates, which looks
//! the other goals up in copies.

use std::collections::{BTreeMap, BTreeSet};

use super::price::{self, EXCHANGE};
use super::{Input, Plan, Query, lookups, merges};
use crate::analysis::ir::{Rule, Term, Variable, variables_of};
use crate::dataflow::{Extent, Job, Probe};

/// A longer body would need too many indexes.
const MOST_GOALS: usize = 12;
/// Skew can only make merges worse, so they are taken to cost this many times their estimate where it is not measured.
const UNSEEN_SKEW: f64 = 4.0;

/// A plan for each goal of `rule`, if those are likely to be better than `merges`.
pub fn plan_deltas(rule: &Rule, query: &Query<'_>, merges: &Plan, job: &Job) -> Option<Vec<Plan>> {
    if !(2..=MOST_GOALS).contains(&query.inputs.len()) {
        return None;
    }
    let is_grouped = repeats_results(query, merges, job);
    let wastes_rows = is_grouped || rule.is_cyclic() || keeps_many_rows(query, merges, job);
    if !wastes_rows && query.comparisons.is_empty() {
        return None;
    }
    let plans = from_each_goal(query, is_grouped, job);
    if !wastes_rows && !plans.iter().flat_map(Plan::probes).any(Probe::reads_range) {
        return None;
    }
    let cost = copying_cost(rule, query, &plans, job)? + running_cost(query, &plans);
    (100.0 * cost <= job.tuning().delta_percent as f64 * cost_of_merges(query, merges, &plans, job)).then_some(plans)
}

fn keeps_many_rows(query: &Query<'_>, merges: &Plan, job: &Job) -> bool {
    let rows: f64 = query.inputs.iter().map(|input| input.statistics.rows).sum();
    merges.intermediate_rows >= (job.tuning().kept_ratio * job.processes) as f64 * rows
}

/// Whether each worker of a merge would find most of the results. A recursion's partners are in too many batches to count.
fn repeats_results(query: &Query<'_>, merges: &Plan, job: &Job) -> bool {
    let [left, right] = &query.inputs[..] else { return false };
    // All but one of its arguments are the key.
    let passes_one_on = |own: &Input<'_>, other: &Input<'_>| {
        let variables = BTreeSet::from_iter(variables_of(own.arguments));
        let is_joined = |variable: &Variable| other.arguments.contains(&Term::Variable(*variable));
        let is_plain = !own.negated && !own.is_growing && variables.len() == own.arguments.len();
        let joined = variables.iter().filter(|variable| is_joined(variable)).count();
        let has_one_use = |variable: &Variable| is_joined(variable) != is_passed_on(query, *variable);
        is_plain && joined > 0 && joined + 1 == variables.len() && variables.iter().all(has_one_use)
    };
    let rows: f64 = query.inputs.iter().map(|input| input.statistics.rows).sum();
    let matches = merges.running_cost / EXCHANGE;
    let fewest = job.tuning().repeat_ratio as f64 * merges.statistics.rows.max(2.0 * rows);
    passes_one_on(left, right) && passes_one_on(right, left) && matches >= fewest
}

fn is_passed_on(query: &Query<'_>, variable: Variable) -> bool {
    query.head.contains(&Term::Variable(variable))
}

/// Of updates that come together, only the last plan finds instances. So that is the cheapest.
fn from_each_goal(query: &Query<'_>, is_grouped: bool, job: &Job) -> Vec<Plan> {
    let from_goal = |goal: usize| lookups::counting(&starting_from(query, goal, is_grouped), job);
    let mut plans = Vec::from_iter((0..query.inputs.len()).map(from_goal));
    let cost = |plan: &Plan| if query.inputs[plan.source].negated { f64::INFINITY } else { plan.running_cost };
    plans.sort_by(|left, right| cost(right).total_cmp(&cost(left)));
    plans
}

/// If it `is_grouped`, the goal's updates come sorted by the variable that they pass on.
fn starting_from<'a>(query: &Query<'a>, goal: usize, is_grouped: bool) -> Query<'a> {
    let Input { arguments, scan_order, .. } = &query.inputs[goal];
    let mut order = scan_order.clone();
    if is_grouped {
        order.sort_by_key(|column| !arguments[*column].variable().is_some_and(|own| is_passed_on(query, own)));
    }
    let mut query = Query { delta: Some(goal), ..query.clone() };
    let source = &mut query.inputs[goal];
    // As written, a negated goal binds nothing.
    source.is_guard |= source.negated;
    source.negated = false;
    source.scan_order = order;
    query
}

/// `None` if the copies do not fit.
fn copying_cost(rule: &Rule, query: &Query<'_>, plans: &[Plan], job: &Job) -> Option<f64> {
    let predicates = Vec::from_iter(rule.goals().map(|goal| goal.pattern.predicate));
    let mut copies = BTreeMap::new();
    for (goal, order) in plans.iter().flat_map(Plan::indexes) {
        copies.insert((predicates[goal], order), query.inputs[goal].statistics.rows);
    }
    let cells: f64 = copies.iter().map(|((_, order), rows)| rows * order.len() as f64).sum();
    let fits = cells <= job.budget.copied_cells() as f64;
    // Each copy is merged by one worker of a process, while those that keep none wait.
    let waiting = job.workers.div_ceil(copies.len().max(1));
    let of_row = EXCHANGE + price::copy(Extent::Whole, waiting) - price::copy(Extent::Share, waiting);
    fits.then(|| of_row * copies.values().sum::<f64>() * job.processes as f64)
}

/// That of the plans which find most of the instances.
fn running_cost(query: &Query<'_>, plans: &[Plan]) -> f64 {
    let growing = plans.iter().filter(|plan| query.inputs[plan.source].is_growing);
    let first_load = plans.last().map_or(0.0, |plan| plan.running_cost);
    first_load.max(growing.map(|plan| plan.running_cost).sum())
}

/// With a surcharge for what is not known, where the `deltas` cannot meet more rows than they do.
fn cost_of_merges(query: &Query<'_>, merges: &Plan, deltas: &[Plan], job: &Job) -> f64 {
    let cost = merges.running_cost + merges::building_cost(query, merges);
    // Merges drop the repeats that come of a projection, and delta plans do not.
    let projects_early = |plan: &Plan| plan.steps.iter().rev().skip(1).any(|step| step.projects);
    if deltas.iter().any(projects_early) {
        cost
    } else if cost < EXCHANGE * job.tuning().lookup_rows as f64 {
        // Either is cheap now, but `watch` may get any facts later.
        f64::MAX
    } else if query.inputs.iter().all(|input| input.is_growing || input.statistics.is_measured()) {
        cost
    } else {
        UNSEEN_SKEW * cost
    }
}
