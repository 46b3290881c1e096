//! A guard that filters another input of a recursion does so once, and not in every round.

use std::collections::BTreeSet;

use crate::analysis::Component;
use crate::analysis::ir::{Goal, Pattern, PredicateId, Role, Rule, Rules, Term, Variable, variables_of};
use crate::base::Set;
use crate::rewrite::each_rule::rewrite_each_rule;

/// Where everything is asked for, the recursion then costs what it would without its `guards`.
pub fn fuse_guards(rules: &mut Rules, roots: &[PredicateId], guards: &Set<PredicateId>) -> BTreeSet<String> {
    let mut notes = BTreeSet::new();
    if guards.is_empty() {
        return notes;
    }
    rewrite_each_rule(rules, roots, |rule, component, rules| {
        let Some([guard, partner]) = guard_and_partner(rule, component, guards) else { return };
        let goal = rule.body[partner].goal().expect("a partner is a goal");
        let arguments: Vec<Term> = variables(goal).into_iter().map(Term::Variable).collect();
        let head = Pattern::new(rules.add_helper(goal.pattern.predicate, arguments.len(), Role::Helper), arguments);
        let filtered = &rules.predicates[head.predicate].signature;
        notes.insert(format!(
            "demand: {filtered} is filtered before a recursion, into {}",
            rules.helper_name(head.predicate)
        ));
        let partner = std::mem::replace(&mut rule.body[partner], head.clone().positive());
        let body = vec![partner, rule.body.remove(guard)];
        rules.rules.push(Rule { head, body, origin: rule.origin.clone() });
    });
    notes
}

/// In a recursive rule, the positions of a guard and of a goal that has all of its variables.
/// Both are positive, and on earlier components.
fn guard_and_partner(rule: &Rule, component: &Component, guards: &Set<PredicateId>) -> Option<[usize; 2]> {
    rule.goals().find(|goal| component.is_inner(goal))?;
    let goals = rule.body.iter().enumerate().filter_map(|(position, literal)| Some((position, literal.goal()?)));
    let fixed = goals.filter(|(_, goal)| !goal.negated && !component.is_inner(goal));
    let (guarding, mut others): (Vec<_>, Vec<_>) =
        fixed.partition(|(_, goal)| guards.contains(&goal.pattern.predicate));
    let (position, guard) = guarding.first()?;
    let asked = variables(guard);
    others.retain(|(_, goal)| !asked.is_empty() && asked.is_subset(&variables(goal)));
    Some([*position, others.first()?.0])
}

fn variables(goal: &Goal) -> BTreeSet<Variable> {
    variables_of(&goal.pattern.arguments).collect()
}
