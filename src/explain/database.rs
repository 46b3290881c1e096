//! The model, for looking up one atom at a time, and numbers for the atoms that have been met.

use crate::analysis::ir::{PredicateId, Reading, Rules};
use crate::base::{Map, Truth};
use crate::engine::batch::Extension;
use crate::plan::Order;
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Cursor, HashedRows, Run, Sorter};

/// An atom that has been met.
pub type AtomId = usize;

pub struct Database {
    extensions: Map<PredicateId, Extension>,
    /// Cursors on the true and the undefined atoms of a predicate in some order.
    indexes: Vec<[Cursor; 2]>,
    index_ids: Map<(PredicateId, Order), usize>,
}

impl Database {
    pub fn new(extensions: Map<PredicateId, Extension>) -> Self {
        Self { extensions, indexes: Vec::new(), index_ids: Map::default() }
    }

    /// The number of the index of `predicate` in `order`, which is built if need be.
    pub fn index(&mut self, predicate: PredicateId, order: &Order) -> usize {
        *self.index_ids.entry((predicate, order.clone())).or_insert_with(|| {
            let runs = self.extensions.get(&predicate).cloned().unwrap_or_default();
            self.indexes.push(runs.map(|runs| Cursor::new(if order.is_sorted() { union(runs) } else { reordered(&runs, order) })));
            self.indexes.len() - 1
        })
    }

    /// The value, as `reading` sees it, of the atom whose row in `index` is `row`.
    pub fn truth(&mut self, index: usize, row: &[Cell], reading: Reading) -> Truth {
        let found = self.indexes[index].iter_mut().position(|cursor| cursor.contains(row));
        seen_as(found.map_or(Truth::False, |side| [Truth::True, Truth::Undefined][side]), reading)
    }

    /// Appends the rows with `key` that `reading` does not see as false. Returns where the undefined ones start.
    pub fn matches(&mut self, index: usize, key: &[Cell], reading: Reading, out: &mut Vec<Cell>) -> usize {
        let mut true_end = out.len();
        for (cursor, truth) in self.indexes[index].iter_mut().zip([Truth::True, Truth::Undefined]) {
            if seen_as(truth, reading) != Truth::False {
                cursor.visit(key, |rows| out.extend_from_slice(rows));
            }
            if seen_as(truth, reading) == Truth::True {
                true_end = out.len();
            }
        }
        true_end
    }
}

fn seen_as(truth: Truth, reading: Reading) -> Truth {
    match (reading, truth) {
        (Reading::Plain, _) => truth,
        (Reading::True | Reading::Possible, Truth::True) | (Reading::Undefined | Reading::Possible, Truth::Undefined) => Truth::True,
        _ => Truth::False,
    }
}

fn reordered(runs: &[Run], order: &Order) -> Run {
    let (mut sorter, pages) = (Sorter::new(Duplicates::Remove), Run::concat(runs.iter().cloned()));
    for some in pages.pages().chunks(16) {
        let mut cells = Vec::new();
        some.iter().for_each(|page| page.load().chunks_exact(order.len()).for_each(|row| cells.extend(order.iter().map(|column| row[*column]))));
        sort(&mut cells, order.len(), Duplicates::Remove);
        sorter.push(Run::from_cells(&cells, order.len()));
    }
    sorter.take()
}

pub struct Atoms {
    /// For each predicate, its rows and their atoms.
    rows: Vec<(HashedRows, Vec<u32>)>,
    /// Each atom's predicate, row and value.
    atoms: Vec<(u32, u32, Truth)>,
}

impl Atoms {
    pub fn new(rules: &Rules) -> Self {
        let rows = rules.predicates.iter().map(|predicate| (HashedRows::new(predicate.width, predicate.width), Vec::new()));
        Self { rows: rows.collect(), atoms: Vec::new() }
    }

    pub fn id(&mut self, predicate: PredicateId, row: &[Cell], truth: Truth) -> AtomId {
        let (rows, ids) = &mut self.rows[predicate];
        let (number, is_new) = rows.insert(row);
        if is_new {
            ids.push(self.atoms.len() as u32);
            self.atoms.push((predicate as u32, number as u32, truth));
        }
        ids[number] as AtomId
    }

    pub fn predicate(&self, atom: AtomId) -> PredicateId {
        self.atoms[atom].0 as PredicateId
    }

    pub fn row(&self, atom: AtomId) -> &[Cell] {
        self.rows[self.predicate(atom)].0.row(self.atoms[atom].1 as usize)
    }

    pub fn truth(&self, atom: AtomId) -> Truth {
        self.atoms[atom].2
    }
}

/// Numbers from 0 for some of the atoms, in the order of meeting them.
#[derive(Default)]
pub struct Visited {
    pub atoms: Vec<AtomId>,
    numbers: Map<u32, u32>,
}

impl Visited {
    pub fn number(&mut self, atom: AtomId) -> usize {
        *self.numbers.entry(atom as u32).or_insert_with(|| {
            self.atoms.push(atom);
            self.atoms.len() as u32 - 1
        }) as usize
    }
}
