//! What a checkpoint consists of.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::folder::Extent;
use crate::base::findings::Findings;
use crate::base::{Map, Signature, Truth};
use crate::dataflow::Order;

/// All that the model depends on, as names and values. The first is the build.
pub type Key = Vec<(String, String)>;

/// What a run learns from loading its facts.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Start {
    pub supplied: BTreeSet<(Signature, Truth)>,
    /// The rows of each input.
    pub sizes: Map<usize, usize>,
    /// The distinct values in each of its columns, if the rewrites asked.
    pub distinct: Map<usize, Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub start: Start,
    /// On all processes.
    pub workers: usize,
    pub findings: Findings,
    /// Stretches of the dictionary with their shards, each shard's in order.
    pub dictionary: Vec<(usize, Extent)>,
    /// The width and the parts of each.
    pub tables: Vec<(usize, Vec<SavedPart>)>,
    /// Where the engine was.
    pub position: Vec<u8>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SavedPart {
    pub rows: usize,
    /// The same rows in each.
    pub forms: Vec<Form>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Form {
    /// That of an index, or `None` for a bag.
    pub order: Option<Order>,
    /// For each worker.
    pub shares: Vec<Extent>,
}

impl Manifest {
    pub fn parts(&self) -> impl Iterator<Item = &SavedPart> {
        self.tables.iter().flat_map(|(_, parts)| parts)
    }

    pub fn extents(&self) -> impl Iterator<Item = &Extent> {
        let rows = self.parts().flat_map(|part| &part.forms).flat_map(|form| &form.shares);
        rows.chain(self.dictionary.iter().map(|(_, extent)| extent))
    }
}
