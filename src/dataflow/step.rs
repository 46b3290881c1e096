//! What one operator does to rows.

use std::sync::Arc;

use super::Extent;
use crate::analysis::ir::{Expression, Origin};
use crate::rows::Cell;
use crate::syntax::ast::Comparator;

/// A relation's columns, in the order that an index sorts by. The first ones decide the worker.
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

/// Rows are matched on `key` cells with the index of `input` that has `order`.
#[derive(Clone)]
pub struct Probe {
    pub input: usize,
    pub negated: bool,
    pub order: Order,
    pub key: usize,
    /// Nothing is taken from a matching row.
    pub first_only: bool,
    pub access: Access,
}

/// How rows and their partners come to be on one worker.
#[derive(Clone)]
pub enum Access {
    /// Rows come sorted and start with the key. Of a key that is spread, they are copied to every worker.
    CopyRows,
    /// The same, but the index's rows are copied.
    CopyIndex,
    /// Rows stay where and as they are, and read replicas.
    Lookup(Lookup),
}

#[derive(Clone)]
pub struct Lookup {
    /// Where a row has its key.
    pub key: Vec<Operand>,
    pub intersected: Vec<Intersected>,
    /// Matches whose column after the key is a number beyond these would fail an action.
    pub limits: Vec<Limit>,
    /// The column by which the rows are partitioned, if some key starts with it.
    pub home: Option<usize>,
}

impl Lookup {
    /// That of the probed index, and then of each intersected one.
    pub fn keys(&self) -> impl Iterator<Item = &Vec<Operand>> {
        std::iter::once(&self.key).chain(self.intersected.iter().map(|other| &other.key))
    }

    /// How much of an index with that `key` the rows can meet.
    pub fn extent(&self, key: &[Operand]) -> Extent {
        match key {
            [Operand::Column(first), ..] if self.home == Some(*first) => Extent::Share,
            _ => Extent::Whole,
        }
    }
}

/// Another index, which must have the value that follows a lookup's key next after its own `key`.
#[derive(Clone)]
pub struct Intersected {
    pub input: usize,
    pub order: Order,
    pub key: Vec<Operand>,
}

impl Intersected {
    /// Whether it has more columns after that value. A later step then joins it.
    pub fn narrows(&self) -> bool {
        self.key.len() + 1 < self.order.len()
    }
}

#[derive(Clone)]
pub struct Limit {
    pub is_upper: bool,
    pub value: Expression<Operand>,
}

impl Probe {
    pub fn lookup(&self) -> Option<&Lookup> {
        match &self.access {
            Access::Lookup(lookup) => Some(lookup),
            Access::CopyRows | Access::CopyIndex => None,
        }
    }

    pub fn reads_range(&self) -> bool {
        self.lookup().is_some_and(|lookup| !lookup.limits.is_empty())
    }

    /// The route that the rows must have come by.
    pub fn route_of_rows(&self) -> Route {
        match self.access {
            Access::CopyRows => Route::Copied { key: self.key },
            Access::CopyIndex | Access::Lookup(_) => Route::Owner,
        }
    }
}

impl Operand {
    #[inline(always)]
    pub fn of(self, row: &[Cell]) -> Cell {
        match self {
            Self::Column(column) => row[column],
            Self::Constant(cell) => cell,
        }
    }

    /// Sets `cells` to the `operands` of `row`.
    #[inline(always)]
    pub fn fill(cells: &mut Vec<Cell>, operands: &[Self], row: &[Cell]) {
        cells.clear();
        for operand in operands {
            cells.push(operand.of(row));
        }
    }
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

/// Where a step's rows go. All but the last end up sorted, without repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    Owner,
    /// To the owner or, if the first `key` cells are spread, to every worker.
    Copied {
        key: usize,
    },
    /// Only the rows whose first `key` cells are spread, to every other worker.
    Others {
        key: usize,
    },
    /// To one worker of each process, with this number there.
    Keeper(usize),
    /// To one worker for each value of the first `key` cells.
    Grouped {
        key: usize,
    },
    /// To this worker.
    Local,
    /// As they are, to this worker.
    Unsorted,
}

impl Route {
    pub fn stays(self) -> bool {
        matches!(self, Self::Local | Self::Unsorted)
    }
}

impl Step {
    /// The column of the matches that is used, if there is only one and different matches can give the same result.
    pub fn repeating_column(&self) -> Option<usize> {
        let mut used = self.frame.iter().filter_map(|slot| match slot {
            Slot::Right(column) => Some(*column),
            _ => None,
        });
        let column = used.next()?;
        (self.projects && used.all(|other| other == column)).then_some(column)
    }

    /// The columns of its rows that reach the frame.
    pub fn kept_columns(&self) -> Vec<usize> {
        (0..self.input_width).filter(|column| self.frame.contains(&Slot::Left(*column))).collect()
    }

    /// A step that only picks `columns` from rows of `input_width`.
    pub fn picking(input_width: usize, columns: impl IntoIterator<Item = usize>) -> Self {
        let frame: Vec<Slot> = columns.into_iter().map(Slot::Left).collect();
        let actions = Vec::new();
        let output = frame.clone();
        Self { probe: None, input_width, frame, actions, output, route: Route::Owner, projects: false, origin: None }
    }

    /// A step from rows with their columns in `from` to rows with them, or some of them, in `to`.
    pub fn reordering(from: &[usize], to: &[usize]) -> Self {
        let position = |column: &usize| from.iter().position(|other| other == column).expect("orders are permutations");
        Self { projects: to.len() < from.len(), ..Self::picking(from.len(), to.iter().map(position)) }
    }
}
