//! The values that an operator is working with.

use super::Dictionary;
use crate::base::value::ValueRef;
use crate::base::{Map, Number};
use crate::rows::{Cell, Entries, cell};

/// The values of recently used cells, so that a block of rows costs one request to each peer.
#[derive(Default)]
pub struct ValueCache {
    positions: Map<Cell, u32>,
    entries: Entries,
}

impl ValueCache {
    const MAX_BYTES: usize = 1 << 20;
    /// As many numbers as fit those bytes. To grow a table for them again would take as long as to fill it.
    const KEPT_POSITIONS: usize = Self::MAX_BYTES / 16;

    /// Makes `cells` available to [`ValueCache::get`], perhaps in place of earlier ones.
    pub fn load(&mut self, dictionary: &Dictionary, cells: impl Iterator<Item = Cell>) {
        self.forget_if_large();
        let mut missing = Vec::new();
        for cell in cells.filter(|cell| !cell::is_inline(*cell)) {
            self.positions.entry(cell).or_insert_with(|| {
                missing.push(cell);
                (self.entries.len() + missing.len() - 1) as u32
            });
        }
        if !missing.is_empty() {
            self.entries.append(&dictionary.resolve(&missing));
        }
    }

    pub fn forget_if_large(&mut self) {
        if self.entries.heap_bytes() > Self::MAX_BYTES {
            self.entries = Entries::default();
            self.positions.clear();
            self.positions.shrink_to(Self::KEPT_POSITIONS);
        }
    }

    pub fn mean_bytes(&self) -> usize {
        self.entries.mean_bytes()
    }

    #[inline(always)]
    pub fn get(&self, cell: Cell) -> ValueRef<'_> {
        match cell::to_integer(cell) {
            Some(integer) => ValueRef::Number(Number::Integer(integer)),
            None => self.entries.get(self.positions[&cell] as usize),
        }
    }
}
