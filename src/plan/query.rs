//! What the planner is given, and what it returns.

use std::sync::Arc;

use crate::analysis::ir::{Comparison, Origin, Term};
use crate::dataflow::{Access, Extent, Intersected, Order, Probe, Shape, Statistics, Step};

/// A rule, with what is known about the relation of each goal.
#[derive(Clone)]
pub struct Query<'a> {
    pub head: &'a [Term],
    pub inputs: Vec<Input<'a>>,
    pub comparisons: Vec<&'a Comparison>,
    /// An input that holds only a round's new rows, in the order of its columns. It comes first.
    pub delta: Option<usize>,
    pub origin: Option<Arc<Origin>>,
}

#[derive(Clone)]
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
    /// For each part that has replicas already, its rows and their shapes.
    pub replicated: Vec<(usize, Vec<Shape>)>,
}

impl Input<'_> {
    /// The rows that no replica in that `order` has yet. A whole one serves for the shares too.
    pub fn rows_to_copy(&self, order: &Order, extent: Extent) -> f64 {
        let serves = |shape: &Shape| shape.order == *order && [extent, Extent::Whole].contains(&shape.extent);
        let served = self.replicated.iter().filter(|(_, shapes)| shapes.iter().any(serves));
        (self.statistics.rows - served.map(|(rows, _)| *rows as f64).sum::<f64>()).max(0.0)
    }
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
    /// The results of its merges that are merged again. The nested form keeps them.
    pub intermediate_rows: f64,
}

/// How a rule is evaluated, if that is settled before it runs.
pub enum RulePlan {
    One(Plan),
    /// For the updates of each goal. Those at one time count as coming in this order.
    Deltas(Vec<Plan>),
}

impl RulePlan {
    /// The plan that finds the instances of rows that are there from the start.
    pub fn main(&self) -> &Plan {
        match self {
            Self::One(plan) => plan,
            Self::Deltas(plans) => plans.last().expect("a rule has a goal"),
        }
    }
}

impl Plan {
    pub fn probes(&self) -> impl Iterator<Item = &Probe> {
        self.steps.iter().filter_map(|step| step.probe.as_ref())
    }

    /// The indexes that each step probes, or copies to look rows up in: an input and its order.
    pub fn indexes(&self) -> impl Iterator<Item = (usize, Order)> {
        self.probes().flat_map(|probe| {
            let intersected = probe.lookup().into_iter().flat_map(|lookup| &lookup.intersected);
            let others = intersected.map(|other| (other.input, other.order.clone()));
            std::iter::once((probe.input, probe.order.clone())).chain(others)
        })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_spares_copying_only_in_its_own_order_and_a_share_only_for_shares() {
        let shape = |order: [usize; 2], extent: Extent| Shape { order: order.to_vec(), by_value: None, extent };
        let input = Input {
            arguments: &[],
            negated: false,
            is_guard: false,
            is_growing: true,
            statistics: Statistics::assumed(111.0, 2),
            indexes: Vec::new(),
            scan_order: vec![0, 1],
            parts: 3,
            replicated: vec![
                (100, vec![shape([0, 1], Extent::Share), shape([0, 1], Extent::Whole)]),
                (10, vec![shape([1, 0], Extent::Share)]),
            ],
        };
        let rows = |order: Order| [Extent::Whole, Extent::Share].map(|extent| input.rows_to_copy(&order, extent));
        assert_eq!([vec![0, 1], vec![1, 0]].map(rows), [[11.0, 11.0], [111.0, 101.0]]);
    }
}
