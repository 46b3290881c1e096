//! Rows on their way in, whose texts do not have cells yet.

use super::cell::{self, Cell, FIRST_ENTRY};
use super::dictionary::{Cuts, SHARDS};
use super::{Dictionary, Entries, width_of};
use crate::base::compound::{DECIMAL, INTEGER};
use crate::base::value::ValueRef;
use crate::base::{Datum, Number};

/// Stands for the next of the compound terms.
const COMPOUND: Cell = FIRST_ENTRY + SHARDS as Cell;

#[derive(Clone, Default)]
pub struct Staged {
    /// One that is not inline is a hole. For the next of the `cuts`, it is [`FIRST_ENTRY`] plus the shard.
    pub cells: Vec<Cell>,
    pub(super) cuts: Cuts,
    pub(super) compounds: Entries,
}

impl Staged {
    /// Keeps the memory.
    pub fn clear(&mut self) {
        self.cells.clear();
        self.cuts.clear();
        self.compounds = Entries::default();
    }

    #[inline(never)]
    pub fn push_integers(&mut self, integers: &[i64]) {
        if integers.iter().fold(0, |bits, integer| bits | integer) >> 31 == 0 {
            self.cells.extend(integers.iter().map(|integer| cell::UNIT + *integer as Cell));
        } else if integers.iter().all(|integer| cell::from_integer(*integer).is_none()) {
            self.cells.extend(self.cuts.push_integers(integers).map(|shard| FIRST_ENTRY + shard as Cell));
        } else {
            for integer in integers {
                self.push(ValueRef::Number(Number::Integer(*integer)));
            }
        }
    }

    #[inline(always)]
    pub fn push(&mut self, value: ValueRef<'_>) {
        if let Some(cell) = cell::inline(value) {
            return self.cells.push(cell);
        }
        let shard = match value {
            ValueRef::Number(Number::Integer(integer)) => self.cuts.push_number(INTEGER, integer as u64),
            ValueRef::Number(Number::Decimal(decimal)) => self.cuts.push_number(DECIMAL, decimal.to_bits()),
            ValueRef::Text(text) => self.cuts.push_text(text.as_bytes()),
            ValueRef::Compound(_) => {
                self.compounds.push(value);
                return self.cells.push(COMPOUND);
            }
        };
        self.cells.push(FIRST_ENTRY + shard as Cell);
    }

    /// Keeps the first `cells`. No compound term may be among the others.
    pub fn truncate(&mut self, cells: usize) {
        let holes = self.cells.drain(cells..).filter(|cell| !cell::is_inline(*cell)).count();
        self.cuts.truncate(self.cuts.len() - holes);
    }

    pub fn push_row<'a>(&mut self, values: impl IntoIterator<Item = ValueRef<'a>>) {
        let before = self.cells.len();
        for value in values {
            self.push(value);
        }
        if self.cells.len() == before {
            self.cells.push(cell::UNIT);
        }
    }

    /// The rows of `arity` that have the values of `fixed` at its ascending positions, and these rows at the others.
    pub fn completed(mut self, arity: usize, fixed: &[(usize, Datum)]) -> Self {
        let mut records = self.cuts.take_out().into_iter();
        let mut compounds = (0..self.compounds.len()).map(|index| self.compounds.get(index));
        let mut whole = Self { cuts: self.cuts, ..Self::default() };
        for start in (0..self.cells.len()).step_by(width_of(arity - fixed.len())) {
            let mut fixed = fixed.iter().peekable();
            let mut given = start;
            for position in 0..arity {
                if let Some((_, value)) = fixed.next_if(|(at, _)| *at == position) {
                    whole.push(value.as_ref());
                    continue;
                }
                match self.cells[given] {
                    COMPOUND => whole.compounds.push(compounds.next().expect("each hole has a value")),
                    FIRST_ENTRY.. => whole.cuts.put_back(records.next().expect("each hole has a value")),
                    _ => {}
                }
                whole.cells.push(self.cells[given]);
                given += 1;
            }
        }
        whole
    }

    /// Whether it is time to seal these rows into pages.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.cells.len() >= 1 << 16 || self.cuts.heap_bytes() + self.compounds.heap_bytes() >= 2 << 20
    }

    pub fn into_cells(mut self, dictionary: &Dictionary) -> Vec<Cell> {
        if self.cuts.len() + self.compounds.len() == 0 {
            return self.cells;
        }
        let holes = self.cells.iter().filter(|cell| (FIRST_ENTRY..COMPOUND).contains(cell));
        let shards: Vec<usize> = holes.map(|hole| (hole - FIRST_ENTRY) as usize).collect();
        let mut atomic = dictionary.intern_cuts(&self.cuts, &shards).into_iter();
        let mut compound = dictionary.intern(&self.compounds).into_iter();
        for hole in self.cells.iter_mut().filter(|cell| !cell::is_inline(**cell)) {
            let cells = if *hole == COMPOUND { &mut compound } else { &mut atomic };
            *hole = cells.next().expect("each hole has a value");
        }
        self.cells
    }
}
