//! What demand needs to know of each predicate.

use crate::analysis::Component;
use crate::analysis::components::components;
use crate::analysis::ir::{Goal, PredicateId, Role, Rule, Rules, Visibility};
use crate::base::Map;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It and all below it take about as long to compute as to read, so they are never restricted.
    Cheap,
    /// Two-valued, and negates only cheap predicates. It can be computed together with demand.
    Monotone,
    /// Demand must not depend on it, since that could make demand undefined.
    Other,
}

#[derive(Clone)]
pub struct Profile {
    pub kind: Kind,
    pub rules: Vec<Rule>,
    /// `None` for plain facts.
    pub component: Option<usize>,
    pub is_alone: bool,
    /// Whether its component has a table mode, whose rows must all compete.
    pub keeps_best: bool,
    /// The rows of the largest input that it depends on.
    pub largest_input: usize,
    is_two_valued: bool,
}

pub fn survey(rules: &Rules, roots: &[PredicateId], sizes: &Map<PredicateId, usize>) -> Vec<Profile> {
    let of_facts = |predicate: PredicateId| Profile {
        kind: Kind::Cheap,
        rules: Vec::new(),
        component: None,
        is_alone: true,
        keeps_best: false,
        largest_input: sizes.get(&predicate).copied().unwrap_or(0),
        is_two_valued: predicate != Rules::UNDEFINED,
    };
    let mut profiles: Vec<Profile> = (0..rules.predicates.len()).map(of_facts).collect();
    for (number, component) in components(rules, roots.iter().copied()).into_iter().enumerate() {
        let shared = Profile { component: Some(number), ..profile(&component, rules, &profiles) };
        for predicate in &component.predicates {
            profiles[*predicate] = shared.clone();
        }
        for rule in component.rules {
            profiles[rule.head.predicate].rules.push(rule);
        }
    }
    profiles
}

fn profile(component: &Component, rules: &Rules, earlier: &[Profile]) -> Profile {
    let inputs = component.inputs(rules);
    let outer_goals = || component.rules.iter().flat_map(Rule::goals).filter(|goal| !component.is_inner(goal));
    let is_two_valued = !component.has_inner_negation
        && outer_goals()
            .all(|goal| goal.visibility != Visibility::Plain || earlier[goal.pattern.predicate].is_two_valued);
    let keeps_monotone = |goal: &Goal| match earlier[goal.pattern.predicate].kind {
        Kind::Cheap => true,
        Kind::Monotone => !goal.negated && goal.visibility == Visibility::Plain,
        Kind::Other => false,
    };
    let is_aggregate = matches!(rules.predicates[component.predicates[0]].role, Role::Aggregate(_));
    let is_cheap = inputs.iter().all(|input| earlier[*input].kind == Kind::Cheap)
        && !component.rules.iter().any(Rule::may_multiply);
    let kind = if is_cheap {
        Kind::Cheap
    } else if is_two_valued && !is_aggregate && !component.keeps_best(rules) && outer_goals().all(keeps_monotone) {
        Kind::Monotone
    } else {
        Kind::Other
    };
    Profile {
        kind,
        rules: Vec::new(),
        component: None,
        keeps_best: component.keeps_best(rules),
        is_alone: component.predicates.len() == 1,
        largest_input: inputs.iter().map(|input| earlier[*input].largest_input).max().unwrap_or(0),
        is_two_valued,
    }
}
