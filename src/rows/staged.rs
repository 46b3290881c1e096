//! Rows on their way in, whose texts do not have cells yet.

use super::cell::{self, Cell};
use super::{Dictionary, Entries};
use crate::base::value::ValueRef;

#[derive(Clone, Default)]
pub struct Staged {
    pub cells: Vec<Cell>,
    entries: Entries,
    /// For each entry, the position in `cells` that waits for it.
    holes: Vec<usize>,
}

impl Staged {
    #[inline]
    pub fn push(&mut self, value: ValueRef<'_>) {
        let cell = cell::inline(value).unwrap_or_else(|| {
            self.entries.push(value);
            self.holes.push(self.cells.len());
            0
        });
        self.cells.push(cell);
    }

    pub fn push_row<'a>(&mut self, values: impl IntoIterator<Item = ValueRef<'a>>) {
        let before = self.cells.len();
        values.into_iter().for_each(|value| self.push(value));
        if self.cells.len() == before {
            self.cells.push(cell::UNIT);
        }
    }

    /// Whether it is time to seal these rows into pages.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.cells.len() >= 1 << 16 || self.entries.heap_bytes() >= 2 << 20
    }

    pub fn into_cells(mut self, dictionary: &Dictionary) -> Vec<Cell> {
        if !self.holes.is_empty() {
            for (hole, cell) in self.holes.iter().zip(dictionary.intern(&self.entries)) {
                self.cells[*hole] = cell;
            }
        }
        self.cells
    }
}
