//! A set of single cells that lie close together, as a bitmap.

use super::{Cell, written_zeros};
use crate::base::processor::prefetch;

/// A bitmap pays while it has no more than this many bits for each cell.
pub(super) const BITS_PER_CELL: usize = 256;
/// How many cells ahead the words are fetched.
const AHEAD: usize = 16;

pub struct Marks {
    least: Cell,
    words: Vec<u64>,
    /// The words that have been read. Nothing may be absorbed after the first.
    taken: usize,
}

impl Marks {
    /// An empty set with room for the span of `cells`, unless they are too far apart.
    pub fn spanning(cells: &[Cell]) -> Option<Self> {
        // No word then reaches beyond the greatest cell, where `absorb` would wrap around.
        let least = cells.iter().copied().min()? / 64 * 64;
        let span = (cells.iter().copied().max()? - least) as usize;
        (span / BITS_PER_CELL < cells.len()).then(|| Self { least, words: written_zeros(span / 64 + 1), taken: 0 })
    }

    /// Takes those of `cells` that it has room for.
    pub fn absorb(&mut self, cells: &mut Vec<Cell>) {
        let bit_of = |cell: Cell| cell.wrapping_sub(self.least) as usize;
        let words = &mut self.words[..];
        let mut left = 0;
        for at in 0..cells.len() {
            if let Some(later) = cells.get(at + AHEAD) {
                prefetch(words, bit_of(*later) / 64);
            }
            let bit = bit_of(cells[at]);
            if let Some(word) = words.get_mut(bit / 64) {
                *word |= 1 << (bit % 64);
            } else {
                cells[left] = cells[at];
                left += 1;
            }
        }
        cells.truncate(left);
    }

    /// Moves the least cells to `cells`, until that has `count` or more.
    pub fn take(&mut self, count: usize, cells: &mut Vec<Cell>) {
        while cells.len() < count && !self.is_used_up() {
            let first = self.least + 64 * self.taken as Cell;
            let words = &self.words[self.taken..self.words.len().min(self.taken + 64)];
            self.taken += words.len();
            for_each_bit(words, |bit| cells.push(first + bit as Cell));
        }
    }

    pub fn is_used_up(&self) -> bool {
        self.taken == self.words.len()
    }
}

/// Visits the number of each bit that is set, in order.
#[inline(always)]
pub(super) fn for_each_bit(bitmap: &[u64], mut visit: impl FnMut(usize)) {
    for (first, words) in (0..).step_by(64).zip(bitmap.chunks(64)) {
        // Testing each word of a sparse bitmap would mispredict at every bit.
        let occupied = words.iter().rev().fold(0, |occupied, word| occupied << 1 | u64::from(*word != 0));
        for index in ones(occupied) {
            for bit in ones(words[index]) {
                visit((first + index) * 64 + bit);
            }
        }
    }
}

#[inline(always)]
fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(bit as usize)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn small_cells_do_not_wrap_into_the_last_word() {
        let mut cells = vec![Cell::MAX - 3, 0, 5];
        Marks::spanning(&cells[..1]).unwrap().absorb(&mut cells);
        assert_eq!(cells, [0, 5]);
    }

    #[test]
    fn each_cell_is_either_left_or_comes_back_once_and_in_order() {
        let mut random = fastrand::Rng::with_seed(1);
        for most in [20_000, Cell::MAX] {
            let mut cells: Vec<Cell> = (0..900).map(|_| most - random.u64(..20_000) as Cell).collect();
            let all = BTreeSet::from_iter(cells.clone());
            let mut marks = Marks::spanning(&cells[..90]).unwrap();
            marks.absorb(&mut cells);
            let mut marked = Vec::new();
            while !marks.is_used_up() {
                marks.take(marked.len() + 50, &mut marked);
            }
            assert!(!cells.is_empty());
            assert_eq!(marked, Vec::from_iter(&all - &BTreeSet::from_iter(cells)));
        }
        assert!(Marks::spanning(&[0, 1 << 20]).is_none());
    }
}
