//! Numbers for the atoms that a search has met.

use super::database::Database;
use crate::analysis::ir::{PredicateId, Rules};
use crate::base::Truth;
use crate::rows::{Cell, HashedRows};

pub type AtomId = usize;

/// Numbers from 0 for some small keys, in the order of meeting them.
#[derive(Default)]
pub struct Visited {
    pub keys: Vec<usize>,
    /// By key, one more than its number, or 0.
    numbers: Vec<u32>,
}

impl Visited {
    pub fn number(&mut self, key: usize) -> usize {
        let slot = slot(&mut self.numbers, key);
        if *slot == 0 {
            self.keys.push(key);
            *slot = self.keys.len() as u32;
        }
        *slot as usize - 1
    }
}

pub fn slot(slots: &mut Vec<u32>, position: usize) -> &mut u32 {
    if slots.len() <= position {
        slots.resize(position + 1, 0);
    }
    &mut slots[position]
}

/// The atoms of one predicate. The slots hold one more than an atom's id, or 0.
struct Met {
    width: usize,
    by_position: Vec<u32>,
    false_rows: HashedRows,
    by_false_row: Vec<u32>,
}

pub struct Atoms {
    predicates: Vec<Met>,
    /// Each atom's predicate and value, and where its row starts in `cells`.
    atoms: Vec<(u32, Truth, usize)>,
    cells: Vec<Cell>,
}

impl Atoms {
    pub fn new(rules: &Rules) -> Self {
        let met = |width: usize| Met {
            width,
            by_position: Vec::new(),
            false_rows: HashedRows::new(width, width),
            by_false_row: Vec::new(),
        };
        Self {
            predicates: rules.predicates.iter().map(|predicate| met(predicate.width)).collect(),
            atoms: Vec::new(),
            cells: Vec::new(),
        }
    }

    /// Makes room for `count` more atoms of one cell.
    pub fn reserve(&mut self, count: usize) {
        self.atoms.reserve(count);
        self.cells.reserve(count);
    }

    pub fn id(&mut self, database: &mut Database, predicate: PredicateId, row: &[Cell]) -> AtomId {
        let met = &mut self.predicates[predicate];
        let (truth, position) = database.find(predicate, row);
        let slot = match position {
            Some(position) => slot(&mut met.by_position, position),
            None => slot(&mut met.by_false_row, met.false_rows.insert(row).0),
        };
        if *slot == 0 {
            self.atoms.push((predicate as u32, truth, self.cells.len()));
            self.cells.extend(row.iter().copied());
            *slot = self.atoms.len() as u32;
        }
        *slot as usize - 1
    }

    pub fn predicate(&self, atom: AtomId) -> PredicateId {
        self.atoms[atom].0 as PredicateId
    }

    pub fn truth(&self, atom: AtomId) -> Truth {
        self.atoms[atom].1
    }

    pub fn row(&self, atom: AtomId) -> &[Cell] {
        &self.cells[self.atoms[atom].2..][..self.predicates[self.predicate(atom)].width]
    }
}
