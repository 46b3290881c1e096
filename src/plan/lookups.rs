//! Plans that leave rows where they are, and look their partners up in replicated indexes.
//!
//! They need no sorting or exchange between joins, and keep rows grouped by a variable of the head.
//! The price is a copy of each index in each process. An index whose key starts with the rows' *home*, the variable
//! that they are partitioned by, needs none: its matches are in their worker's share.

use std::collections::BTreeSet;

use super::frame::step;
use super::homes::Homes;
use super::joins::{Join, is_home, joins};
use super::order::{self, Sequence};
use super::price::{self, EXCHANGE, GROUPED_MATCH};
use super::stages::Stage;
use super::{Input, Plan, Query};
use crate::analysis::ir::{Rules, Term, Variable, variables_of};
use crate::dataflow::{Extent, Job, Order, Route, Step};
use crate::rows::Cell;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rows {
    /// They start at the owners of their first cells, and may be sent to others.
    Owned,
    Anywhere,
}

struct Candidate<'c> {
    query: &'c Query<'c>,
    sequence: &'c Sequence<'c>,
    joins: &'c [Join<'c>],
    /// The variable of the source that rows are sorted by.
    first: Option<Variable>,
    /// The same, if it is in the head.
    group: Option<Variable>,
    /// The same, if shares may be read.
    home: Option<Variable>,
    /// An index of the source that starts with it.
    index: Option<&'c Order>,
}

/// An index that a candidate looks rows up in.
struct Copied<'c> {
    input: &'c Input<'c>,
    order: Order,
    extent: Extent,
}

/// The cheapest plan that fits `room`, if it costs less than `cost`.
pub fn cheaper_than(
    cost: f64,
    query: &Query<'_>,
    sequences: &[Sequence<'_>],
    rows: Rows,
    job: &Job,
    room: &mut usize,
) -> Option<Plan> {
    let threshold = job.tuning().lookup_rows as f64;
    if query.inputs.len() < 2 || *room == 0 || cost < EXCHANGE * threshold {
        return None;
    }
    let joins = Vec::from_iter(sequences.iter().map(|sequence| joins(query, sequence, job.tuning())));
    let homes = Homes::new(job).filter(|_| rows == Rows::Owned);
    let all = sequences.iter().zip(&joins).flat_map(|(own, joins)| candidates(query, own, joins, homes));
    let fitting = Vec::from_iter(all.filter(|candidate| candidate.cells(job.processes) <= *room as f64));
    let costed = fitting.iter().map(|candidate| (candidate.cost(job.total_workers()), candidate));
    let (own, best) = costed.min_by(|left, right| left.0.total_cmp(&right.0))?;
    (own < cost || threshold == 0.0).then(|| {
        let best = with_fewest_copies(best, &fitting, job.total_workers());
        *room -= best.cells(job.processes) as usize;
        best.lay_out(&job.constants)
    })
}

/// The cheapest plan that takes rows in any order, and drops no repeats. It may copy any index.
pub fn counting(query: &Query<'_>, job: &Job) -> Plan {
    let lay_out = |sequence: &Sequence<'_>| {
        let joins = &joins(query, sequence, job.tuning());
        let candidate = Candidate { query, sequence, joins, first: None, group: None, home: None, index: None };
        Plan { running_cost: candidate.counting_cost(), ..candidate.lay_out(&job.constants) }
    };
    let sequences = order::candidates(query);
    let plans = sequences.iter().map(lay_out);
    plans.min_by(|left, right| left.running_cost.total_cmp(&right.running_cost)).expect("a rule has a positive goal")
}

/// A table that grows is copied again and again. That is certain, while what a group saves in the last exchange is
/// a rough guess. So `best` gives way to the same joins with a home that spares those copies.
fn with_fewest_copies<'a, 'c>(best: &'a Candidate<'c>, all: &'a [Candidate<'c>], workers: usize) -> &'a Candidate<'c> {
    let is_alike = |other: &&Candidate<'_>| std::ptr::eq(other.sequence, best.sequence) && other.meets_repeats();
    let cost = |candidate: &Candidate<'_>| {
        let growing = candidate.all_replicas().filter(|copied| copied.input.is_growing);
        candidate.starting_cost() + growing.map(|copied| copied.building_cost(workers)).sum::<f64>()
    };
    let copies_what_grows = best.all_replicas().any(|copied| copied.input.is_growing && copied.extent == Extent::Whole);
    let others = all.iter().filter(|_| copies_what_grows).filter(is_alike);
    others.fold(best, |best, other| if cost(other) < cost(best) { other } else { best })
}

/// The rows are grouped by a variable of the head, or else have a home that spares a copy.
fn candidates<'c>(
    query: &'c Query<'c>,
    sequence: &'c Sequence<'c>,
    joins: &'c [Join<'c>],
    homes: Option<Homes<'c>>,
) -> impl Iterator<Item = Candidate<'c>> {
    let source = &query.inputs[joins[0].stage.input];
    let index_by = |first: Option<Variable>| source.indexes.iter().find(|order| is_home(source, order[0], first));
    let sorted_by = move |first: Option<Variable>| Candidate {
        query,
        sequence,
        joins,
        first,
        group: first.filter(|first| query.head.contains(&Term::Variable(*first))),
        home: first.filter(|_| homes.is_some()),
        index: index_by(first),
    };
    let mut groups = variables_of(query.head).filter(|variable| source.arguments.contains(&Term::Variable(*variable)));
    let indexed = groups.clone().find(|group| index_by(Some(*group)).is_some());
    // Sorting the source pays only where matches repeat.
    let repeats = joins[1..].iter().any(Join::multiplies);
    let group = indexed.or(groups.next().filter(|_| repeats));
    // With only one index, sending the rows to its shares is a merge.
    let others = homes.filter(|_| query.inputs.len() > 2).into_iter().flat_map(|homes| homes.of(source));
    let moved = others.map(Some).filter(move |home| *home != group).map(sorted_by);
    let reads_shares =
        |candidate: &Candidate<'_>| candidate.all_replicas().any(|copied| copied.extent == Extent::Share);
    std::iter::once(sorted_by(group)).chain(moved.filter(reads_shares))
}

impl Candidate<'_> {
    fn replicas(&self, join: &Join<'_>) -> impl Iterator<Item = Copied<'_>> {
        join.indexes(self.query, self.home).map(|(input, order)| {
            let input = &self.query.inputs[input];
            let extent = if is_home(input, order[0], self.home) { Extent::Share } else { Extent::Whole };
            Copied { input, order, extent }
        })
    }

    fn all_replicas(&self) -> impl Iterator<Item = Copied<'_>> {
        self.joins[1..].iter().flat_map(|join| self.replicas(join))
    }

    /// Those that each of the `processes` has to hold.
    fn cells(&self, processes: usize) -> f64 {
        let held = |Copied { input, extent, .. }| {
            let holders = if extent == Extent::Share { processes } else { 1 };
            input.statistics.rows * input.arguments.len() as f64 / holders as f64
        };
        self.all_replicas().map(held).sum()
    }

    /// Whether the source has to be sorted and exchanged first.
    fn is_moved(&self) -> bool {
        self.first.is_some() && self.index.is_none()
    }

    /// Whether the results come in the order of the head.
    fn ends_in_order(&self) -> bool {
        self.group.is_some() && self.query.head[0].variable() == self.group
    }

    /// Whether the rows are still grouped at each join that could drop many repeats.
    fn meets_repeats(&self) -> bool {
        let mut repeating = self.joins[1..].iter().filter(|join| join.may_drop_repeats());
        repeating.all(|join| self.first.is_some_and(|first| join.stage.live.contains(&first)))
    }

    /// Whether the last join has many results, and the price of its matches includes sorting them.
    fn has_paid_for_sorting(&self) -> bool {
        let last = &self.joins[self.joins.len() - 1];
        self.group.is_none() && last.intersected.is_empty() && last.multiplies()
    }

    fn starting_cost(&self) -> f64 {
        self.joins[0].estimate.matched * if self.is_moved() { EXCHANGE } else { 1.0 }
    }

    fn cost(&self, workers: usize) -> f64 {
        // A recursion uses a replica in many rounds.
        let rounds = if self.query.delta.is_some() { 4.0 } else { 1.0 };
        let building: f64 = self.all_replicas().map(|copied| copied.building_cost(workers)).sum();
        building / rounds + self.running_cost()
    }

    fn running_cost(&self) -> f64 {
        let mut cost = self.starting_cost();
        let mut rows = self.joins[0].estimate.distinct;
        for join in &self.joins[1..] {
            // An earlier intersection or range has left fewer rows than the sequence reckoned with.
            let share = (rows / join.estimate.incoming).min(1.0);
            let searching: f64 = self.replicas(join).map(|copied| search_cost(copied.input)).sum();
            let is_grouped = self.group.is_some() || !join.intersected.is_empty();
            cost += share
                * (join.estimate.incoming * searching
                    + join.estimate.matched * if is_grouped { GROUPED_MATCH } else { EXCHANGE / 2.0 });
            rows = join.estimate.distinct.min(share * join.estimate.matched);
        }
        // Estimates cannot see that matches repeat, but many for each row mostly do.
        let explodes = |join: &Join<'_>| join.estimate.matched > 8.0 * join.estimate.incoming;
        if self.group.is_some() && self.joins[1..].iter().any(explodes) {
            rows /= 2.0;
        }
        cost + rows * if self.ends_in_order() || self.has_paid_for_sorting() { EXCHANGE / 2.0 } else { EXCHANGE }
    }

    /// The running cost if each derivation is passed on.
    fn counting_cost(&self) -> f64 {
        let mut cost = 0.0;
        let mut rows = self.joins[0].estimate.matched;
        for join in &self.joins[1..] {
            cost += rows * self.replicas(join).map(|copied| search_cost(copied.input)).sum::<f64>();
            rows *= join.estimate.matched / join.estimate.incoming.max(f64::MIN_POSITIVE);
            cost += rows * GROUPED_MATCH;
        }
        cost
    }

    /// The `live` variables, from the one that rows are sorted by.
    fn row(&self, live: &BTreeSet<Variable>) -> Vec<Term> {
        let mut row = Vec::from_iter(live);
        row.sort_by_key(|variable| Some(**variable) != self.first);
        if row.is_empty() { vec![Rules::UNIT] } else { row.into_iter().copied().map(Term::Variable).collect() }
    }

    fn lay_out(&self, constants: &[Cell]) -> Plan {
        let query = self.query;
        let first = &self.joins[0].stage;
        let source = &query.inputs[first.input];
        let order = self.index.unwrap_or(&source.scan_order).clone();
        let mut row: Vec<Term> = order.iter().map(|column| source.arguments[*column]).collect();
        let is_taken_whole = first.rest.is_empty() && first.live.len() == row.len() && !self.is_moved();
        let mut steps = Vec::new();
        for (number, join) in self.joins.iter().enumerate().skip(usize::from(is_taken_whole)) {
            let is_last = number + 1 == self.joins.len() && (self.group.is_none() || self.ends_in_order());
            let output = if is_last { query.head.to_vec() } else { self.row(&join.stage.live) };
            let probe = (number > 0).then(|| join.probe(query, self.joins.get(number + 1), &row, self.home, constants));
            let step = step(query, &join.stage, probe, &row, &output, constants);
            let route = match step.projects {
                _ if is_last || number == 0 && self.is_moved() => Route::Owner,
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
            reads_index: self.index.is_some(),
            steps,
            statistics: self.sequence.statistics.clone(),
            running_cost: self.running_cost(),
            intermediate_rows: 0.0,
        }
    }
}

impl Copied<'_> {
    fn building_cost(&self, workers: usize) -> f64 {
        self.input.rows_to_copy(&self.order, self.extent) * (EXCHANGE + price::copy(self.extent, workers))
    }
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
