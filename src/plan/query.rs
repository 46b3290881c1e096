//! What the planner is given, and what it returns.

use std::sync::Arc;

use crate::analysis::ir::{Comparison, Origin, Term};
use crate::dataflow::{Order, Probe, Statistics, Step};

/// A rule, with what is known about the relation of each goal.
pub struct Query<'a> {
    pub head: &'a [Term],
    pub inputs: Vec<Input<'a>>,
    pub comparisons: Vec<&'a Comparison>,
    /// An input that holds only a round's new rows, in the order of its columns. It comes first.
    pub delta: Option<usize>,
    pub origin: Option<Arc<Origin>>,
}

pub struct Input<'a> {
    pub arguments: &'a [Term],
    pub negated: bool,
    pub statistics: Statistics,
    /// The indexes that exist already.
    pub indexes: Vec<Order>,
    /// The order that is cheapest to read when any will do.
    pub scan_order: Order,
}

/// Reads input `source` with its columns in `order`, and passes the rows through `steps`.
#[derive(Clone)]
pub struct Plan {
    pub source: usize,
    pub order: Order,
    /// If the first step has a probe, the source must be an index.
    pub steps: Vec<Step>,
    /// Estimates for the result.
    pub statistics: Statistics,
}

impl Plan {
    pub fn probes(&self) -> impl Iterator<Item = &Probe> {
        self.steps.iter().filter_map(|step| step.probe.as_ref())
    }

    pub fn reads_index(&self) -> bool {
        self.steps[0].probe.is_some()
    }
}
