//! Plans that leave rows where they are, and look their partners up in replicated indexes.
//!
//! They need no sorting or exchange between joins, and keep rows grouped by a variable of the head.
//! A lookup can also intersect several indexes, which makes cyclic bodies worst-case optimal, or
//! read only a range. The price is a copy of each index in each process.

use std::collections::BTreeSet;

use super::frame::step;
use super::limits::limits;
use super::merges::EXCHANGE;
use super::order::{Estimate, Operation, Sequence};
use super::stages::{Stage, completed, key_columns, stages};
use super::{Input, Plan, Query};
use crate::analysis::ir::{Expression, Rules, Term, Variable, variables_of};
use crate::base::Tuning;
use crate::dataflow::{Access, Intersected, Job, Limit, Lookup, Operand, Order, Probe, Route, Statistics, Step};
use crate::rows::Cell;

/// In the units of [`EXCHANGE`]: a match in its group, and a row that is copied to a replica.
const GROUPED_MATCH: f64 = 2.0;
const COPY: f64 = 8.0;
/// The matches that a range with two limits is taken to have.
const ROWS_IN_RANGE: f64 = 16.0;

/// A stage, with the later ones that it has taken in.
struct Join<'a> {
    stage: Stage<'a>,
    estimate: Estimate,
    /// The column after the key, if it is intersected or limited.
    next: Option<usize>,
    intersected: Vec<usize>,
    limits: Vec<(bool, Expression)>,
    /// The column of the key whose values the join before has intersected with its own. It comes last in the key.
    narrowing: Option<usize>,
}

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

/// The only column of `input` that is not `bound`, and its variable.
fn only_free(input: &Input<'_>, bound: &BTreeSet<Variable>) -> Option<(usize, Variable)> {
    let mut free = free_columns(input, bound);
    free.next().filter(|_| free.next().is_none() && !input.negated)
}

fn free_columns(input: &Input<'_>, bound: &BTreeSet<Variable>) -> impl Iterator<Item = (usize, Variable)> {
    let variables = input.arguments.iter().enumerate().filter_map(|(column, term)| Some((column, term.variable()?)));
    variables.filter(|(_, variable)| !bound.contains(variable))
}

impl<'a> Join<'a> {
    /// Takes in `later` if it only tests the one variable that this binds.
    fn intersects(&mut self, query: &Query<'_>, later: &Stage<'a>, estimate: Estimate) -> bool {
        let own = only_free(&query.inputs[self.stage.input], &self.stage.bound);
        let theirs = only_free(&query.inputs[later.input], &self.stage.bound);
        let Some(((column, _), _)) = own.zip(theirs).filter(|(own, theirs)| own.1 == theirs.1) else { return false };
        self.next = Some(column);
        self.intersected.push(later.input);
        self.stage.rest.extend(&later.rest);
        self.stage.live.clone_from(&later.live);
        self.estimate.distinct = estimate.distinct;
        self.match_at_most(self.matches_if_intersected(query, column));
        true
    }

    /// Where `later` closes a cycle but also binds variables, this join can still keep only the values that it has.
    fn narrow(&mut self, query: &Query<'_>, later: &mut Self, tuning: &Tuning) {
        let Some((column, variable)) = only_free(&query.inputs[self.stage.input], &self.stage.bound) else { return };
        let input = &query.inputs[later.stage.input];
        let earlier_key = key_columns(input, &self.stage);
        let mut added = key_columns(input, &later.stage);
        added.retain(|column| !earlier_key.contains(column));
        let [theirs] = added[..] else { return };
        let is_cycle = !input.negated && !earlier_key.is_empty() && input.arguments[theirs] == Term::Variable(variable);
        let multiplies = self.estimate.matched >= tuning.narrowed_matches as f64 * self.estimate.incoming;
        if is_cycle && multiplies && self.limits.is_empty() {
            self.next = Some(column);
            self.match_at_most(self.matches_if_intersected(query, column));
            self.estimate.distinct = self.estimate.distinct.min(later.estimate.matched);
            later.estimate.incoming = self.estimate.distinct;
            later.narrowing = Some(theirs);
        }
    }

    /// The smallest list is about as long as the mean one, however long the others are.
    fn matches_if_intersected(&self, query: &Query<'_>, column: usize) -> f64 {
        let Statistics { rows, distinct, .. } = &query.inputs[self.stage.input].statistics;
        let keys = (0..distinct.len()).filter(|other| *other != column).map(|other| distinct[other]);
        2.0 * self.estimate.incoming * (rows / keys.product::<f64>()).max(1.0)
    }

    fn match_at_most(&mut self, rows: f64) {
        self.estimate.matched = self.estimate.matched.min(rows);
        self.estimate.distinct = self.estimate.distinct.min(self.estimate.matched);
    }

    /// Picks the column that the stage's comparisons limit best.
    fn find_limits(&mut self, query: &Query<'_>) {
        let Stage { input, rest, bound, .. } = &self.stage;
        let is_known =
            |(_, value): &(bool, Expression)| value.variables().iter().all(|variable| bound.contains(variable));
        for (column, variable) in Vec::from_iter(free_columns(&query.inputs[*input], bound)) {
            let tests = rest
                .iter()
                .filter_map(|operation| if let Operation::Filter(test) = operation { Some(test) } else { None });
            let found: Vec<(bool, Expression)> =
                tests.flat_map(|test| limits(test, variable)).filter(is_known).collect();
            if [false, true].iter().all(|wanted| found.iter().any(|(is_upper, _)| is_upper == wanted)) {
                self.next = Some(column);
                self.limits = found;
                return self.match_at_most(self.estimate.incoming * ROWS_IN_RANGE);
            }
        }
    }

    fn inputs(&self) -> impl Iterator<Item = usize> {
        std::iter::once(self.stage.input).chain(self.intersected.iter().copied())
    }

    /// An order of `input` that starts with its key, and goes on with `next`.
    fn order(&self, input: &Input<'_>, last_of_key: Option<usize>, next: Option<usize>) -> Order {
        let mut start = key_columns(input, &self.stage);
        start.retain(|column| Some(*column) != last_of_key);
        let any_order = start.len();
        start.extend(last_of_key.into_iter().chain(next));
        let fits = |order: &&Order| {
            order[..any_order].iter().all(|column| start[..any_order].contains(column))
                && order[any_order..].starts_with(&start[any_order..])
        };
        input.indexes.iter().find(fits).cloned().unwrap_or_else(|| completed(&start, input.arguments.len()))
    }

    fn own_order(&self, query: &Query<'_>) -> Order {
        self.order(&query.inputs[self.stage.input], self.narrowing, self.next)
    }

    fn probe(&self, query: &Query<'_>, later: Option<&Self>, row: &[Term], constants: &[Cell]) -> Probe {
        let mut operand = |term: Term| match term {
            Term::Constant(constant) => Operand::Constant(constants[constant]),
            Term::Variable(_) => Operand::Column(row.iter().position(|other| *other == term).expect("a key is live")),
        };
        let key_of = |input: &Input<'_>, order: &Order| -> Vec<Operand> {
            let key = &order[..key_columns(input, &self.stage).len()];
            key.iter().map(|column| operand(input.arguments[*column])).collect()
        };
        let input = &query.inputs[self.stage.input];
        let order = self.own_order(query);
        let key = key_of(input, &order);
        let taken_in = self.intersected.iter().map(|other| (*other, self.order(&query.inputs[*other], None, None)));
        let narrowing = later.filter(|later| later.narrowing.is_some());
        let others = taken_in.chain(narrowing.map(|later| (later.stage.input, later.own_order(query))));
        let keyed = |(input, order)| Intersected { input, key: key_of(&query.inputs[input], &order), order };
        let intersected = others.map(keyed).collect();
        let limits = self
            .limits
            .iter()
            .map(|(is_upper, value)| Limit { is_upper: *is_upper, value: value.map(&mut operand) })
            .collect();
        Probe {
            input: self.stage.input,
            negated: input.negated,
            order,
            key: key.len(),
            first_only: false,
            access: Access::Lookup(Lookup { key, intersected, limits }),
        }
    }
}

impl<'a> Candidate<'a> {
    fn new(query: &Query<'_>, sequence: &Sequence<'a>, tuning: &Tuning) -> Self {
        let mut joins: Vec<Join<'a>> = Vec::new();
        for (stage, estimate) in stages(query, &sequence.operations).into_iter().zip(&sequence.estimates) {
            if !joins
                .get_mut(1..)
                .and_then(<[Join<'a>]>::last_mut)
                .is_some_and(|last| last.intersects(query, &stage, *estimate))
            {
                joins.push(Join {
                    stage,
                    estimate: *estimate,
                    next: None,
                    intersected: Vec::new(),
                    limits: Vec::new(),
                    narrowing: None,
                });
            }
        }
        for join in joins.iter_mut().skip(1).filter(|join| join.intersected.is_empty()) {
            join.find_limits(query);
        }
        for number in 2..joins.len() {
            let (earlier, later) = joins.split_at_mut(number);
            earlier[number - 1].narrow(query, &mut later[0], tuning);
        }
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
