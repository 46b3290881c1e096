//! The rows that a search knows.
//!
//! Beside its pivot, a pair has one value. Where those lie close together, each group gets a bitmap, in which a row
//! is told from the old ones without a branch. All other rows are hashed.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::rows::{Cell, hash};

/// Many more than there are groups in a search, so that few pivots share one.
const SLOTS: usize = 1024;
/// Clearing so many words in order takes as long as clearing that of one row.
const WORDS_PER_CLEARED_ROW: usize = 8;
const WORD_BITS: usize = u64::BITS as usize;

/// Rows of width `N`.
pub struct Seen<const N: usize> {
    pivot_column: usize,
    hashed: HashTable<[Cell; N]>,
    window: Window,
    /// A bitmap of the window for each group that has a slot, and then zeros.
    words: Vec<u64>,
    used_words: usize,
    /// By the remainder of a pivot: that pivot, and the first of its words.
    slots: Vec<Option<(Cell, u32)>>,
}

/// The values that bitmaps cover.
#[derive(Clone, Copy, Default)]
pub struct Window {
    least: Cell,
    pub words: usize,
}

impl Window {
    /// `None` if there are no such values.
    pub fn spanning(least: Cell, most: Cell) -> Option<Self> {
        Some(Self { least, words: most.checked_sub(least)? as usize / WORD_BITS + 1 })
    }
}

impl<const N: usize> Seen<N> {
    pub fn new(pivot_column: usize) -> Self {
        Self {
            pivot_column,
            hashed: HashTable::new(),
            window: Window::default(),
            words: Vec::new(),
            used_words: 0,
            slots: Vec::new(),
        }
    }

    /// Starts again, with room for so many `rows`. All that it has must be among the `known`.
    pub fn clear<'a>(&mut self, known: impl Iterator<Item = &'a [Cell; N]> + Clone, rows: usize, window: Window) {
        self.hashed.clear();
        if self.hashed.capacity() > 8 * rows {
            self.hashed = HashTable::new();
        }
        self.clear_words(known);
        self.slots.clear();
        self.slots.resize(if window.words > 0 { SLOTS } else { 0 }, None);
        self.window = window;
    }

    fn clear_words<'a>(&mut self, known: impl Iterator<Item = &'a [Cell; N]> + Clone) {
        let used = std::mem::take(&mut self.used_words);
        if used <= WORDS_PER_CLEARED_ROW * known.clone().count() {
            return self.words[..used].fill(0);
        }
        for row in known {
            if let Some(bit) = self.bit_of(*row) {
                self.words[bit / WORD_BITS] = 0;
            }
        }
    }

    /// Must come before any row of that `pivot`.
    pub fn open_group(&mut self, pivot: Cell) {
        if let Some(slot @ None) = self.slots.get_mut(pivot as usize % SLOTS) {
            *slot = Some((pivot, self.used_words as u32));
            self.used_words += self.window.words;
            self.words.resize(self.words.len().max(self.used_words), 0);
        }
    }

    pub fn hashed_rows(&self) -> usize {
        self.hashed.len()
    }

    pub fn bitmap_bytes(&self) -> usize {
        size_of_val(&self.words[..])
    }

    /// Returns whether `row` is new.
    #[inline(always)]
    pub fn insert(&mut self, row: [Cell; N]) -> bool {
        let Some(bit) = self.bit_of(row) else { return self.insert_hashed(row) };
        let word = &mut self.words[bit / WORD_BITS];
        let mask = 1 << (bit % WORD_BITS);
        std::mem::replace(word, *word | mask) & mask == 0
    }

    #[inline(always)]
    fn bit_of(&self, row: [Cell; N]) -> Option<usize> {
        let [first, second] = row[..] else { return None };
        let (pivot, value) = if self.pivot_column == 0 { (first, second) } else { (second, first) };
        let (owner, start) = (*self.slots.get(pivot as usize % SLOTS)?)?;
        let offset = value.checked_sub(self.window.least)? as usize;
        (owner == pivot && offset / WORD_BITS < self.window.words).then(|| start as usize * WORD_BITS + offset)
    }

    #[inline(always)]
    fn insert_hashed(&mut self, row: [Cell; N]) -> bool {
        match self.hashed.entry(hash(&row), |other| *other == row, |other| hash(other)) {
            Entry::Occupied(_) => false,
            Entry::Vacant(vacant) => {
                vacant.insert(row);
                true
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_row_is_new_once_within_the_window_or_beyond_it_and_whichever_pivots_share_a_slot() {
        let mut random = fastrand::Rng::with_seed(1);
        let pivots = [3, 4, 3 + SLOTS as Cell];
        for pivot_column in [0, 1] {
            let mut seen = Seen::<2>::new(pivot_column);
            let mut known = BTreeSet::new();
            for _ in 0..200 {
                let least = Cell::from(random.u8(..));
                let most = [0, least + 63, 9000][random.usize(..3)];
                let window = Window::spanning(least, most).unwrap_or_default();
                seen.clear(known.iter(), 100, window);
                known.clear();
                for pivot in pivots {
                    seen.open_group(pivot);
                }
                for _ in 0..[20, 2000][random.usize(..2)] {
                    let mut row = [Cell::from(random.u8(..)); 2];
                    row[pivot_column] = pivots[random.usize(..pivots.len())];
                    assert_eq!(seen.insert(row), known.insert(row));
                }
                let covered = least..least + 64 * window.words as Cell;
                let has_bit = |row: &[Cell; 2]| row[pivot_column] < 5 && covered.contains(&row[1 - pivot_column]);
                assert_eq!(seen.hashed.len(), known.iter().filter(|row| !has_bit(row)).count());
            }
        }
    }
}
