//! Finding the heavy keys of a run, from its facts and its rules.

use crate::analysis::ir::{PredicateId, Rules, Term};
use crate::base::{Map, Tuning};
use crate::cluster::Peers;
use crate::dataflow::partition::{heavy_values, sample};
use crate::engine::batch::Bags;
use crate::rows::{Cell, Run};

/// Each input's rows, on all processes.
pub fn count_facts(bags: &[Bags], peers: &Peers) -> Map<PredicateId, usize> {
    let own: Vec<(PredicateId, usize)> =
        bags.iter().flatten().map(|(predicate, run)| (*predicate, run.len())).collect();
    let mut sizes = Map::default();
    for (predicate, rows) in peers.all_gather(own).into_iter().flatten() {
        *sizes.entry(predicate).or_default() += rows;
    }
    sizes
}

/// The same on every process. `bags` has the facts of each local worker.
pub fn heavy_keys(
    bags: &[Bags],
    sizes: &Map<PredicateId, usize>,
    rules: &Rules,
    constants: &[Cell],
    tuning: &Tuning,
    peers: &Peers,
) -> Vec<Cell> {
    let workers = bags.len() * peers.count();
    let total: usize = sizes.values().sum();
    if workers == 1 || total < tuning.heavy_rows {
        return Vec::new();
    }
    let large = bags[0].keys().filter(|predicate| 16 * sizes[predicate] >= total);
    let own: Vec<_> =
        large.map(|predicate| sample(&bags.iter().map(|own| &own[predicate]).collect::<Vec<&Run>>())).collect();
    let everyone = peers.all_gather(own);
    let mut heavy = Vec::new();
    for table in 0..everyone[0].len() {
        let samples: Vec<_> = everyone.iter().map(|samples| samples[table].clone()).collect();
        heavy.extend(heavy_values(&samples, workers, tuning));
    }
    // All that such a rule derives starts with one value. An aggregate over everything is one of them.
    for rule in &rules.rules {
        if let [Term::Constant(first), rest @ ..] = &rule.head.arguments[..]
            && rest.iter().any(|term| term.variable().is_some())
        {
            heavy.push(constants[*first]);
        }
    }
    heavy
}
