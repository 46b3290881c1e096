//! What the planner is given, and what it returns.

use std::sync::Arc;

use crate::analysis::ir::{Comparison, Origin, Term};
use crate::dataflow::{Access, Intersected, Order, Probe, Shape, Statistics, Step};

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
    /// Whether it may have values that the rule as written never meets.
    pub is_guard: bool,
    /// Whether it gains rows between the runs of this rule.
    pub is_growing: bool,
    pub statistics: Statistics,
    /// The indexes that exist already.
    pub indexes: Vec<Order>,
    /// The order that is cheapest to read when any will do.
    pub scan_order: Order,
    /// How many parts a lookup would search.
    pub parts: usize,
    /// The rows that have replicas of each extent already.
    pub rows_in_wholes: usize,
    pub rows_in_shares: usize,
}

/// Reads input `source` with its columns in `order`, and passes the rows through `steps`.
#[derive(Clone)]
pub struct Plan {
    pub source: usize,
    pub order: Order,
    /// Whether the source must be an index, and not rows in any order.
    pub reads_index: bool,
    pub steps: Vec<Step>,
    /// Estimates for the result.
    pub statistics: Statistics,
    /// Without that of its indexes and replicas.
    pub running_cost: f64,
}

impl Plan {
    pub fn probes(&self) -> impl Iterator<Item = &Probe> {
        self.steps.iter().filter_map(|step| step.probe.as_ref())
    }

    /// The indexes that it probes, or copies to look rows up in: an input and its order.
    pub fn indexes(&self) -> impl Iterator<Item = (usize, Order)> {
        let own = self.probes().map(|probe| (probe.input, probe.order.clone()));
        let lookups = self.probes().filter_map(Probe::lookup);
        own.chain(lookups.flat_map(|lookup| &lookup.intersected).map(|other| (other.input, other.order.clone())))
    }

    /// The inputs that are looked up, and how their replicas are sorted.
    pub fn replicas(&self) -> impl Iterator<Item = (usize, Shape)> {
        self.probes().flat_map(replicas_of)
    }

    /// The indexes of which every worker needs the spread keys: an input, its order and the key's length.
    pub fn copies(&self) -> impl Iterator<Item = (usize, Order, usize)> {
        let first = self.steps[0].probe.as_ref().filter(|probe| matches!(probe.access, Access::CopyRows));
        let probed = self.probes().filter(|probe| matches!(probe.access, Access::CopyIndex));
        let source = first.map(|probe| (self.source, self.order.clone(), probe.key));
        source.into_iter().chain(probed.map(|probe| (probe.input, probe.order.clone(), probe.key)))
    }
}

/// The inputs that `probe` looks up, its own first.
pub fn replicas_of(probe: &Probe) -> Vec<(usize, Shape)> {
    let Some(lookup) = probe.lookup() else { return Vec::new() };
    let by_value = (!lookup.limits.is_empty()).then_some(probe.key);
    let own = Shape { order: probe.order.clone(), by_value, extent: lookup.extent(&lookup.key) };
    let other = |Intersected { input, order, key }: &Intersected| {
        (*input, Shape { order: order.clone(), by_value: None, extent: lookup.extent(key) })
    };
    std::iter::once((probe.input, own)).chain(lookup.intersected.iter().map(other)).collect()
}
