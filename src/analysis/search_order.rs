//! The order in which `why` looks at a rule's literals, once its head is bound.

use super::ir::{Goal, Literal, Rule, Variable, variables_of};
use crate::base::Set;

/// Takes literals in the order written as soon as they are bound. To bind more, it prefers
/// goals that share a variable, and goals that are not recursive, which keeps loops visible.
pub fn search_order(rule: &Rule, is_recursive: impl Fn(&Goal) -> bool) -> Vec<usize> {
    let mut bound: Set<Variable> = variables_of(&rule.head.arguments).collect();
    let mut left: Vec<usize> = (0..rule.body.len()).collect();
    let mut order = Vec::new();
    while !left.is_empty() {
        let is_bound = |variable: Variable| bound.contains(&variable);
        let priority = |literal: usize| match &rule.body[literal] {
            whole if whole.variables().into_iter().all(is_bound) => Some(0),
            Literal::Comparison(test) => test.assignment(is_bound).map(|_| 0),
            Literal::Goal(goal) if goal.negated => None,
            Literal::Goal(goal) => {
                let is_apart = !variables_of(&goal.pattern.arguments).any(is_bound);
                Some(1 + 2 * u8::from(is_apart) + u8::from(is_recursive(goal)))
            }
        };
        let ready = left.iter().enumerate().filter_map(|(position, literal)| Some((priority(*literal)?, position)));
        let (_, position) = ready.min().expect("the rule is safe");
        let literal = left.remove(position);
        bound.extend(rule.body[literal].variables());
        order.push(literal);
    }
    order
}
