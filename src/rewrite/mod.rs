//! Passes that change the rules and leave the model of the shown predicates as it is.

mod equalities;
mod views;

use crate::analysis::Linked;
use crate::analysis::ir::{Pattern, Rule, Rules};

/// Without `optimises`, only what the planner cannot do without.
pub fn rewrite(linked: &Linked, optimises: bool) -> Rules {
    let mut rules = linked.rules.clone();
    for rule in &mut rules.rules {
        equalities::substitute_equalities(rule);
        ensure_start(rule);
    }
    if optimises {
        views::extract_views(&mut rules, linked.shown.values().copied());
    }
    rules
}

/// Gives a rule without a positive goal one to start from.
fn ensure_start(rule: &mut Rule) {
    if rule.goals().all(|goal| goal.negated) {
        rule.body.push(Pattern::new(Rules::TRUE, Vec::new()).positive());
    }
}
