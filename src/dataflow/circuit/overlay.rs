//! An arrangement by one key, with the updates that it has not been given yet.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use super::{Node, NodeId, Reading};
use crate::base::Map;
use crate::dataflow::Partitioner;
use crate::dataflow::updates::{TAIL, Updates, sort_and_sum, tail, tail_cells};
use crate::rows::cursor::seek_in_each;
use crate::rows::{Cell, Cursor};

/// One worker's share of each arrangement that is read.
pub type Batches = BTreeMap<NodeId, Vec<Updates>>;

pub struct Overlays {
    /// Of each worker.
    batches: Vec<Batches>,
    /// By arrangement and length of key.
    made: Map<(NodeId, usize), Overlay>,
    partitioner: Arc<Partitioner>,
}

impl Overlays {
    pub fn new(batches: Vec<Batches>, partitioner: &Arc<Partitioner>) -> Self {
        Self { batches, made: Map::default(), partitioner: Arc::clone(partitioner) }
    }

    pub(super) fn get(&mut self, nodes: &[Node], node: NodeId, key: usize) -> &mut Overlay {
        self.made.entry((node, key)).or_insert_with(|| {
            let reading = nodes[node].readings.iter().find(|reading| reading.key == key);
            Overlay {
                reading: *reading.expect("each operator notes how it reads"),
                shares: self.batches.iter().map(|batches| Share::new(&batches[&node])).collect(),
                groups: HashMap::default(),
                partitioner: Arc::clone(&self.partitioner),
            }
        })
    }
}

/// Times here are in commit 0, since all commits so far count alike.
pub struct Overlay {
    reading: Reading,
    shares: Vec<Share>,
    groups: HashMap<Vec<Cell>, Group, foldhash::fast::RandomState>,
    partitioner: Arc<Partitioner>,
}

/// One worker's batches.
struct Share {
    batches: Vec<Updates>,
    cursors: Vec<Cursor>,
}

impl Share {
    fn new(batches: &[Updates]) -> Self {
        Self {
            batches: batches.to_vec(),
            cursors: batches.iter().map(|batch| Cursor::new(batch.run.clone())).collect(),
        }
    }

    /// Visits the rows with `key`, in slices, each with its batch.
    fn visit(&mut self, key: &[Cell], mut visit: impl FnMut(&[Cell], &Updates)) {
        seek_in_each(&mut self.cursors, key);
        for (cursor, batch) in self.cursors.iter_mut().zip(&self.batches) {
            cursor.visit_next(key, |rows| visit(rows, batch));
        }
    }
}

/// The updates with one key.
#[derive(Default)]
struct Group {
    rows: Vec<Cell>,
    /// Whether those of the batches are among them.
    is_whole: bool,
    is_summed: bool,
}

impl Overlay {
    /// With the tail.
    pub fn width(&self) -> usize {
        self.reading.width + TAIL
    }

    pub fn insert(&mut self, updates: &[Cell]) {
        for update in updates.chunks_exact(self.width()) {
            let group = self.groups.entry_ref(&update[..self.reading.key]).or_default();
            group.rows.extend_from_slice(update);
            group.is_summed = false;
        }
    }

    /// The sorted updates with `key`. `None` if the batches have more than `most` of them.
    pub fn get(&mut self, key: &[Cell], most: usize) -> Option<&[Cell]> {
        let Self { reading: Reading { width, is_copied, .. }, shares, partitioner, .. } = self;
        let group = self.groups.entry_ref(key).or_default();
        if !std::mem::replace(&mut group.is_whole, true) {
            // A whole row has an owner even if it is spread, and only one copy of it must be read.
            let holders = if !partitioner.is_spread(key) || key.len() == *width {
                partitioner.owner(key)..partitioner.owner(key) + 1
            } else if *is_copied {
                0..1
            } else {
                0..shares.len()
            };
            let mut found = 0;
            for share in &mut shares[holders] {
                share.visit(key, |rows, Updates { run, shared }| {
                    found += rows.len() / run.width();
                    for row in rows.chunks_exact(run.width()).take_while(|_| found <= most) {
                        let ([_, outer, inner], difference) = shared.unwrap_or_else(|| tail(row));
                        group.rows.extend_from_slice(&row[..*width]);
                        group.rows.extend_from_slice(&tail_cells(([0, outer, inner], difference)));
                    }
                });
            }
            if found > most {
                return None;
            }
        }
        if !std::mem::replace(&mut group.is_summed, true) {
            sort_and_sum(&mut group.rows, *width + TAIL);
        }
        Some(&group.rows)
    }
}
