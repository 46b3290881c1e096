//! The atoms of a live model's predicate, and their changes.

use differential_dataflow::trace::TraceReader;
use timely::dataflow::ProbeHandle;
use timely::progress::frontier::AntichainRef;

use super::facts::has_cells;
use crate::analysis::ir::{PredicateId, Visibility};
use crate::base::Truth;
use crate::dataflow::circuit::NodeId;
use crate::dataflow::traces::{SharedTrace, updates_of};
use crate::dataflow::updates::{Adjustment, Pile, TAIL, Updates, net_effect, sort_and_sum};
use crate::dataflow::{Partitioner, Route, identity};
use crate::engine::nested::{Collections, Output};
use crate::rows::cursor::subtract;
use crate::rows::{Cell, Finder, Run};

/// The values before and after, for each of the runs that a commit returns for a predicate.
pub const TRANSITIONS: [(Truth, Truth); 6] = [
    (Truth::False, Truth::True),
    (Truth::Undefined, Truth::True),
    (Truth::False, Truth::Undefined),
    (Truth::True, Truth::False),
    (Truth::True, Truth::Undefined),
    (Truth::Undefined, Truth::False),
];

/// K and U. Without undefined atoms there is only K.
pub struct Shown(pub Vec<Side>);

/// This worker's share of K or of U.
pub struct Side {
    pub output: Output,
    pub node: NodeId,
    /// With a tail.
    width: usize,
    trace: SharedTrace<u32>,
    /// The updates that sequential commits have found, and the dataflow has yet to.
    ahead: Vec<Cell>,
    finder: Finder,
}

impl Shown {
    pub fn new(collections: &mut Collections<'_, '_, u32>, predicate: PredicateId, probe: &ProbeHandle<u32>) -> Self {
        let sides = 1 + usize::from(collections.shape.three_valued.contains(&predicate));
        let side = |visibility: Visibility| {
            let name = (predicate, visibility);
            let width = collections.width(name);
            let arranged = collections.arrangement(name, &identity(width), Route::Owner);
            let collection = arranged.collection();
            let mut trace = arranged.traced.trace;
            trace.set_physical_compaction(AntichainRef::new(&[]));
            Side {
                node: collection.output(),
                output: Output::new(collection.updates, probe),
                width: width + TAIL,
                trace,
                ahead: Vec::new(),
                finder: Finder::default(),
            }
        };
        Self([Visibility::True, Visibility::Possible].into_iter().take(sides).map(side).collect())
    }

    /// The atoms that made each of the [`TRANSITIONS`] since the last call.
    pub fn take_changes(&self) -> [Run; 6] {
        let [now_known, once_known] = self.0[0].output.take();
        let [now_possible, once_possible] =
            self.0.get(1).map_or([now_known.clone(), once_known.clone()], |side| side.output.take());
        let less = |run: &Run, other: &Run| subtract(run.clone(), [other.clone()]);
        let settled = less(&now_known, &now_possible);
        let doubted = less(&once_known, &once_possible);
        [
            less(&now_known, &settled),
            settled,
            less(&now_possible, &now_known),
            less(&once_known, &doubted),
            doubted,
            less(&once_possible, &once_known),
        ]
    }

    /// The true and the undefined atoms that have the `given` cells.
    pub fn matches(&mut self, given: &[Option<Cell>]) -> [Run; 2] {
        let mut sides = self.0.iter_mut().map(|side| side.matches(given));
        let known = sides.next().unwrap_or_default();
        [known.clone(), subtract(sides.next().unwrap_or_default(), [known])]
    }
}

impl Side {
    /// Takes those of the `updates` of a sequential commit that belong to `worker`.
    pub fn run_ahead(&mut self, updates: &[Cell], partitioner: &Partitioner, worker: usize) {
        let is_own = |update: &&[Cell]| partitioner.owner(&update[..self.width - TAIL]) == worker;
        let own: Vec<Cell> = updates.chunks_exact(self.width).filter(is_own).flatten().copied().collect();
        self.ahead.extend_from_slice(&own);
        self.output.push(self.summed(own));
    }

    /// The dataflow is about to finish `commit`, and to find again what has been reported.
    pub fn catch_up(&mut self, commit: u32) {
        let mut reported = std::mem::take(&mut self.ahead);
        Adjustment { negate: true, ..Adjustment::default() }.apply(&mut reported, self.width);
        self.output.push(self.summed(reported));
        self.trace.set_logical_compaction(AntichainRef::new(&[commit]));
    }

    fn summed(&self, mut updates: Vec<Cell>) -> Updates {
        sort_and_sum(&mut updates, self.width);
        Updates::with_tails(Run::from_cells(&updates, self.width))
    }

    fn matches(&mut self, given: &[Option<Cell>]) -> Run {
        let batches = updates_of(&self.trace);
        let found = self.finder.find(batches.iter().map(|batch| batch.run.clone()).collect(), given);
        let mut pile = Pile::default();
        for (run, batch) in found.into_iter().zip(batches) {
            pile.push(Updates { run, ..batch });
        }
        let ahead = self.ahead.chunks_exact(self.width).filter(|update| has_cells(update, given));
        pile.push(self.summed(ahead.flatten().copied().collect()));
        net_effect(pile.sum())[0].clone()
    }
}
