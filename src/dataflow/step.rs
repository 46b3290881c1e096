//! What one operator does to rows.

use std::sync::Arc;

use crate::analysis::ir::{Expression, Origin};
use crate::rows::Cell;
use crate::syntax::ast::Comparator;

/// A relation's columns, in the order that an index sorts by. The first decides the worker.
pub type Order = Vec<usize>;

pub fn identity(width: usize) -> Order {
    (0..width).collect()
}

/// Matches rows against an index, if any; then filters, computes and projects.
#[derive(Clone)]
pub struct Step {
    pub probe: Option<Probe>,
    pub input_width: usize,
    /// The row that `actions` see. Without actions it is the output.
    pub frame: Vec<Slot>,
    pub actions: Vec<Action>,
    /// Taken from the frame, as its left side.
    pub output: Vec<Slot>,
    pub route: Route,
    /// Whether different matches can give the same output row.
    pub projects: bool,
    pub origin: Option<Arc<Origin>>,
}

/// The first `key` cells of a row are looked up in the index of `input` that has `order`.
#[derive(Clone)]
pub struct Probe {
    pub input: usize,
    pub negated: bool,
    pub order: Order,
    pub key: usize,
    /// Nothing is taken from a matching row.
    pub first_only: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Left(usize),
    Right(usize),
    Constant(Cell),
}

#[derive(Clone, Copy, Debug)]
pub enum Operand {
    Column(usize),
    Constant(Cell),
}

#[derive(Clone, Debug)]
pub enum Action {
    Filter { op: Comparator, left: Expression<Operand>, right: Expression<Operand> },
    Assign { column: usize, value: Expression<Operand> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Sorted, to the owner of the first cell.
    Owner,
    /// Sorted, to every worker: the next join has no key.
    Everyone,
    /// As they are, to this worker.
    Unsorted,
}

impl Step {
    /// A step that only picks `columns` from rows of `input_width`.
    pub fn picking(input_width: usize, columns: impl IntoIterator<Item = usize>) -> Self {
        let frame: Vec<Slot> = columns.into_iter().map(Slot::Left).collect();
        let (actions, output) = (Vec::new(), frame.clone());
        Self { probe: None, input_width, frame, actions, output, route: Route::Owner, projects: false, origin: None }
    }

    /// A step from rows with their columns in `from` to rows with them in `to`.
    pub fn reordering(from: &Order, to: &Order) -> Self {
        let position = |column: &usize| from.iter().position(|other| other == column).expect("orders are permutations");
        Self::picking(from.len(), to.iter().map(position))
    }
}
