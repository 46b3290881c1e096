//! Finding recursions that may count without end.

use super::components::components;
use super::ir::{Expression, Literal, Rule, Variable, variables_of};
use super::{Component, Linked};
use crate::base::arithmetic::BinaryOp;
use crate::base::{Diagnostic, Set};

/// A note for each rule that computes new numbers from its own results, with nothing to bound them.
pub fn unbounded_counters(linked: &Linked) -> Vec<Diagnostic> {
    let mut notes = Vec::new();
    for component in components(&linked.rules, linked.shown.values().copied()) {
        let counting = component.rules.iter().filter(|rule| counts(rule, &component));
        for origin in counting.filter_map(|rule| rule.origin.as_ref()) {
            let note = Diagnostic::note("nothing bounds the numbers that this rule computes from its own results");
            notes.push(
                origin.place(note.hint("unless the facts end the recursion, add a comparison such as `N < 100`")),
            );
        }
    }
    notes
}

fn counts(rule: &Rule, component: &Component) -> bool {
    let mut fed_back = Set::default();
    let mut bounded = Set::default();
    for literal in &rule.body {
        match literal {
            Literal::Goal(goal) if goal.negated && component.is_inner(goal) => {}
            Literal::Goal(goal) if component.is_inner(goal) => fed_back.extend(literal.variables()),
            Literal::Comparison(test) if test.binds || test.is_type_test() => {}
            _ => bounded.extend(literal.variables()),
        }
    }
    let mut free: Set<Variable> = &fed_back - &bounded;
    let mut grown = Set::default();
    for _ in rule.comparisons() {
        for equation in rule.comparisons().filter(|test| test.binds) {
            for (target, value) in [(&equation.left, &equation.right), (&equation.right, &equation.left)] {
                let Some(target) = target.leaf().and_then(|term| term.variable()) else { continue };
                if !bounded.contains(&target) && !fed_back.contains(&target) && grows(value, &free, &grown) {
                    free.insert(target);
                    grown.insert(target);
                }
            }
        }
    }
    variables_of(&rule.head.arguments).any(|variable| grown.contains(&variable))
}

fn grows(value: &Expression, free: &Set<Variable>, grown: &Set<Variable>) -> bool {
    match value {
        Expression::Leaf(term) => term.variable().is_some_and(|variable| grown.contains(&variable)),
        Expression::Unary(_, operand) => grows(operand, free, grown),
        Expression::Call(_, operands) => operands.iter().any(|operand| grows(operand, free, grown)),
        Expression::Structure(..) => false,
        Expression::Binary(operator, ..) => {
            matches!(operator.op, BinaryOp::Add | BinaryOp::Subtract | BinaryOp::Multiply)
                && value.variables().iter().any(|variable| free.contains(variable))
        }
    }
}
