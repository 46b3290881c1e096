//! Finding the hubs of a run: values with too many matches in some join for one worker, however few rows they have.

use std::collections::{BTreeMap, BTreeSet};

use super::Survey;
use crate::analysis::Component;
use crate::analysis::ir::{Goal, Pattern, PredicateId, Rule, Term, Variable, variables_of};
use crate::base::Map;
use crate::dataflow::sample::{Frequencies, Sample, hubs};
use crate::plan::Form;
use crate::rows::Cell;

/// A predicate and one of its columns.
type Place = (PredicateId, usize);
/// The columns of facts whose values one goal has.
type Origins = BTreeSet<Place>;

/// A table with this many times fewer rows than `Tuning::heavy_rows` can still have a hub.
const SMALL_TABLE_RATIO: usize = 32;
/// Each goal is compared with all others, so longer bodies are left out.
const MOST_GOALS: usize = 32;
/// A wide program could lead each goal through all its predicates.
const MOST_ORIGINS: usize = 64;

/// The hubs of each join that has some, with its tables.
pub fn find_hubs(survey: &Survey<'_>) -> Vec<(Vec<Cell>, BTreeSet<PredicateId>)> {
    let Survey { sizes, tuning, peers, .. } = survey;
    let joins = multiplying_joins(survey);
    let tables_of = |join: &Vec<Origins>| BTreeSet::from_iter(join.iter().flatten().map(|(table, _)| *table));
    let tables: BTreeSet<PredicateId> = joins.iter().flat_map(tables_of).collect();
    if tables.is_empty() {
        return Vec::new();
    }
    let sample =
        |table: PredicateId| Sample::for_joins(&survey.runs(table), survey.width(table), sizes[&table], tuning);
    let everyone = peers.all_gather(BTreeMap::from_iter(tables.into_iter().map(|table| (table, sample(table)))));
    let mut frequencies = BTreeMap::new();
    for origins in joins.iter().flatten() {
        let columns = origins.iter().flat_map(|(table, column)| everyone.iter().map(|own| (&own[table], *column)));
        frequencies.entry(origins).or_insert_with(|| Frequencies::of(columns));
    }
    let of_join = |join: &Vec<Origins>| {
        let goals = Vec::from_iter(join.iter().map(|goal| &frequencies[goal]));
        (hubs(&goals, survey.workers(), tuning), tables_of(join))
    };
    joins.iter().map(of_join).filter(|(hubs, _)| !hubs.is_empty()).collect()
}

/// For each variable with several goals that may have many rows for one value of it, where those goals get its values.
fn multiplying_joins(survey: &Survey<'_>) -> BTreeSet<Vec<Origins>> {
    let rows = |table: PredicateId| survey.sizes.get(&table).copied().unwrap_or(0);
    let is_large = |table: PredicateId| rows(table) > survey.tuning.heavy_rows / SMALL_TABLE_RATIO;
    let mut joins = BTreeSet::new();
    if !survey.sizes.keys().copied().any(is_large) {
        return joins;
    }
    let mut copies: Map<PredicateId, Vec<&Rule>> = Map::default();
    for rule in survey.rules().filter(|rule| rule.positive_goals().count() == 1) {
        copies.entry(rule.head.predicate).or_default().push(rule);
    }
    let mut large_origins: Map<Place, Origins> = Map::default();
    for (component, form) in &survey.schedule.components {
        let replica_cells = if *form == Form::Nested { 0 } else { survey.replica_cells };
        let fits = |(table, _): &Place| rows(*table) * survey.width(*table) <= replica_cells;
        for rule in &component.rules {
            for (variable, places) in branching_variables(rule, component) {
                let mut goals = Vec::new();
                for place in places {
                    let found = || origins(&copies, place).into_iter().filter(|(table, _)| is_large(*table)).collect();
                    goals.push(large_origins.entry(place).or_insert_with(found).clone());
                }
                goals.retain(|origins| !origins.is_empty());
                // Lookups keep rows with the owner of a variable of the head, so only such a variable can crowd them.
                let is_spared =
                    !rule.head.arguments.contains(&Term::Variable(variable)) && goals.iter().flatten().all(fits);
                if goals.len() > 1 && !is_spared {
                    joins.insert(goals);
                }
            }
        }
    }
    joins
}

/// The variables that several goals have beside others that matter, with their places there.
fn branching_variables(rule: &Rule, component: &Component) -> BTreeMap<Variable, Vec<Place>> {
    let mut places: BTreeMap<Variable, Vec<Place>> = BTreeMap::new();
    // An intersection meets few of a hub's matches. What a recursion will make of its facts is not known.
    if (2..=MOST_GOALS).contains(&rule.positive_goals().count()) && !rule.is_cyclic() {
        let settled = rule.positive_goals().filter(|goal| !component.is_inner(goal));
        for (variable, place) in settled.flat_map(|goal| branching_columns(rule, goal)) {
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

/// `place`, and those from which the `copies`, rules of one goal, fill it.
fn origins(copies: &Map<PredicateId, Vec<&Rule>>, place: Place) -> Origins {
    let mut found = Origins::from([place]);
    let mut unfollowed = vec![place];
    while let Some((predicate, column)) = unfollowed.pop().filter(|_| found.len() < MOST_ORIGINS) {
        for rule in copies.get(&predicate).into_iter().flatten() {
            let copied = rule.head.arguments[column];
            let sources = rule.positive_goals().filter_map(|goal| {
                let column = goal.pattern.arguments.iter().position(|term| *term == copied)?;
                Some((goal.pattern.predicate, column))
            });
            unfollowed.extend(sources.filter(|source| found.insert(*source)));
        }
    }
    found
}
