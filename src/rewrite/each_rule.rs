//! The loop of the passes that look at one rule at a time.

use crate::analysis::Component;
use crate::analysis::components::components;
use crate::analysis::ir::{PredicateId, Rule, Rules};

/// Keeps only the rules that `roots` depend on, each as `change` leaves it. `change` may add rules of its own.
/// The component that it gets has no rules.
pub fn rewrite_each_rule(
    rules: &mut Rules,
    roots: &[PredicateId],
    mut change: impl FnMut(&mut Rule, &Component, &mut Rules),
) {
    let components = components(rules, roots.iter().copied());
    rules.rules.clear();
    for mut component in components {
        for mut rule in std::mem::take(&mut component.rules) {
            change(&mut rule, &component, rules);
            rules.rules.push(rule);
        }
    }
}
