//! The facts of a live model, which are a set.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::analysis::ir::PredicateId;
use crate::base::Set;
use crate::rows::cursor::subtract;
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Cursor, Finder, Run};

/// Makes a fact present or absent.
#[derive(Clone, Serialize, Deserialize)]
pub struct Edit {
    pub predicate: PredicateId,
    pub row: Vec<Cell>,
    pub is_present: bool,
}

impl Edit {
    pub fn difference(&self) -> i64 {
        if self.is_present { 1 } else { -1 }
    }
}

pub fn has_cells(row: &[Cell], given: &[Option<Cell>]) -> bool {
    given.iter().zip(row).all(|(wanted, own)| wanted.is_none_or(|cell| cell == *own))
}

/// Every lookup reads all the edited facts, so short ones lie in the set itself.
type Row = SmallVec<[Cell; 4]>;

/// This worker's share of a predicate's facts.
pub struct FactSet {
    first: Run,
    loaded: Cursor,
    /// The facts whose presence is the opposite of what `loaded` says.
    flipped: Set<Row>,
    finder: Finder,
}

impl FactSet {
    pub fn new(first: Run) -> Self {
        Self { loaded: Cursor::new(first.clone()), first, flipped: Set::default(), finder: Finder::default() }
    }

    pub fn all(&self) -> Run {
        Run::concat(self.with_flips(self.first.clone(), &[]))
    }

    /// Those that have the `given` cells.
    pub fn matches(&mut self, given: &[Option<Cell>]) -> Run {
        let at_first = union(self.finder.find(vec![self.first.clone()], given));
        union(self.with_flips(at_first, given))
    }

    /// The facts that now have the `given` cells, from those that had them `at_first`.
    fn with_flips(&self, at_first: Run, given: &[Option<Cell>]) -> [Run; 2] {
        let fits = |row: &&Row| has_cells(row, given);
        let width = self.flipped.iter().next().map_or(1, Row::len);
        let mut cells: Vec<Cell> = self.flipped.iter().filter(fits).flatten().copied().collect();
        sort(&mut cells, width, Duplicates::Remove);
        let flipped = Run::from_cells(&cells, width);
        [subtract(at_first.clone(), [flipped.clone()]), subtract(flipped, [at_first])]
    }

    /// Returns whether that changes anything.
    pub fn set(&mut self, row: &[Cell], is_present: bool) -> bool {
        if self.loaded.contains(row) == is_present {
            self.flipped.remove(row)
        } else {
            self.flipped.insert(Row::from_slice(row))
        }
    }
}
