//! Finding the values with too many rows for one worker.

use super::Survey;
use crate::analysis::ir::{PredicateId, Rule, Term};
use crate::base::{Map, Set};
use crate::dataflow::sample::{Frequencies, Sample, heavy_values};
use crate::rows::Cell;

/// Those of one column of facts.
pub struct Frequent {
    pub table: PredicateId,
    pub values: Vec<Cell>,
    /// If not, they have a say only after a heavy value.
    pub may_come_first: bool,
}

pub fn find_frequent(survey: &Survey<'_>) -> Vec<Frequent> {
    let Survey { bags, sizes, tuning, peers, .. } = survey;
    let total: usize = sizes.values().sum();
    let large = Vec::from_iter(bags[0].keys().copied().filter(|table| 16 * sizes[table] >= total));
    let sample = |table: &PredicateId| Sample::of(&survey.runs(*table), survey.width(*table), tuning);
    let everyone: Vec<Vec<Sample>> = peers.all_gather(large.iter().map(sample).collect());
    let mut found = Vec::new();
    for (number, table) in large.into_iter().enumerate() {
        for column in 0..survey.width(table) {
            // Any heavy value slows all exchanges, so a column that is only tested gives none.
            if column > 0 && !survey.rules().any(|rule| may_make_key(rule, table, column)) {
                continue;
            }
            let frequencies = Frequencies::of(everyone.iter().map(|samples| (&samples[number], column)));
            let values = heavy_values(&frequencies, survey.workers(), tuning);
            if !values.is_empty() {
                found.push(Frequent { table, values, may_come_first: may_come_first(survey.rules(), table, column) });
            }
        }
    }
    found
}

/// Whether rows may be partitioned by the values of that column: here, or where rules of one goal copy them.
fn may_come_first<'a>(rules: impl Iterator<Item = &'a Rule>, predicate: PredicateId, column: usize) -> bool {
    let mut readers: Map<PredicateId, Vec<&Rule>> = Map::default();
    for rule in rules {
        for goal in rule.goals() {
            readers.entry(goal.pattern.predicate).or_default().push(rule);
        }
    }
    let mut seen = Set::default();
    let mut places = vec![(predicate, column)];
    while let Some((predicate, column)) = places.pop() {
        if column == 0 {
            return true;
        }
        for rule in readers.get(&predicate).into_iter().flatten().filter(|rule| may_make_key(rule, predicate, column)) {
            let [only] = Vec::from_iter(rule.goals())[..] else { return true };
            let copies = (0..).zip(&rule.head.arguments).filter(|(_, term)| **term == only.pattern.arguments[column]);
            places.extend(copies.map(|(copy, _)| (rule.head.predicate, copy)).filter(|place| seen.insert(*place)));
        }
    }
    false
}

/// Whether `rule` joins on that column of `predicate`, or passes it on to its head.
fn may_make_key(rule: &Rule, predicate: PredicateId, column: usize) -> bool {
    let patterns = || rule.goals().map(|goal| &goal.pattern).chain([&rule.head]);
    let is_shared = |term: Term| patterns().filter(|pattern| pattern.arguments.contains(&term)).count() > 1;
    let own = rule.goals().filter(|goal| goal.pattern.predicate == predicate);
    own.map(|goal| goal.pattern.arguments[column]).any(|term| term.variable().is_some() && is_shared(term))
}
