//! Finding the hubs of a component: values with too many matches in some join for one worker, however few rows they have.

use std::collections::{BTreeMap, BTreeSet};

use super::survey::{Origins, Place, Survey};
use crate::analysis::Component;
use crate::analysis::ir::{Goal, Pattern, Rule, Term, Variable, variables_of};
use crate::dataflow::Density;
use crate::dataflow::skew::hubs;
use crate::rows::Cell;

/// A table with this many times fewer rows than `Tuning::heavy_rows` can still have a hub.
const SMALL_TABLE_RATIO: usize = 32;
/// Each goal is compared with all others, so longer bodies are left out.
const MOST_GOALS: usize = 32;

/// For each variable with several goals that may have many rows for one value of it, where those goals get its values.
pub struct Joins(BTreeSet<Vec<Origins>>);

impl Joins {
    pub fn new(survey: &Survey<'_>, component: &Component, is_nested: bool) -> Self {
        let fewest_rows = survey.job.tuning().heavy_rows / SMALL_TABLE_RATIO;
        let mut joins = BTreeSet::new();
        if survey.total_rows() <= fewest_rows {
            return Self(joins);
        }
        let replica_cells = if is_nested { 0 } else { survey.job.budget.replica_cells };
        let fits = |place: &Place| survey.rows(*place) * survey.rules.predicates[place.0].width <= replica_cells;
        let large_origins = |place: Place| {
            let mut origins = survey.origins([place]);
            origins.retain(|origin| survey.rows(*origin) > fewest_rows);
            (!origins.is_empty()).then_some(origins)
        };
        for rule in &component.rules {
            for (variable, places) in branching_variables(rule, component) {
                let goals = Vec::from_iter(places.into_iter().filter_map(large_origins));
                // Lookups keep rows with the owner of a variable of the head, so only such a variable can crowd them.
                let is_spared =
                    !rule.head.arguments.contains(&Term::Variable(variable)) && goals.iter().flatten().all(fits);
                if goals.len() > 1 && !is_spared {
                    joins.insert(goals);
                }
            }
        }
        Self(joins)
    }

    /// Those that must be sampled.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.0.iter().flatten().flatten().copied()
    }

    pub fn hubs(&self, survey: &Survey<'_>) -> Vec<Cell> {
        let mut frequencies = BTreeMap::new();
        for origins in self.0.iter().flatten() {
            frequencies.entry(origins).or_insert_with(|| survey.frequencies(origins, Density::Matches));
        }
        let of_join = |join: &Vec<Origins>| {
            let goals = Vec::from_iter(join.iter().map(|goal| &frequencies[goal]));
            hubs(&goals, survey.job.total_workers(), survey.job.tuning())
        };
        self.0.iter().flat_map(of_join).collect()
    }
}

/// The variables that several goals have beside others that matter, with their places there.
fn branching_variables(rule: &Rule, component: &Component) -> BTreeMap<Variable, Vec<Place>> {
    let mut places: BTreeMap<Variable, Vec<Place>> = BTreeMap::new();
    // An intersection meets few of a hub's matches. What a recursion will make of its facts is not known.
    if (2..=MOST_GOALS).contains(&rule.positive_goals().count()) && !rule.is_cyclic() {
        let finished = rule.positive_goals().filter(|goal| !component.is_inner(goal));
        for (variable, place) in finished.flat_map(|goal| branching_columns(rule, goal)) {
            places.entry(variable).or_default().push(place);
        }
    }
    places.retain(|_, places| places.len() > 1);
    places
}

/// The variables of `goal` that leave another one free, which the rest of `rule` uses. Each comes with its place.
fn branching_columns(rule: &Rule, goal: &Goal) -> Vec<(Variable, Place)> {
    let has = |pattern: &Pattern, variable: Variable| pattern.arguments.contains(&Term::Variable(variable));
    let others = || rule.goals().filter(|other| !std::ptr::eq(*other, goal));
    let is_used = |variable: Variable| {
        has(&rule.head, variable)
            || others().any(|other| has(&other.pattern, variable))
            || rule.comparisons().any(|test| test.variables().contains(&variable))
    };
    let leaves_free = |key: Variable, free: Variable| {
        let has_both = |other: &Goal| !other.negated && has(&other.pattern, key) && has(&other.pattern, free);
        key != free && is_used(free) && !others().any(has_both)
    };
    let arguments = &goal.pattern.arguments;
    let keys = arguments.iter().enumerate().filter_map(|(column, term)| Some((term.variable()?, column)));
    let branching =
        BTreeMap::from_iter(keys.filter(|(key, _)| variables_of(arguments).any(|free| leaves_free(*key, free))));
    branching.into_iter().map(|(key, column)| (key, (goal.pattern.predicate, column))).collect()
}
