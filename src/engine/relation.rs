//! A predicate's true and undefined atoms, and which of them a goal sees.

use crate::analysis::ir::{Goal, Visibility};
use crate::dataflow::Table;

/// One half of the alternating fixpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Bound {
    /// K: what is certain, if everything possible is taken to be true under negation.
    Known,
    /// U: what is possible, if only the known is taken to be true under negation.
    Possible,
}

impl Bound {
    /// The atoms that `goal` sees while this bound is computed. Never [`Visibility::Plain`].
    pub fn visibility(self, goal: &Goal) -> Visibility {
        match goal.visibility {
            Visibility::Plain if goal.negated == (self == Self::Known) => Visibility::Possible,
            Visibility::Plain => Visibility::True,
            fixed => fixed,
        }
    }

    /// The visibility of this bound's own result.
    pub fn result(self) -> Visibility {
        if self == Self::Known { Visibility::True } else { Visibility::Possible }
    }
}

/// U is kept as K and U − K, so a predicate without undefined atoms is stored once.
#[derive(Clone)]
pub struct Relation {
    pub known: Table,
    pub open: Table,
}

impl Relation {
    pub fn tables(&self) -> [&Table; 2] {
        [&self.known, &self.open]
    }

    /// Its true and open atoms.
    pub fn len(&self) -> usize {
        self.known.len() + self.open.len()
    }

    pub fn certain(known: Table) -> Self {
        Self { open: Table::empty(known.width), known }
    }

    /// From the [`tables`](Self::tables) of each.
    pub fn of_pairs(tables: &[Table]) -> Vec<Self> {
        tables.chunks_exact(2).map(|pair| Self { known: pair[0].clone(), open: pair[1].clone() }).collect()
    }

    pub fn clear(&mut self) {
        *self = Self::certain(Table::empty(self.known.width));
    }

    pub fn read(&self, visibility: Visibility) -> Table {
        match visibility {
            Visibility::True => self.known.clone(),
            Visibility::Undefined => self.open.clone(),
            Visibility::Possible | Visibility::Plain => self.known.with(&self.open),
        }
    }
}
