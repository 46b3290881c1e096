//! Plans that leave rows where they are, and look their partners up in replicated indexes.
//!
//! They need no sorting or exchange between joins, and keep rows grouped by a variable of the head.
//! The price is a copy of each index in each process.

use std::collections::BTreeSet;

use super::frame::step;
use super::joins::{Join, joins};
use super::merges::EXCHANGE;
use super::order::Sequence;
use super::stages::Stage;
use super::{Input, Plan, Query};
use crate::analysis::ir::{Rules, Term, Variable, variables_of};
use crate::base::Tuning;
use crate::dataflow::{Job, Order, Route, Step};
use crate::rows::Cell;

/// In the units of [`EXCHANGE`]: a match in its group, and a row that is copied to a replica.
const GROUPED_MATCH: f64 = 2.0;
const COPY: f64 = 8.0;

struct Candidate<'a> {
    joins: Vec<Join<'a>>,
    group: Option<Variable>,
    /// An index of the source that is sorted by the group.
    grouped_index: Option<Order>,
}

/// The cheapest plan that fits `room`, if it costs less than `cost`.
pub fn cheaper_than(
    cost: f64,
    query: &Query<'_>,
    sequences: &[Sequence<'_>],
    job: &Job,
    room: &mut usize,
) -> Option<Plan> {
    let threshold = job.tuning().lookup_rows as f64;
    if query.inputs.len() < 2 || *room == 0 || cost < EXCHANGE * threshold {
        return None;
    }
    let candidates = sequences.iter().map(|sequence| (Candidate::new(query, sequence, job.tuning()), sequence));
    let fitting = candidates.filter(|(candidate, _)| candidate.cells(query) <= *room as f64);
    let costed = fitting.map(|(candidate, sequence)| (candidate.cost(query, job.total_workers()), candidate, sequence));
    let (own, best, sequence) = costed.min_by(|left, right| left.0.total_cmp(&right.0))?;
    (own < cost || threshold == 0.0).then(|| {
        *room -= best.cells(query) as usize;
        best.lay_out(query, sequence, &job.constants)
    })
}

impl<'a> Candidate<'a> {
    fn new(query: &Query<'_>, sequence: &Sequence<'a>, tuning: &Tuning) -> Self {
        let joins = joins(query, sequence, tuning);
        let source = &query.inputs[joins[0].stage.input];
        let first_of = |order: &Order| source.arguments[order[0]].variable();
        let mut groups =
            variables_of(query.head).filter(|variable| source.arguments.contains(&Term::Variable(*variable)));
        let indexed = groups
            .clone()
            .find_map(|group| Some((group, source.indexes.iter().find(|order| first_of(order) == Some(group))?)));
        // Sorting the source pays only where matches repeat.
        let repeats = joins[1..].iter().any(|join| join.estimate.matched > 2.0 * join.estimate.incoming);
        let group = indexed.map(|(group, _)| group).or(groups.next().filter(|_| repeats));
        Self { joins, group, grouped_index: indexed.map(|(_, order)| order.clone()) }
    }

    fn replicated<'q>(&self, query: &'q Query<'_>) -> impl Iterator<Item = &'q Input<'q>> {
        self.joins[1..].iter().flat_map(Join::inputs).map(|input| &query.inputs[input])
    }

    fn cells(&self, query: &Query<'_>) -> f64 {
        self.replicated(query).map(|input| input.statistics.rows * input.arguments.len() as f64).sum()
    }

    /// Whether the results come in the order of the head.
    fn ends_in_order(&self, query: &Query<'_>) -> bool {
        self.group.is_some() && query.head[0].variable() == self.group
    }

    fn cost(&self, query: &Query<'_>, workers: usize) -> f64 {
        // A recursion uses a replica in many rounds.
        let rounds = if query.delta.is_some() { 4.0 } else { 1.0 };
        let new_rows: f64 =
            self.replicated(query).map(|input| (input.statistics.rows - input.replicated_rows).max(0.0)).sum();
        let mut cost = new_rows * (EXCHANGE + copy_cost(workers)) / rounds;
        let is_regrouped = self.group.is_some() && self.grouped_index.is_none();
        cost += self.joins[0].estimate.matched * if is_regrouped { EXCHANGE } else { 1.0 };
        let mut rows = self.joins[0].estimate.distinct;
        for join in &self.joins[1..] {
            // An earlier intersection or range has left fewer rows than the sequence reckoned with.
            let share = (rows / join.estimate.incoming).min(1.0);
            let searching: f64 = join.inputs().map(|input| search_cost(&query.inputs[input])).sum();
            let is_grouped = self.group.is_some() || !join.intersected.is_empty();
            cost += share
                * (join.estimate.incoming * searching
                    + join.estimate.matched * if is_grouped { GROUPED_MATCH } else { EXCHANGE / 2.0 });
            rows = join.estimate.distinct.min(share * join.estimate.matched);
        }
        // Estimates cannot see that matches repeat, but many for each row mostly do.
        let multiplies = |join: &Join<'_>| join.estimate.matched > 8.0 * join.estimate.incoming;
        if self.group.is_some() && self.joins[1..].iter().any(multiplies) {
            rows /= 2.0;
        }
        cost + rows * if self.ends_in_order(query) { EXCHANGE / 2.0 } else { EXCHANGE }
    }

    /// The group, and then the other `variables`.
    fn row(&self, variables: impl IntoIterator<Item = Variable>) -> Vec<Term> {
        let mut row = Vec::new();
        for term in self.group.into_iter().chain(variables).map(Term::Variable) {
            row.extend((!row.contains(&term)).then_some(term));
        }
        if row.is_empty() { vec![Rules::UNIT] } else { row }
    }

    fn lay_out(&self, query: &Query<'_>, sequence: &Sequence<'_>, constants: &[Cell]) -> Plan {
        let first = &self.joins[0].stage;
        let source = &query.inputs[first.input];
        let order = self.grouped_index.clone().unwrap_or_else(|| source.scan_order.clone());
        let mut row: Vec<Term> = order.iter().map(|column| source.arguments[*column]).collect();
        let is_regrouped = self.group.is_some() && self.grouped_index.is_none();
        let is_taken_whole = first.rest.is_empty() && first.live.len() == row.len() && !is_regrouped;
        let mut steps = Vec::new();
        for (number, join) in self.joins.iter().enumerate().skip(usize::from(is_taken_whole)) {
            let is_last = number + 1 == self.joins.len() && (self.group.is_none() || self.ends_in_order(query));
            let output = if is_last { query.head.to_vec() } else { self.row(join.stage.live.iter().copied()) };
            let probe = (number > 0).then(|| join.probe(query, self.joins.get(number + 1), &row, constants));
            let step = step(query, &join.stage, probe, &row, &output, constants);
            let route = match step.projects {
                _ if is_last || number == 0 && is_regrouped => Route::Owner,
                true => Route::Local,
                false => Route::Unsorted,
            };
            steps.push(Step { route, ..step });
            row = output;
        }
        if steps.last().is_some_and(|last| last.route != Route::Owner) {
            let copying = Stage { input: first.input, rest: Vec::new(), bound: BTreeSet::new(), live: BTreeSet::new() };
            steps.push(step(query, &copying, None, &row, query.head, constants));
        }
        Plan {
            source: first.input,
            order,
            reads_index: self.grouped_index.is_some(),
            steps,
            statistics: sequence.statistics.clone(),
        }
    }
}

/// All workers wait for the one that builds a replica. But an exchange costs more too: 2.5 times on 16 workers.
fn copy_cost(workers: usize) -> f64 {
    let exchange_growth = (0.5 + 0.5 * f64::from(workers.ilog2())).max(1.0);
    COPY * workers as f64 / exchange_growth
}

/// A lookup costs more as the index outgrows each cache.
fn search_cost(input: &Input<'_>) -> f64 {
    let once = match input.statistics.rows as usize * input.arguments.len() {
        ..0x4_0000 => 5.0,
        0x4_0000..0x20_0000 => 10.0,
        _ => 30.0,
    };
    once + 4.0 * input.parts.saturating_sub(1) as f64
}
