//! Goals that share no variable with the rest of their rule only have to hold once.

use super::each_rule::rewrite_each_rule;
use crate::analysis::ir::{Literal, Pattern, PredicateId, Role, Rule, Rules, Variable, variables_of};
use crate::base::Set;

/// Moves each such group on earlier predicates out of a recursive rule, to an atom without arguments.
pub fn extract_conditions(rules: &mut Rules, roots: &[PredicateId]) {
    rewrite_each_rule(rules, roots, |rule, component, rules| {
        let is_recursive = |literal: &Literal| literal.goal().is_some_and(|goal| component.is_inner(goal));
        if !rule.body.iter().any(is_recursive) {
            return;
        }
        for group in detached_groups(rule).into_iter().filter(|group| !group.iter().any(is_recursive)) {
            rule.body.retain(|literal| !group.contains(literal));
            let head = Pattern::new(rules.add_helper(rule.head.predicate, 0, Role::Helper), Vec::new());
            rule.body.push(head.clone().positive());
            rules.rules.push(Rule { head, body: group, origin: rule.origin.clone() });
        }
    });
}

/// The groups of several literals that variables link to each other, and not to the head.
fn detached_groups(rule: &Rule) -> Vec<Vec<Literal>> {
    let mut groups: Vec<(Set<Variable>, Vec<Literal>)> = Vec::new();
    for literal in &rule.body {
        let mut variables: Set<Variable> = literal.variables().into_iter().collect();
        let linked: Vec<_> = groups.extract_if(.., |(own, _)| !own.is_disjoint(&variables)).collect();
        let mut literals = Vec::new();
        for (own, members) in linked {
            variables.extend(own);
            literals.extend(members);
        }
        literals.push(literal.clone());
        groups.push((variables, literals));
    }
    groups.retain(|(own, literals)| {
        literals.len() > 1 && !variables_of(&rule.head.arguments).any(|variable| own.contains(&variable))
    });
    groups.into_iter().map(|(_, literals)| literals).collect()
}
