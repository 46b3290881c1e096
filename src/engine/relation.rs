//! A predicate's true and undefined atoms, and which of them a goal sees.

use super::table::Table;
use crate::analysis::ir::{Goal, Reading};

/// One half of the alternating fixpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// K: what is certain, if everything possible is taken to be true under negation.
    Known,
    /// U: what is possible, if only the known is taken to be true under negation.
    Possible,
}

impl Side {
    /// The atoms that `goal` sees while this side is computed. Never [`Reading::Plain`].
    pub fn reading(self, goal: &Goal) -> Reading {
        match goal.reading {
            Reading::Plain if goal.negated == (self == Self::Known) => Reading::Possible,
            Reading::Plain => Reading::True,
            fixed => fixed,
        }
    }

    /// The reading of this side's own result.
    pub fn result(self) -> Reading {
        if self == Self::Known { Reading::True } else { Reading::Possible }
    }
}

/// U is kept as K and U − K, so a predicate without undefined atoms is stored once.
#[derive(Clone)]
pub struct Relation {
    pub known: Table,
    pub open: Table,
}

impl Relation {
    pub fn certain(known: Table) -> Self {
        Self { open: Table::empty(known.width), known }
    }

    pub fn read(&self, reading: Reading) -> Table {
        match reading {
            Reading::True => self.known.clone(),
            Reading::Undefined => self.open.clone(),
            Reading::Possible | Reading::Plain => self.known.with(&self.open),
        }
    }
}
