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

pub fn is_home(input: &Input<'_>, column: usize, home: Option<Variable>) -> bool {
    home.is_some() && input.arguments[column].variable() == home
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

    /// Whether rows have several matches each, so that results may well repeat.
    pub fn multiplies(&self) -> bool {
        self.estimate.matched > 2.0 * self.estimate.incoming
    }

    /// Intersections and ranges do not look for repeats.
    pub fn may_drop_repeats(&self) -> bool {
        self.multiplies() && self.next.is_none()
    }

    /// The inputs that it looks up, its own first, each with the order of its index.
    pub fn indexes(&self, query: &Query<'_>, home: Option<Variable>) -> impl Iterator<Item = (usize, Order)> {
        let own = (self.stage.input, self.order(&query.inputs[self.stage.input], home, self.narrowing, self.next));
        let taken_in = move |other: &usize| (*other, self.order(&query.inputs[*other], home, None, None));
        std::iter::once(own).chain(self.intersected.iter().map(taken_in))
    }

    /// An order of `input` that starts with its key, and goes on with `next`. A key starts with `home` if it may.
    fn order(
        &self,
        input: &Input<'_>,
        home: Option<Variable>,
        last_of_key: Option<usize>,
        next: Option<usize>,
    ) -> Order {
        let mut start = key_columns(input, &self.stage);
        start.retain(|column| Some(*column) != last_of_key);
        start.sort_by_key(|column| !is_home(input, *column, home));
        let any_order = start.len();
        start.extend(last_of_key.into_iter().chain(next));
        let fits = |order: &&Order| {
            order[..any_order].iter().all(|column| start[..any_order].contains(column))
                && order[any_order..].starts_with(&start[any_order..])
        };
        let existing = input.indexes.iter().filter(fits).min_by_key(|order| !is_home(input, order[0], home));
        existing.cloned().unwrap_or_else(|| completed(&start, input.arguments.len()))
    }

    /// With a `home`, the keys that start with it read only shares.
    pub fn probe(
        &self,
        query: &Query<'_>,
        later: Option<&Self>,
        row: &[Term],
        home: Option<Variable>,
        constants: &[Cell],
    ) -> Probe {
        let column_of = |term: Term| row.iter().position(|other| *other == term);
        let mut operand = |term: Term| match term {
            Term::Constant(constant) => Operand::Constant(constants[constant]),
            Term::Variable(_) => Operand::Column(column_of(term).expect("a key is live")),
        };
        let keyed = |(number, order): (usize, Order)| {
            let input = &query.inputs[number];
            let key = &order[..key_columns(input, &self.stage).len()];
            Intersected {
                input: number,
                key: key.iter().map(|column| operand(input.arguments[*column])).collect(),
                order,
            }
        };
        let narrowing = later.filter(|later| later.narrowing.is_some());
        let narrowed_by = narrowing.and_then(|later| later.indexes(query, home).next());
        let mut intersected: Vec<Intersected> = self.indexes(query, home).chain(narrowed_by).map(keyed).collect();
        let reads_shares = intersected.iter().any(|index| is_home(&query.inputs[index.input], index.order[0], home));
        let home = home.filter(|_| reads_shares).and_then(|home| column_of(Term::Variable(home)));
        let Intersected { input, order, key } = intersected.remove(0);
        let limits = self
            .limits
            .iter()
            .map(|(is_upper, value)| Limit { is_upper: *is_upper, value: value.map(&mut operand) })
            .collect();
        Probe {
            input,
            negated: query.inputs[input].negated,
            order,
            key: key.len(),
            first_only: false,
            access: Access::Lookup(Lookup { key, intersected, limits, home }),
        }
    }
}
