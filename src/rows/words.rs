//! The last cells of sorted rows, as the words of a sparse bitmap for each key. A dense list then has few items.
//!
//! Words are made for a stretch of rows at a time, by the worker that first asks for them. So all share that work.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::cursor::gallop;
use super::{Cell, fixed, with_width};

/// Words are of no use unless they have this many cells on average.
const CELLS_PER_WORD: usize = 3;

/// A cell divided by 64, and the bits of the cells that give that.
type Word = (Cell, u64);

pub struct Words {
    width: usize,
    /// The logarithm of the rows between the starts of two stretches.
    shift: u32,
    slots: Vec<Slot>,
}

#[derive(Default)]
struct Slot {
    is_claimed: AtomicBool,
    stretch: OnceLock<Option<Stretch>>,
}

struct Stretch {
    words: Vec<Word>,
    /// The last has no rows, and marks the end.
    ranks: Vec<Rank>,
}

/// Tells which word each of some rows is in. A number for each row would miss the cache, most of all where
/// workers share it.
#[derive(Clone, Copy)]
struct Rank {
    words_before: u32,
    /// A bit for each row that starts a word.
    starts: u32,
}

const RANK_ROWS: usize = u32::BITS as usize;

impl Words {
    /// For so many `rows`, in stretches of about `stretch_rows`.
    pub fn new(rows: usize, width: usize, stretch_rows: usize) -> Self {
        let shift = stretch_rows.ilog2();
        Self { width, shift, slots: (0..rows.div_ceil(1 << shift)).map(|_| Slot::default()).collect() }
    }

    /// Whether most of some samples of the sorted `cells` are dense enough.
    pub fn are_likely(cells: &[Cell], width: usize) -> bool {
        const SAMPLES: usize = 8;
        const SAMPLE_ROWS: usize = 256;
        let apart = (cells.len() / width / SAMPLES).max(SAMPLE_ROWS);
        let samples = cells.chunks(apart * width).map(|rows| &rows[..rows.len().min(SAMPLE_ROWS * width)]);
        let dense = samples.clone().filter_map(|sample| Stretch::new(sample, width)).count();
        2 * dense >= samples.count()
    }

    /// `rows` are the numbers of all those of `cells` with one key. `None` if the cells around them are too far apart,
    /// or if another worker is making their words.
    #[inline(always)]
    pub fn of(&self, cells: &[Cell], rows: Range<usize>) -> Option<&[Word]> {
        if rows.is_empty() {
            return Some(&[]);
        }
        let number = rows.start >> self.shift;
        let stretch = self.slots[number].stretch.get().or_else(|| self.make(cells, number))?.as_ref()?;
        let word = |row: usize| stretch.words_before(row - (number << self.shift));
        Some(&stretch.words[word(rows.start)..word(rows.end)])
    }

    #[cold]
    fn make(&self, cells: &[Cell], number: usize) -> Option<&Option<Stretch>> {
        let Slot { is_claimed, stretch } = &self.slots[number];
        if is_claimed.load(Relaxed) || is_claimed.swap(true, Relaxed) {
            return None;
        }
        let width = self.width;
        let cells = &cells[(number << self.shift) * width..];
        // A stretch goes on to the end of its last key.
        let last = cells.len().min(width << self.shift) - width;
        let key = &cells[last..last + width - 1];
        let end = gallop(cells, last, width, |row| row.starts_with(key));
        Some(stretch.get_or_init(|| Stretch::new(&cells[..end], width)))
    }
}

impl Stretch {
    /// `None` if the cells are too far apart.
    fn new(cells: &[Cell], width: usize) -> Option<Self> {
        with_width!(width, N => Self::of_width::<N>(cells, width))
    }

    #[inline(always)]
    fn words_before(&self, row: usize) -> usize {
        let Rank { words_before, starts } = self.ranks[row / RANK_ROWS];
        let earlier_rows = (1 << (row % RANK_ROWS)) - 1;
        (words_before + (starts & earlier_rows).count_ones()) as usize
    }

    fn of_width<const N: usize>(cells: &[Cell], width: usize) -> Option<Self> {
        let width = fixed::<N>(width);
        let rows = cells.len() / width;
        let mut words: Vec<Word> = Vec::new();
        let mut ranks = Vec::with_capacity(rows.div_ceil(RANK_ROWS) + 1);
        let mut previous: Option<&[Cell]> = None;
        for ranked in cells.chunks(RANK_ROWS * width) {
            let mut rank = Rank { words_before: words.len() as u32, starts: 0 };
            for (number, row) in ranked.chunks_exact(width).enumerate() {
                let (cell, key) = row.split_last()?;
                let has_same_key = previous.replace(key).is_some_and(|previous| previous.iter().eq(key));
                match words.last_mut().filter(|(index, _)| has_same_key && *index == cell / 64) {
                    Some((_, bits)) => *bits |= 1 << (cell % 64),
                    None => {
                        words.push((cell / 64, 1 << (cell % 64)));
                        rank.starts |= 1 << number;
                    }
                }
            }
            if words.len() * CELLS_PER_WORD > rows + CELLS_PER_WORD {
                return None;
            }
            ranks.push(rank);
        }
        ranks.push(Rank { words_before: words.len() as u32, starts: 0 });
        Some(Self { words, ranks })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_has_its_own_words_wherever_the_stretches_end() {
        let rows = (60..70).map(|cell| [1, cell]).chain((64..67).map(|cell| [2, cell]));
        let cells: Vec<Cell> = rows.flatten().collect();
        for stretch_rows in [1, 4, 8, 100] {
            let words = Words::new(13, 2, stretch_rows);
            assert_eq!(words.of(&cells, 13..13).unwrap(), []);
            assert_eq!(words.of(&cells, 10..13).unwrap(), [(1, 7)]);
            assert_eq!(words.of(&cells, 0..10).unwrap(), [(0, 0xf << 60), (1, 0x3f)]);
        }
        assert!(Words::are_likely(&cells, 2));
    }

    #[test]
    fn keys_may_start_and_end_anywhere_among_the_rows_of_a_rank() {
        for length in [5, 31, 32, 33, 64, 200] {
            let list = 40..40 + length as Cell;
            let cells = Vec::from_iter((0..32).flat_map(|key| list.clone().flat_map(move |cell| [key, cell])));
            let words = Words::new(32 * length, 2, 128);
            for key in 0..32 {
                let own = words.of(&cells, key * length..(key + 1) * length).unwrap();
                let cells_of = |&(index, bits): &Word| {
                    (0..64).filter(move |bit| bits >> bit & 1 == 1).map(move |bit| 64 * index + bit)
                };
                assert_eq!(Vec::from_iter(own.iter().flat_map(cells_of)), Vec::from_iter(list.clone()));
            }
        }
    }

    #[test]
    fn cells_that_are_far_apart_have_no_words() {
        let cells = [0, 100, 200, 300];
        assert!(!Words::are_likely(&cells, 1));
        assert!(Words::new(4, 1, 2).of(&cells, 0..4).is_none());
    }
}
