//! Finding the heavy keys of a run, from its facts and its rules.

use crate::analysis::ir::{PredicateId, Rule, Term};
use crate::base::{Map, Set, Tuning};
use crate::cluster::Peers;
use crate::dataflow::partition::{Sample, heavy_values};
use crate::engine::batch::Bags;
use crate::plan::Schedule;
use crate::rows::{Cell, Run};

/// The same on every process. `bags` has the facts of each local worker.
pub fn heavy_keys(
    bags: &[Bags],
    sizes: &Map<PredicateId, usize>,
    schedule: &Schedule,
    constants: &[Cell],
    tuning: &Tuning,
    peers: &Peers,
) -> Vec<Cell> {
    let workers = bags.len() * peers.count();
    let total: usize = sizes.values().sum();
    if workers == 1 || total < tuning.heavy_rows {
        return Vec::new();
    }
    let rules = || schedule.components.iter().flat_map(|(component, _)| &component.rules);
    let large: Vec<&PredicateId> = bags[0].keys().filter(|predicate| 16 * sizes[predicate] >= total).collect();
    let sample = |predicate: &PredicateId| {
        let runs: Vec<&Run> = bags.iter().map(|own| &own[predicate]).collect();
        Sample::of(&runs, schedule.rules.predicates[*predicate].width, tuning)
    };
    let everyone: Vec<Vec<Sample>> = peers.all_gather(large.iter().copied().map(sample).collect());
    let mut heavy = Vec::from_iter(rules().filter_map(constant_first).map(|constant| constants[constant]));
    // These have a say only after a heavy value.
    let mut following = Vec::new();
    for (table, predicate) in large.into_iter().enumerate() {
        let samples: Vec<&Sample> = everyone.iter().map(|samples| &samples[table]).collect();
        for column in 0..schedule.rules.predicates[*predicate].width {
            // Any heavy value slows all exchanges, so a column that is only tested gives none.
            if column > 0 && !rules().any(|rule| may_make_key(rule, *predicate, column)) {
                continue;
            }
            let values = heavy_values(&samples, column, workers, tuning);
            if values.is_empty() || may_come_first(rules(), *predicate, column) {
                heavy.extend(values);
            } else {
                following.extend(values);
            }
        }
    }
    if !heavy.is_empty() {
        heavy.extend(following);
    }
    heavy
}

/// All that such a rule derives starts with one value. An aggregate over everything is one of them.
fn constant_first(rule: &Rule) -> Option<usize> {
    let [Term::Constant(first), rest @ ..] = &rule.head.arguments[..] else { return None };
    rest.iter().any(|term| term.variable().is_some()).then_some(*first)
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
