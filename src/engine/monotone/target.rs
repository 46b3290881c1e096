//! What a fixpoint adds rows to.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::analysis::ir::Best;
use crate::dataflow::Table;
use crate::rows::Novelty;

/// A predicate that a fixpoint adds rows to.
pub struct Target {
    /// Rows that are not to be found again.
    pub known: Table,
    /// Whether the rows may stay unsorted, where that saves work.
    pub may_be_bag: bool,
    /// Set if only the best last cell of each key is wanted.
    pub best: Option<Best>,
    /// Lasts from epoch to epoch.
    pub novelty: Rc<RefCell<Novelty>>,
    /// What its clauses have paid to do without indexes.
    pub rent: Cell<f64>,
}

impl Target {
    /// A set that starts from nothing.
    pub fn empty(width: usize) -> Self {
        Self { known: Table::empty(width), may_be_bag: false, best: None, novelty: Rc::default(), rent: Cell::new(0.0) }
    }
}
