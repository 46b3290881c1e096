//! The joins of a plan by lookups. One can intersect several indexes, which makes cyclic bodies worst-case optimal,
//! or read only a range.

use std::collections::BTreeSet;

use super::limits::limits;
use super::order::{Estimate, Operation, Sequence};
use super::stages::{Stage, completed, key_columns, stages};
use super::{Input, Query};
use crate::analysis::ir::{Expression, Term, Variable};
use crate::base::Tuning;
use crate::dataflow::{Access, Intersected, Limit, Lookup, Operand, Order, Probe, Statistics};
use crate::rows::Cell;

/// The matches that a range with two limits is taken to have.
const ROWS_IN_RANGE: f64 = 16.0;

/// A stage, with the later ones that it has taken in.
pub struct Join<'a> {
    pub stage: Stage<'a>,
    pub estimate: Estimate,
    /// The column after the key, if it is intersected or limited.
    next: Option<usize>,
    pub intersected: Vec<usize>,
    limits: Vec<(bool, Expression)>,
    /// The column of the key whose values the join before has intersected with its own. It comes last in the key.
    narrowing: Option<usize>,
}

/// The first is the scan.
pub fn joins<'a>(query: &Query<'_>, sequence: &Sequence<'a>, tuning: &Tuning) -> Vec<Join<'a>> {
    let mut joins: Vec<Join<'a>> = Vec::new();
    for (stage, estimate) in stages(query, &sequence.operations).into_iter().zip(&sequence.estimates) {
        if let [_, .., last] = &mut joins[..]
            && last.intersects(query, &stage, *estimate)
        {
            continue;
        }
        joins.push(Join {
            stage,
            estimate: *estimate,
            next: None,
            intersected: Vec::new(),
            limits: Vec::new(),
            narrowing: None,
        });
    }
    for join in joins.iter_mut().skip(1).filter(|join| join.intersected.is_empty()) {
        join.find_limits(query);
    }
    for number in 2..joins.len() {
        let (earlier, later) = joins.split_at_mut(number);
        earlier[number - 1].narrow(query, &mut later[0], tuning);
    }
    joins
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

    pub fn inputs(&self) -> impl Iterator<Item = usize> {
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

    pub fn probe(&self, query: &Query<'_>, later: Option<&Self>, row: &[Term], constants: &[Cell]) -> Probe {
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
