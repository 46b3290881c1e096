//! Telling new rows from those of a large set that grows by small steps.
//!
//! Searching each run of the set misses the cache several times a row. A Bloom filter clears most new
//! rows with one miss, and the rest are searched for, in the latest runs first.

use super::cursor::subtract;
use super::merge::merge;
use super::sort::Duplicates;
use super::{Cell, Holder, Page, Reservation, Run, RunBuilder, Store, cell, fixed, with_width, written_zeros};

/// A filter is full with this many rows to a word.
const ROWS_PER_WORD: usize = 8;
/// A step is small if the set has this many rows for each of its own.
const SMALL_STEP: usize = 32;
/// A search for a new row takes about as long as putting this many rows in a filter.
const SEARCH_COST: usize = 8;
/// Rows whose misses overlap.
const BATCH: usize = 64;

/// Serves one set, which may gain rows elsewhere but never loses any.
#[derive(Default)]
pub struct Novelty {
    filter: Option<Box<Filter>>,
    /// New rows of small steps since there last was a filter.
    searched: usize,
    /// Candidates that were in the set.
    pub repeats: usize,
}

struct Filter {
    words: Vec<u64>,
    rows: usize,
    _memory: Reservation,
}

impl Novelty {
    /// The `candidates` that are not in `set`, whose latest runs come last. They must then be added to it.
    /// The rows of `set` may have more cells, which do not count.
    pub fn new_rows(&mut self, candidates: Run, mut set: Vec<Run>) -> Run {
        if candidates.is_empty() {
            return candidates;
        }
        let rows: usize = set.iter().map(Run::len).sum();
        let count = candidates.len();
        set.reverse();
        self.filter.take_if(|filter| filter.rows != rows || rows > filter.words.len() * ROWS_PER_WORD);
        let is_large = rows >= Store::with_current(|store| store.tuning.filtered_rows);
        if self.filter.is_none() && is_large && self.searched * SEARCH_COST >= rows {
            self.filter = Filter::of(&set, rows, candidates.width()).map(Box::new);
        }
        let new = match &mut self.filter {
            Some(filter) => filter.new_rows(candidates, set),
            None => subtract(candidates, set),
        };
        self.repeats += count - new.len();
        // A filter is of no use for the rows that are there already.
        if count * SMALL_STEP < rows && 4 * new.len() >= count {
            self.searched += new.len();
        } else if count * SMALL_STEP * SMALL_STEP > rows {
            self.searched /= 2;
            self.filter.take_if(|_| self.searched * SMALL_STEP * SMALL_STEP < rows);
        }
        new
    }
}

impl Filter {
    /// Of the first `width` cells of each row. `None` if there is no room.
    fn of(set: &[Run], rows: usize, width: usize) -> Option<Self> {
        let words = (3 * rows / ROWS_PER_WORD).max(1);
        let bytes = words * size_of::<u64>();
        let _memory = Store::with_current(|store| {
            (bytes < store.reservable() / 16).then(|| store.reserve(Holder::Replica, bytes))
        })?;
        let mut filter = Self { words: written_zeros(words), rows, _memory };
        for page in set.iter().flat_map(Run::pages) {
            with_width!(width, N => filter.add::<N>(page, width, |_, _| {}));
        }
        Some(filter)
    }

    fn new_rows(&mut self, candidates: Run, set: Vec<Run>) -> Run {
        let width = candidates.width();
        let mut sorts = [RunBuilder::new(width), RunBuilder::new(width)];
        for page in candidates.into_pages() {
            with_width!(width, N => self.add::<N>(&page, width, |row, was_there| sorts[usize::from(was_there)].push::<N>(row)));
        }
        let [certain, doubtful] = sorts.map(RunBuilder::finish);
        let new = merge(certain, subtract(doubtful, set), Duplicates::Keep);
        self.rows += new.len();
        new
    }

    /// Tells `visit` whether each row may have been there before.
    #[inline(always)]
    fn add<const N: usize>(&mut self, page: &Page, width: usize, mut visit: impl FnMut(&[Cell], bool)) {
        let width = fixed::<N>(width);
        let stride = page.width();
        for rows in page.load().chunks(BATCH * stride) {
            let mut places = [(0, 0); BATCH];
            for (place, row) in places.iter_mut().zip(rows.chunks_exact(stride)) {
                *place = self.place(&row[..width]);
            }
            let places = &places[..rows.len() / stride];
            std::hint::black_box(places.iter().fold(0, |sum, (word, _)| sum ^ self.words[*word]));
            for ((word, bits), row) in places.iter().zip(rows.chunks_exact(stride)) {
                visit(row, self.words[*word] & bits == *bits);
                self.words[*word] |= bits;
            }
        }
    }

    /// A word, and four of its bits.
    #[inline(always)]
    fn place(&self, row: &[Cell]) -> (usize, u64) {
        let hash = row.iter().fold(0x243f_6a88_85a3_08d3, |hash: u64, cell| {
            let product = u128::from(hash ^ cell::to_u64(*cell)) * 0x9e37_79b9_7f4a_7c15;
            (product >> 64) as u64 ^ product as u64
        });
        let word = (u128::from(hash) * self.words.len() as u128) >> 64;
        (word as usize, (0..4).fold(0, |bits, number| bits | 1 << (hash >> (6 * number) & 63)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::base::Tuning;

    #[test]
    fn new_rows_are_exact_also_when_the_set_grows_elsewhere_or_has_wider_rows() {
        let tuning = Tuning { filtered_rows: 0, page_cells: 64, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            let run_of =
                |rows: &BTreeSet<[Cell; 2]>| Run::from_cells(&rows.iter().flatten().copied().collect::<Vec<Cell>>(), 2);
            let mut novelty = Novelty::default();
            let mut known: BTreeSet<[Cell; 2]> = BTreeSet::new();
            let mut filtered = 0;
            for step in 0..400 {
                let rows: BTreeSet<[Cell; 2]> =
                    (0..20).map(|_| [random.u8(..99), random.u8(..)].map(Cell::from)).collect();
                if step % 50 != 0 {
                    let (even, odd) = known.iter().partition::<BTreeSet<[Cell; 2]>, _>(|[first, _]| first % 2 == 0);
                    let wider = Vec::from_iter(odd.into_iter().flat_map(|[first, second]| [first, second, step]));
                    let set = vec![Run::from_cells(&wider, 3), run_of(&even)];
                    let mut found = Vec::new();
                    novelty.new_rows(run_of(&rows), set).for_each_row(|row| found.push([row[0], row[1]]));
                    assert_eq!(found, Vec::from_iter(&rows - &known));
                    filtered += usize::from(novelty.filter.is_some());
                }
                known.extend(rows);
            }
            assert!(filtered > 200, "{filtered}");
        });
    }
}
