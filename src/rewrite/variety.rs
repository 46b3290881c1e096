//! About how many values each column of a predicate can take, going by the facts that they come from.

use std::collections::BTreeSet;

use crate::analysis::ir::{Predicate, PredicateId, Role, Rule, Rules, Term};
use crate::base::Map;

/// For each predicate that has facts, the distinct values of each column.
pub type DistinctCounts = Map<PredicateId, Vec<f64>>;

pub type Column = (PredicateId, usize);

/// A column has as many values as the richest of its rules gives it, and a variable as its poorest goal.
/// Values that are computed have no bound.
pub struct Variety(Vec<Vec<f64>>);

impl Variety {
    pub fn new(rules: &Rules, facts: &DistinctCounts) -> Self {
        let start = |(id, predicate): (PredicateId, &Predicate)| {
            let count = if matches!(predicate.role, Role::Aggregate(_)) { f64::INFINITY } else { 0.0 };
            facts.get(&id).cloned().unwrap_or_else(|| vec![count; predicate.width])
        };
        let mut variety = Self(rules.predicates.iter().enumerate().map(start).collect());
        let mut users = vec![Vec::new(); rules.predicates.len()];
        for (number, rule) in rules.rules.iter().enumerate() {
            for goal in rule.goals() {
                users[goal.pattern.predicate].push(number);
            }
        }
        let mut pending: BTreeSet<usize> = (0..rules.rules.len()).collect();
        while let Some(number) = pending.pop_first() {
            let rule = &rules.rules[number];
            if variety.widen_head(rule) {
                pending.extend(&users[rule.head.predicate]);
            }
        }
        variety
    }

    /// Returns whether that changed anything.
    fn widen_head(&mut self, rule: &Rule) -> bool {
        let mut has_changed = false;
        for (column, term) in rule.head.arguments.iter().enumerate() {
            let count = self.of_term(*term, rule);
            let known = &mut self.0[rule.head.predicate][column];
            has_changed |= count > *known;
            *known = known.max(count);
        }
        has_changed
    }

    fn of_term(&self, term: Term, rule: &Rule) -> f64 {
        if term.variable().is_none() {
            return 1.0;
        }
        let positive = rule.positive_goals();
        let columns = positive.flat_map(|goal| goal.pattern.arguments.iter().zip(&self.0[goal.pattern.predicate]));
        columns.filter(|(own, _)| **own == term).map(|(_, count)| *count).fold(f64::INFINITY, f64::min)
    }

    /// The most of the values of `whole` that `part` can have too. It is 1 where that is not known.
    pub fn share(&self, part: Column, whole: Column) -> f64 {
        let [part, whole] = [part, whole].map(|(predicate, column)| self.0[predicate][column]);
        if part < whole && whole.is_finite() { part / whole } else { 1.0 }
    }
}
