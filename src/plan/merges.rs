//! Plans whose joins merge sorted rows with partitioned indexes. They suit any size.
//!
//! A step's output starts with the key of the next probe, and then has only the variables that
//! something later still needs.

use std::collections::BTreeSet;

use super::frame::step;
use super::order::Sequence;
use super::price::EXCHANGE;
use super::stages::{Stage, completed, key_columns, stages};
use super::{Plan, Query};
use crate::analysis::ir::{Rules, Term, Variable, variables_of};
use crate::dataflow::{Access, Order, Probe, Route, Step};
use crate::rows::Cell;

/// A first column with fewer values than this spreads rows badly over the workers.
const FEW_VALUES: f64 = 64.0;

pub fn lay_out(query: &Query<'_>, sequence: &Sequence<'_>, constants: &[Cell]) -> Plan {
    let stages = stages(query, &sequence.operations);
    let first = &stages[0];
    let source = &query.inputs[stages[0].input];
    let mut probes: Vec<Option<Probe>> = vec![None];
    for (stage, estimate) in stages.iter().zip(&sequence.estimates).skip(1) {
        probes.push(Some(probe(query, stage, key_orders(query, stage).swap_remove(0), estimate.rows_are_heavier)));
    }

    let direct = stages.get(1).and_then(|second| direct_orders(query, first, second));
    let skipped = usize::from(direct.is_some());
    let order = direct.map_or(source.scan_order.clone(), |(source_order, probe_order)| {
        probes[1] = Some(probe(query, &stages[1], probe_order, sequence.estimates[1].rows_are_heavier));
        source_order
    });

    let mut row: Vec<Term> = order.iter().map(|column| source.arguments[*column]).collect();
    let mut steps = Vec::with_capacity(stages.len() - skipped);
    for (number, stage) in stages.iter().enumerate().skip(skipped) {
        let next = probes.get(number + 1).and_then(Option::as_ref);
        let output = next.map_or(query.head.to_vec(), |next| keyed_row(query, next, &stage.live));
        let route = next.map_or(Route::Owner, Probe::route_of_rows);
        steps.push(Step { route, ..step(query, stage, probes[number].clone(), &row, &output, constants) });
        row = output;
    }
    let costs =
        sequence.estimates[skipped..].iter().map(|estimate| 2.0 * estimate.incoming + EXCHANGE * estimate.matched);
    Plan {
        source: first.input,
        order,
        reads_index: skipped > 0,
        steps,
        statistics: sequence.statistics.clone(),
        running_cost: costs.sum(),
        intermediate_rows: sequence.estimates.iter().skip(2).map(|estimate| estimate.incoming).sum(),
    }
}

/// One run's share of the indexes that `plan` needs.
pub fn building_cost(query: &Query<'_>, plan: &Plan) -> f64 {
    // A recursion uses an index in many rounds.
    let rounds = if query.delta.is_some() { 4.0 } else { 1.0 };
    let building = |input: usize, order: &Order| {
        let input = &query.inputs[input];
        if input.indexes.contains(order) { 0.0 } else { EXCHANGE * input.statistics.rows / rounds }
    };
    let source = if plan.reads_index { building(plan.source, &plan.order) } else { 0.0 };
    source + plan.probes().map(|probe| building(probe.input, &probe.order)).sum::<f64>()
}

/// The orders that could serve a stage's probe, the best first.
fn key_orders(query: &Query<'_>, stage: &Stage<'_>) -> Vec<Order> {
    let input = &query.inputs[stage.input];
    let mut key = key_columns(input, stage);
    let mut orders = input.indexes.clone();
    orders.retain(|order| order[..key.len()].iter().all(|column| key.contains(column)));
    let spread = |column: &usize| {
        input.arguments[*column].variable().map(|_| input.statistics.distinct[*column].min(FEW_VALUES) as u32)
    };
    key.sort_by_key(|column| std::cmp::Reverse(spread(column)));
    orders.push(completed(&key, input.arguments.len()));
    orders
}

fn probe(query: &Query<'_>, stage: &Stage<'_>, order: Order, rows_are_heavier: bool) -> Probe {
    let input = &query.inputs[stage.input];
    let key = key_columns(input, stage).len();
    // A copied row would pass an antijoin on each worker that lacks its partner.
    let access = if input.negated || key > 0 && rows_are_heavier { Access::CopyIndex } else { Access::CopyRows };
    Probe { input: stage.input, negated: input.negated, order, key, first_only: false, access }
}

/// Orders for the source and the first probe, if the source's own index can feed that probe.
fn direct_orders(query: &Query<'_>, first: &Stage<'_>, second: &Stage<'_>) -> Option<(Order, Order)> {
    let source = &query.inputs[first.input];
    let probed = &query.inputs[second.input];
    let variables: BTreeSet<Variable> = variables_of(source.arguments).collect();
    let key = key_columns(probed, second).len();
    if !first.rest.is_empty() || key == 0 || variables.len() < source.arguments.len() {
        return None;
    }
    let mut candidates = Vec::new();
    for order in key_orders(query, second) {
        let position = |column: &usize| source.arguments.iter().position(|term| *term == probed.arguments[*column]);
        let prefix: Vec<usize> = order[..key].iter().map(position).collect::<Option<_>>()?;
        if BTreeSet::from_iter(&prefix).len() < key {
            return None;
        }
        if let Some(existing) = source.indexes.iter().find(|existing| existing.starts_with(&prefix)) {
            return Some((existing.clone(), order));
        }
        candidates.push((completed(&prefix, source.arguments.len()), order));
    }
    // A new index costs what the scan would, unless that drops columns, and later rounds reuse it.
    candidates.into_iter().next().filter(|_| query.delta != Some(first.input) && first.live == variables)
}

fn keyed_row(query: &Query<'_>, probe: &Probe, live: &BTreeSet<Variable>) -> Vec<Term> {
    let mut row: Vec<Term> =
        probe.order[..probe.key].iter().map(|column| query.inputs[probe.input].arguments[*column]).collect();
    let rest: Vec<Term> =
        live.iter().map(|variable| Term::Variable(*variable)).filter(|term| !row.contains(term)).collect();
    row.extend(rest);
    if row.is_empty() {
        row.push(Rules::UNIT);
    }
    row
}
