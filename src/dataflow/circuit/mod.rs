//! The operators of a dataflow on updates, as a graph that one worker can follow by itself.
//!
//! A time costs the dataflow several steps of every operator in its loop, however few updates it has. For a small
//! commit, [`Sequential`] finds the same updates one by one. It only reads the arrangements, which then lag behind.

mod copy;
mod overlay;
mod presence;
mod sequential;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use differential_dataflow::trace::TraceReader;
use timely::progress::frontier::AntichainRef;

use overlay::Batches;
pub use sequential::{Outputs, Sequential};

use super::Step;
use super::traces::{Consulted, SharedTrace, updates_of};
use super::updates::{Adjustment, Clock, Updates};
use crate::base::Map;

pub type NodeId = usize;

/// Cloning shares it. Dropping it lets go of the arrangements.
#[derive(Clone, Default)]
pub struct Circuit(Rc<RefCell<Graph>>);

#[derive(Default)]
struct Graph {
    nodes: Vec<Node>,
    /// The first node of each loop, by its address.
    loops: Map<Vec<usize>, NodeId>,
    /// Of the arrangements that operators read.
    traces: BTreeMap<NodeId, Box<dyn Trace>>,
    /// The first that the dataflow has not finished.
    commit: u32,
}

struct Node {
    operator: Operator,
    /// The first node of each loop that it is in, from the outside in.
    loops: Vec<NodeId>,
    /// Those that take its updates.
    consumers: Vec<NodeId>,
    /// Of an arrangement, one for each length of key that it is read by.
    readings: Vec<Reading>,
}

#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub key: usize,
    /// Of a row without its tail.
    pub width: usize,
    /// Whether each worker has all the rows of a key that is spread.
    pub is_copied: bool,
}

pub(super) enum Operator {
    /// Hands on what it gets.
    Pass,
    Scan(Box<Step>, Adjustment),
    Arrange,
    Join {
        sides: [NodeId; 2],
        step: Box<Step>,
        adjustment: Adjustment,
    },
    Delta {
        copies: Vec<Consulted<NodeId>>,
        steps: Vec<Step>,
        adjustment: Adjustment,
    },
    Distinct {
        counts: NodeId,
    },
    /// Its updates are the result.
    Output,
    /// Only the dataflow can run it.
    Opaque,
}

trait Trace {
    fn batches(&self) -> Vec<Updates>;
    fn forget_before(&mut self, commit: u32);
}

impl<T: Clock> Trace for SharedTrace<T> {
    fn batches(&self) -> Vec<Updates> {
        updates_of(self)
    }

    fn forget_before(&mut self, commit: u32) {
        self.set_logical_compaction(AntichainRef::new(&[T::from_cells([commit, 0, 0])]));
    }
}

impl Circuit {
    /// Adds a node in the scope at `address`, whose first part is the dataflow.
    pub(super) fn add(&self, operator: Operator, address: &[usize], producers: &[NodeId]) -> NodeId {
        let Graph { nodes, loops, .. } = &mut *self.0.borrow_mut();
        let id = nodes.len();
        let loops = (2..=address.len()).map(|length| *loops.entry(address[..length].to_vec()).or_insert(id)).collect();
        nodes.push(Node { operator, loops, consumers: Vec::new(), readings: Vec::new() });
        for producer in producers {
            nodes[*producer].consumers.push(id);
        }
        id
    }

    pub(super) fn connect(&self, producer: NodeId, consumer: NodeId) {
        self.0.borrow_mut().nodes[producer].consumers.push(consumer);
    }

    /// Notes that an operator reads the arrangement `node`.
    pub(super) fn note<T: Clock>(&self, node: NodeId, reading: Reading, trace: &SharedTrace<T>) {
        let Graph { nodes, traces, .. } = &mut *self.0.borrow_mut();
        let readings = &mut nodes[node].readings;
        if readings.iter().all(|known| known.key != reading.key) {
            readings.push(reading);
        }
        traces.entry(node).or_insert_with(|| {
            let mut trace = trace.clone();
            trace.set_physical_compaction(AntichainRef::new(&[]));
            Box::new(trace)
        });
    }

    /// Lets the arrangements sum up the commits before `commit`.
    pub fn forget_before(&self, commit: u32) {
        let graph = &mut *self.0.borrow_mut();
        graph.commit = commit;
        for trace in graph.traces.values_mut() {
            trace.forget_before(commit);
        }
    }

    /// This worker's share of the arrangements.
    pub fn batches(&self) -> Batches {
        self.0.borrow().traces.iter().map(|(node, trace)| (*node, trace.batches())).collect()
    }
}
