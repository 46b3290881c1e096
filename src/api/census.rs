//! What the rewrites learn of a run's facts.

use crate::analysis::ir::PredicateId;
use crate::base::Map;
use crate::cluster::Peers;
use crate::dataflow::{Sketch, identity};
use crate::engine::batch::Bags;
use crate::rewrite::DistinctCounts;
use crate::rows::Run;

/// Of some rows of some inputs, one for each column.
pub type Sketches = Vec<(PredicateId, Vec<Sketch>)>;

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

pub fn sketch_facts(bags: &Bags) -> Sketches {
    let sketch = |run: &Run| Sketch::of_columns(run.clone(), &identity(run.width()), false);
    bags.iter().filter(|(_, run)| !run.is_empty()).map(|(predicate, run)| (*predicate, sketch(run))).collect()
}

/// From the sketches of every worker.
pub fn count_distinct(shares: Vec<Sketches>) -> DistinctCounts {
    let mut whole: Map<PredicateId, Vec<Sketch>> = Map::default();
    for (predicate, sketches) in shares.into_iter().flatten() {
        let earlier = whole.remove(&predicate).unwrap_or_default();
        whole.insert(predicate, Sketch::merged(sketches, &earlier));
    }
    let distinct = |sketches: Vec<Sketch>| sketches.iter().map(Sketch::distinct).collect();
    whole.into_iter().map(|(predicate, sketches)| (predicate, distinct(sketches))).collect()
}
