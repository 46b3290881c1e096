//! A set of single cells that lie close together, as a bitmap.

use std::ops::Range;
use std::sync::Arc;

use super::merge::union;
use super::ownership::Ownership;
use super::{Cell, Holder, Reservation, Run, RunBuilder, Store, written_zeros};
use crate::base::fork;
use crate::base::processor::prefetch;

/// A bitmap pays while it has no more than this many bits for each cell.
pub(super) const BITS_PER_CELL: usize = 256;
/// How many cells ahead the words are fetched.
const AHEAD: usize = 16;
/// Words that are read together.
const BLOCK: usize = 64;

pub struct Marks {
    least: Cell,
    words: Vec<u64>,
    /// The words that have been read. Nothing may be absorbed after the first.
    taken: usize,
    _memory: Reservation,
}

impl Marks {
    /// An empty set with room for the span of `cells`, unless they are too far apart.
    pub fn spanning(cells: &[Cell]) -> Option<Self> {
        // No word then reaches beyond the greatest cell, where `absorb` would wrap around.
        let least = cells.iter().copied().min()? / 64 * 64;
        let span = (cells.iter().copied().max()? - least) as usize;
        if span / BITS_PER_CELL >= cells.len() {
            return None;
        }
        let words = span / 64 + 1;
        let _memory = Store::with_current(|store| store.reserve(Holder::Replica, words * size_of::<u64>()));
        Some(Self { least, words: written_zeros(words), taken: 0, _memory })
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
            let words = &self.words[self.taken..self.words.len().min(self.taken + BLOCK)];
            self.taken += words.len();
            for_each_bit(words, |bit| cells.push(first + bit as Cell));
        }
    }

    pub fn is_used_up(&self) -> bool {
        self.taken == self.words.len()
    }

    pub fn len(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The numbers of its words, among those of all cells.
    pub fn words(&self) -> Range<usize> {
        let first = (self.least / 64) as usize;
        first..first + self.words.len()
    }

    /// The cells that some of `all` has, and that `ownership` covers.
    pub fn united(all: &[Arc<Self>], ownership: &Ownership) -> Run {
        let mut spans = Vec::from_iter(all.iter().map(|marks| marks.words()));
        spans.sort_unstable_by_key(|span| span.start);
        let mut done = 0;
        union(spans.into_iter().map(|span| {
            let rest = span.start.max(done)..span.end;
            done = done.max(span.end);
            Self::united_within(all, ownership, rest)
        }))
    }

    fn united_within(all: &[Arc<Self>], ownership: &Ownership, mut words: Range<usize>) -> Run {
        /// A word takes as long as this many cells of a merge.
        const WORD_COST: usize = 16;
        let mut run = RunBuilder::new(1);
        let mut cells = Vec::new();
        while !words.is_empty() {
            if words.len() > 1 && fork::is_wanted(words.len() * WORD_COST) {
                let middle = words.start.midpoint(words.end);
                let half = |words: Range<usize>| Self::united_within(all, ownership, words);
                let (front, back) = fork::join(|| half(words.start..middle), || half(middle..words.end));
                return Run::concat([run.finish(), front, back]);
            }
            let block = &mut [0; BLOCK][..words.len().min(BLOCK)];
            for marks in all {
                marks.add_to(block, words.start);
            }
            let first = 64 * words.start as Cell;
            for (number, word) in (0..).zip(&mut *block) {
                *word &= ownership.mask(first + 64 * number);
            }
            for_each_bit(block, |bit| cells.push(first + bit as Cell));
            run.extend(&cells);
            cells.clear();
            words.start += block.len();
        }
        run.finish()
    }

    /// `block` starts at the word with the number `start`.
    fn add_to(&self, block: &mut [u64], start: usize) {
        let own_start = self.words().start;
        let own = self.words.get(start.saturating_sub(own_start)..).unwrap_or_default();
        let block = block.get_mut(own_start.saturating_sub(start)..).unwrap_or_default();
        for (word, own) in block.iter_mut().zip(own) {
            *word |= own;
        }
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
    use crate::base::Tuning;
    use crate::rows::cell::owner;

    fn in_store(test: impl FnOnce()) {
        Store::new(Default::default(), Tuning::default(), 1 << 30, std::env::temp_dir()).enter(test);
    }

    #[test]
    fn small_cells_do_not_wrap_into_the_last_word() {
        let mut cells = vec![Cell::MAX - 3, 0, 5];
        in_store(|| Marks::spanning(&cells[..1]).unwrap().absorb(&mut cells));
        assert_eq!(cells, [0, 5]);
    }

    #[test]
    fn bitmaps_that_overlap_or_lie_apart_give_each_worker_its_own_cells_once() {
        in_store(|| {
            let mut random = fastrand::Rng::with_seed(1);
            for case in 0..60 {
                if case == 30 {
                    fork::Team::new(1, 0).enter(0);
                }
                let workers = random.usize(2..6);
                let sent = [(); 3].map(|()| {
                    let most = [20_000, Cell::MAX][random.usize(..2)] - Cell::from(random.u8(..3)) * 2999;
                    let span = random.u16(1..9000);
                    Vec::from_iter((0..300).map(|_| most - Cell::from(random.u16(..span))))
                });
                let all = sent.clone().map(|mut cells| {
                    let mut marks = Marks::spanning(&cells).unwrap();
                    marks.absorb(&mut cells);
                    Arc::new(marks)
                });
                assert_eq!(all[0].len(), BTreeSet::from_iter(&sent[0]).len());
                for worker in 0..workers {
                    let own = BTreeSet::from_iter(sent.concat()).into_iter();
                    let own = own.filter(|cell| owner(*cell, workers) == worker);
                    assert_eq!(Marks::united(&all, &Ownership::new(worker, workers)).into_cells(), Vec::from_iter(own));
                }
            }
        });
    }

    #[test]
    fn each_cell_is_either_left_or_comes_back_once_and_in_order() {
        in_store(|| {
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
        });
    }
}
