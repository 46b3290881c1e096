//! Following updates through a circuit on one worker, in the order of their times.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::copy::OverlaidCopy;
use super::overlay::{Batches, Overlays};
use super::presence::Presence;
use super::{Circuit, Node, NodeId, Operator};
use crate::base::Map;
use crate::dataflow::traces::Consulted;
use crate::dataflow::updates::{Adjustment, TAIL, Time, sort_and_sum, tail, tail_cells};
use crate::dataflow::{DeltaJoin, Horizon, Job, Matches, Step, Transform};
use crate::rows::Cell;
use crate::rows::sort::{Duplicates, sort};

/// Rows with tails, by the output that they reached.
pub type Outputs = BTreeMap<NodeId, Vec<Cell>>;

/// For each loop, where it starts and its round; and then the node. All that a node depends on comes before it.
type Turn = [usize; 5];

/// Reading so many updates of one row counts as a step.
const HISTORY_PER_STEP: usize = 8;

/// Rows with tails, which wait for a node.
struct Waiting {
    node: NodeId,
    time: Time,
    width: usize,
    rows: Vec<Cell>,
}

/// A method that returns `None` has run out of `steps`, or met an opaque node. All this is then of no more use.
pub struct Sequential {
    circuit: Circuit,
    job: Arc<Job>,
    overlays: Overlays,
    /// Of the arrangements that delta joins read.
    copies: Map<NodeId, OverlaidCopy>,
    /// The number of the present commit in those.
    commit: u32,
    transforms: Map<NodeId, Transform>,
    delta_joins: Map<NodeId, DeltaJoin>,
    presence: Presence,
    agenda: BTreeMap<Turn, Waiting>,
    outputs: Outputs,
    /// Updates that may still be read or written.
    steps: usize,
}

impl Sequential {
    pub fn new(circuit: &Circuit, job: &Arc<Job>, batches: Vec<Batches>) -> Self {
        let graph = circuit.0.borrow();
        let mut copies = Map::default();
        for node in &graph.nodes {
            let Operator::Delta { copies: read, .. } = &node.operator else { continue };
            for Consulted { copy, batches, .. } in read {
                copies.entry(*copy).or_insert_with(|| OverlaidCopy::new(batches.get()));
            }
        }
        Self {
            circuit: circuit.clone(),
            job: Arc::clone(job),
            overlays: Overlays::new(batches, &job.partitioner),
            copies,
            commit: graph.commit,
            transforms: Map::default(),
            delta_joins: Map::default(),
            presence: Presence::default(),
            agenda: BTreeMap::new(),
            outputs: BTreeMap::new(),
            steps: 0,
        }
    }

    /// Takes an update for each of some nodes. Returns those of the outputs, and how many of the `steps` it took.
    pub fn run(&mut self, inputs: Vec<(NodeId, Vec<Cell>)>, steps: usize) -> Option<(Outputs, usize)> {
        self.steps = steps;
        self.commit = self.commit.checked_add(1)?;
        let circuit = self.circuit.clone();
        let nodes = &circuit.0.borrow().nodes[..];
        for (node, update) in inputs {
            self.give(nodes, node, &update, update.len())?;
        }
        while let Some((_, Waiting { node, time, width, mut rows })) = self.agenda.pop_first() {
            match nodes[node].operator {
                Operator::Distinct { counts } => rows = self.mend(nodes, [counts, node], time, rows, width)?,
                Operator::Delta { .. } => {
                    self.join_delta(nodes, node, time, &rows, width)?;
                    continue;
                }
                _ => sort_and_sum(&mut rows, width),
            }
            self.arrange(nodes, node, &rows, width)?;
        }
        Some((std::mem::take(&mut self.outputs), steps - self.steps))
    }

    fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps = self.steps.checked_sub(steps)?;
        Some(())
    }

    /// Hands the updates of `producer` to its consumers, other than joins.
    fn give(&mut self, nodes: &[Node], producer: NodeId, updates: &[Cell], width: usize) -> Option<()> {
        for node in nodes[producer].consumers.iter().copied().filter(|_| !updates.is_empty()) {
            match &nodes[node].operator {
                Operator::Pass => self.give(nodes, node, updates, width)?,
                Operator::Scan(step, adjustment) => {
                    let mut results = Vec::new();
                    transform(&mut self.transforms, &self.job, node, step).scan(updates, &mut results);
                    self.finish_step(nodes, node, step, *adjustment, results)?;
                }
                Operator::Arrange | Operator::Delta { .. } | Operator::Distinct { .. } => {
                    self.schedule(nodes, node, updates, width)?
                }
                Operator::Join { .. } => {}
                Operator::Output => self.outputs.entry(node).or_default().extend_from_slice(updates),
                Operator::Opaque => return None,
            }
        }
        Some(())
    }

    fn finish_step(
        &mut self,
        nodes: &[Node],
        node: NodeId,
        step: &Step,
        adjustment: Adjustment,
        mut results: Vec<Cell>,
    ) -> Option<()> {
        let width = step.output.len() + TAIL;
        transform(&mut self.transforms, &self.job, node, step).flush(&mut results);
        adjustment.apply(&mut results, width);
        self.give(nodes, node, &results, width)
    }

    fn schedule(&mut self, nodes: &[Node], node: NodeId, updates: &[Cell], width: usize) -> Option<()> {
        self.spend(updates.len() / width)?;
        for update in updates.chunks_exact(width) {
            let (time, _) = tail(update);
            let turn = match nodes[node].loops[..] {
                [] => [node, 0, 0, 0, 0],
                [outer] => [outer, time[1] as usize, node, 0, 0],
                [outer, inner, ..] => [outer, time[1] as usize, inner, time[2] as usize, node],
            };
            let waiting = self.agenda.entry(turn).or_insert_with(|| Waiting { node, time, width, rows: Vec::new() });
            waiting.rows.extend_from_slice(update);
        }
        Some(())
    }

    /// Left sides join before the updates are in, and right sides after, so a join with itself has each pair once.
    fn arrange(&mut self, nodes: &[Node], node: NodeId, updates: &[Cell], width: usize) -> Option<()> {
        if updates.is_empty() {
            return Some(());
        }
        self.join(nodes, node, 0, updates, width)?;
        for reading in &nodes[node].readings {
            self.overlays.get(nodes, node, reading.key).insert(updates);
        }
        if let Some(copy) = self.copies.get_mut(&node) {
            copy.insert(updates, width, self.commit);
        }
        self.join(nodes, node, 1, updates, width)?;
        self.give(nodes, node, updates, width)
    }

    /// Runs the joins that have `arranged` as their `side`.
    fn join(&mut self, nodes: &[Node], arranged: NodeId, side: usize, updates: &[Cell], width: usize) -> Option<()> {
        for node in nodes[arranged].consumers.iter().copied() {
            let Operator::Join { sides, step, adjustment } = &nodes[node].operator else { continue };
            if sides[side] != arranged {
                continue;
            }
            let key = step.probe.as_ref()?.key;
            let overlay = self.overlays.get(nodes, sides[1 - side], key);
            let other_width = overlay.width();
            let transform = transform(&mut self.transforms, &self.job, node, step);
            let mut results = Vec::new();
            for update in updates.chunks_exact(width) {
                let rows = overlay.get(&update[..key], self.steps)?;
                self.steps = self.steps.checked_sub(1 + rows.len() / other_width)?;
                let matches = Matches { rows, width: other_width, shared: None, are_left: side == 1 };
                transform.join_updates(update, tail(update), matches, &mut results);
            }
            self.finish_step(nodes, node, step, *adjustment, results)?;
        }
        Some(())
    }

    /// Runs the delta join `node` on its `updates` at `time`. Its copies have had their turns up to then.
    fn join_delta(&mut self, nodes: &[Node], node: NodeId, time: Time, updates: &[Cell], width: usize) -> Option<()> {
        let Operator::Delta { copies, steps, adjustment } = &nodes[node].operator else { return None };
        let time = [self.commit, time[1], time[2]];
        let snapshot = |Consulted { copy, is_earlier, .. }: &Consulted<NodeId>| {
            self.copies[copy].snapshot(Horizon { time, is_included: *is_earlier })
        };
        let join = self.delta_joins.entry(node).or_insert_with(|| DeltaJoin::new(&self.job, steps));
        let result_width = steps.last()?.output.len() + TAIL;
        let most_cells = self.steps * result_width;
        let mut results = Vec::new();
        if join.open(&self.job, copies.iter().map(snapshot)) {
            for update in updates.chunks_exact(width) {
                let work = join.join(update, &mut |found| {
                    if results.len() <= most_cells {
                        results.extend_from_slice(found);
                    }
                });
                self.steps = self.steps.checked_sub(work).filter(|_| results.len() <= most_cells)?;
            }
        }
        join.close();
        // Back to commit 0.
        Adjustment { leave: Some(0), ..*adjustment }.apply(&mut results, result_width);
        self.give(nodes, node, &results, result_width)
    }

    /// The updates at `time` that the `rows` of a set need to agree with their counts.
    fn mend(
        &mut self,
        nodes: &[Node],
        [counts, set]: [NodeId; 2],
        time: Time,
        mut rows: Vec<Cell>,
        width: usize,
    ) -> Option<Vec<Cell>> {
        let key = width - TAIL;
        sort(&mut rows, width, Duplicates::Remove);
        let mut rows: Vec<&[Cell]> = rows.chunks_exact(width).map(|row| &row[..key]).collect();
        rows.dedup();
        let mut history = Vec::new();
        let mut now = Vec::new();
        let mut later = Vec::new();
        for row in rows {
            history.clear();
            history.extend(self.overlays.get(nodes, counts, key).get(row, self.steps)?.chunks(width).map(tail));
            let counted = history.len();
            history.extend(self.overlays.get(nodes, set, key).get(row, self.steps)?.chunks(width).map(tail));
            self.spend(history.len() / HISTORY_PER_STEP)?;
            while let Some(change) = self.presence.first_mistake(&history[..counted], &history[counted..]) {
                let updates = if change.0 <= time { &mut now } else { &mut later };
                updates.extend(row.iter().copied().chain(tail_cells(change)));
                if change.0 > time {
                    break;
                }
                history.push(change);
            }
        }
        // By then the counts may have changed, so those rows are only looked at again.
        self.schedule(nodes, set, &later, width)?;
        Some(now)
    }
}

fn transform<'a>(made: &'a mut Map<NodeId, Transform>, job: &Job, node: NodeId, step: &Step) -> &'a mut Transform {
    made.entry(node).or_insert_with(|| Transform::new(job, step, true))
}
