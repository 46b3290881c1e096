//! Equalities between variables and constants.

use crate::analysis::ir::{Literal, Rule, Rules, Term};
use crate::syntax::ast::Comparator;

/// Turns `X = Y` and `X = a` into shared variables and constants, which joins use as keys.
pub fn substitute_equalities(rules: &mut Rules) {
    for rule in &mut rules.rules {
        while let Some((from, to)) = take_alias(rule) {
            let mut change = |term: Term| if term == from { to } else { term };
            for literal in &mut rule.body {
                literal.substitute(&mut change);
            }
            for term in &mut rule.head.arguments {
                *term = change(*term);
            }
        }
    }
}

fn take_alias(rule: &mut Rule) -> Option<(Term, Term)> {
    let position = rule.body.iter().position(|literal| alias(literal).is_some())?;
    alias(&rule.body.remove(position))
}

/// A variable, and the term that `literal` makes it equal to.
fn alias(literal: &Literal) -> Option<(Term, Term)> {
    let test = literal.comparison().filter(|test| test.op == Comparator::Equal)?;
    let (left, right) = (test.left.leaf()?, test.right.leaf()?);
    // Variables sort before constants.
    left.min(right).variable().map(|_| (left.min(right), left.max(right)))
}
