//! Rows on their way in, whose texts do not have cells yet.

use super::cell::{self, Cell};
use super::{Dictionary, Entries, width_of};
use crate::base::Datum;
use crate::base::value::ValueRef;

const HOLE: Cell = cell::FIRST_ENTRY;

#[derive(Clone, Default)]
pub struct Staged {
    /// Each is inline, or a hole for the next of the `entries`.
    pub cells: Vec<Cell>,
    pub(super) entries: Entries,
}

impl Staged {
    /// Room for what `bytes` of text are likely to hold.
    pub fn for_text(bytes: usize) -> Self {
        let mut staged = Self::default();
        staged.cells.reserve(bytes / 6);
        staged.entries.reserve(bytes / 16, bytes);
        staged
    }

    #[inline(always)]
    pub fn push(&mut self, value: ValueRef<'_>) {
        if let Some(cell) = cell::inline(value) {
            self.cells.push(cell);
        } else {
            self.entries.push(value);
            self.cells.push(HOLE);
        }
    }

    /// Keeps the first `cells`.
    pub fn truncate(&mut self, cells: usize) {
        let holes = self.cells.drain(cells..).filter(|cell| *cell == HOLE).count();
        self.entries.truncate(self.entries.len() - holes);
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
        let mut entries = (0..self.entries.len()).map(|index| self.entries.get(index));
        for start in (0..self.cells.len()).step_by(width_of(arity - fixed.len())) {
            let mut fixed = fixed.iter().peekable();
            let mut given = start;
            for position in 0..arity {
                if let Some((_, value)) = fixed.next_if(|(at, _)| *at == position) {
                    whole.push(value.as_ref());
                    continue;
                }
                match self.cells[given] {
                    HOLE => whole.push(entries.next().expect("each hole has an entry")),
                    inline => whole.cells.push(inline),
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
        if self.entries.len() > 0 {
            let holes = self.cells.iter_mut().filter(|cell| **cell == HOLE);
            for (hole, cell) in holes.zip(dictionary.intern(&self.entries)) {
                *hole = cell;
            }
        }
        self.cells
    }
}
