//! Rows on their way in, whose texts do not have cells yet.

use super::cell::{self, Cell};
use super::{Dictionary, Entries, width_of};
use crate::base::Datum;
use crate::base::value::ValueRef;

#[derive(Clone, Default)]
pub struct Staged {
    pub cells: Vec<Cell>,
    pub(super) entries: Entries,
    /// For each entry, the position in `cells` that waits for it.
    pub(super) holes: Vec<usize>,
}

impl Staged {
    /// Room for what `bytes` of text are likely to hold.
    pub fn for_text(bytes: usize) -> Self {
        let mut staged = Self::default();
        staged.cells.reserve(bytes / 6);
        staged.holes.reserve(bytes / 16);
        staged.entries.reserve(bytes / 16, bytes);
        staged
    }

    #[inline(always)]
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
        for value in values {
            self.push(value);
        }
        if self.cells.len() == before {
            self.cells.push(cell::UNIT);
        }
    }

    /// The rows of `arity` that have the values of `fixed` at its ascending positions, and these rows at the others.
    pub fn completed(&self, arity: usize, fixed: &[(usize, Datum)]) -> Self {
        let mut whole = Self::default();
        let mut holes = self.holes.iter().enumerate().peekable();
        for start in (0..self.cells.len()).step_by(width_of(arity - fixed.len())) {
            let mut fixed = fixed.iter().peekable();
            let mut given = start;
            for position in 0..arity {
                if let Some((_, value)) = fixed.next_if(|(at, _)| *at == position) {
                    whole.push(value.as_ref());
                    continue;
                }
                match holes.next_if(|(_, hole)| **hole == given) {
                    Some((index, _)) => whole.push(self.entries.get(index)),
                    None => whole.cells.push(self.cells[given]),
                }
                given += 1;
            }
        }
        whole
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
