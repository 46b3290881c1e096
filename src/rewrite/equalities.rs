//! Equalities between variables and constants.

use crate::analysis::ir::{Literal, Rule, Term};
use crate::syntax::ast::Comparator;

/// Turns `X = Y` and `X = a` into shared variables and constants, which joins use as keys.
pub fn substitute_equalities(rule: &mut Rule) {
    let alias = |literal: &Literal| {
        let test = literal.comparison().filter(|test| test.op == Comparator::Equal)?;
        let (left, right) = (test.left.leaf()?, test.right.leaf()?);
        // Variables sort before constants.
        left.min(right).variable().map(|_| (left.min(right), left.max(right)))
    };
    while let Some((position, (from, to))) =
        rule.body.iter().enumerate().find_map(|(position, literal)| Some((position, alias(literal)?)))
    {
        let mut change = |term: Term| if term == from { to } else { term };
        rule.body.remove(position);
        rule.body.iter_mut().for_each(|literal| literal.substitute(&mut change));
        rule.head.arguments.iter_mut().for_each(|term| *term = change(*term));
    }
}
