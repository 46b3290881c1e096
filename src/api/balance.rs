//! Finding the heavy keys of a run, from its facts and its rules.

use crate::analysis::ir::{PredicateId, Rule, Term};
use crate::base::{Map, Tuning};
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
    let mut heavy = Vec::new();
    for (table, predicate) in large.into_iter().enumerate() {
        let samples: Vec<&Sample> = everyone.iter().map(|samples| &samples[table]).collect();
        for column in 0..schedule.rules.predicates[*predicate].width {
            // Any heavy value slows all exchanges, so a column that is only tested gives none.
            if column == 0 || rules().any(|rule| may_make_key(rule, *predicate, column)) {
                heavy.extend(heavy_values(&samples, column, workers, tuning));
            }
        }
    }
    // All that such a rule derives starts with one value. An aggregate over everything is one of them.
    for rule in rules() {
        if let [Term::Constant(first), rest @ ..] = &rule.head.arguments[..]
            && rest.iter().any(|term| term.variable().is_some())
        {
            heavy.push(constants[*first]);
        }
    }
    heavy
}

/// Whether `rule` joins on that column of `predicate`, or passes it on to its head.
fn may_make_key(rule: &Rule, predicate: PredicateId, column: usize) -> bool {
    let patterns = || rule.goals().map(|goal| &goal.pattern).chain([&rule.head]);
    let is_shared = |term: Term| patterns().filter(|pattern| pattern.arguments.contains(&term)).count() > 1;
    let own = rule.goals().filter(|goal| goal.pattern.predicate == predicate);
    own.map(|goal| goal.pattern.arguments[column]).any(|term| term.variable().is_some() && is_shared(term))
}
