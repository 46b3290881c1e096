//! Passes that change the rules and leave the model of the shown predicates as it is.

mod best_last;
mod conditions;
mod demand;
mod each_rule;
mod equalities;
mod filters;
mod keys;
mod labels;
mod transitivity;
mod variety;
mod views;

pub use variety::DistinctCounts;

use crate::analysis::Linked;
use crate::analysis::ir::{Pattern, PredicateId, Rule, Rules};
use crate::base::{Fact, Map, Tuning};

/// What the passes know of a run, besides its rules.
pub struct Circumstances<'a> {
    /// The rows of each predicate that takes facts.
    pub sizes: &'a Map<PredicateId, usize>,
    /// It reads all facts, so it is called only if a pass needs it.
    pub count_distinct: &'a dyn Fn() -> DistinctCounts,
    /// The one atom that matters, if the run is for its explanation.
    pub explained: Option<&'a Fact>,
    pub tuning: &'a Tuning,
}

pub struct Rewritten {
    pub rules: Rules,
    /// What has to be computed.
    pub roots: Vec<PredicateId>,
    /// A line for each change, for `check --plan`.
    pub notes: Vec<String>,
}

fn roots(linked: &Linked, run: &Circumstances<'_>) -> Vec<PredicateId> {
    // An explanation reads a predicate with a table mode as it is written, although no rule may any more.
    let is_read = |own: &PredicateId| run.explained.is_some() && linked.relevant.contains(own);
    let moded = (0..linked.rules.predicates.len()).filter(|own| linked.rules.predicates[*own].best.is_some());
    linked.roots().chain(moded.filter(is_read)).collect()
}

/// Only what the planner cannot do without.
pub fn normalise(linked: &Linked, run: &Circumstances<'_>) -> Rewritten {
    let mut rules = linked.rules.clone();
    equalities::substitute_equalities(&mut rules);
    best_last::move_best_last(&mut rules);
    ensure_starts(&mut rules);
    Rewritten { rules, roots: roots(linked, run), notes: Vec::new() }
}

pub fn optimise(linked: &Linked, run: &Circumstances<'_>) -> Rewritten {
    let mut rules = linked.rules.clone();
    let mut notes = Vec::new();
    let roots = roots(linked, run);
    if let Some(atom) = run.explained {
        // An explanation reads the rules as written, and trusts the order in which they decided their atoms.
        demand::restrict_to_reasons(&mut rules, roots[0], atom);
        equalities::substitute_equalities(&mut rules);
    } else {
        equalities::substitute_equalities(&mut rules);
        notes.extend(labels::split_by_labels(&mut rules, &roots));
        notes.extend(transitivity::linearise(&mut rules, &roots));
        notes.extend(demand::restrict(&mut rules, &roots, run.sizes, run.tuning));
        notes.extend(filters::push_filters(&mut rules, &roots, run));
    }
    best_last::move_best_last(&mut rules);
    conditions::extract_conditions(&mut rules, &roots);
    notes.extend(keys::store_computed_keys(&mut rules, &roots));
    ensure_starts(&mut rules);
    views::extract_views(&mut rules, &roots);
    Rewritten { rules, roots, notes }
}

/// Gives each rule without a positive goal one to start from.
fn ensure_starts(rules: &mut Rules) {
    let lacks_start = |rule: &&mut Rule| rule.goals().all(|goal| goal.negated);
    for rule in rules.rules.iter_mut().filter(lacks_start) {
        rule.body.push(Pattern::new(Rules::TRUE, Vec::new()).positive());
    }
}
