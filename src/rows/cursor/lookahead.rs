//! Finding keys that lie far apart in a run, or one key in several runs.
//!
//! A search for one such key misses the cache at each step, and each step waits for the one before. So several places
//! are guessed together, and their misses overlap.

use std::sync::Arc;

use smallvec::SmallVec;

use super::guess::{CORRECTIONS, Guess};
use super::{Cursor, pages_before};
use crate::rows::{Buffer, Cell, Store, compare, with_width};

/// Keys whose misses overlap. Each may hold a page that was read from disk.
const KEYS_AT_ONCE: usize = 16;

/// Moves each of `cursors` to `key`, wherever that is.
pub fn seek_in_each(cursors: &mut [Cursor], key: &[Cell]) {
    let mut guesses: SmallVec<[(&mut Cursor, Guess); 8]> = SmallVec::new();
    for cursor in cursors {
        cursor.turn_back_to(key);
        if cursor.turn_to(key) {
            let guess = cursor.guess(key);
            guesses.push((cursor, guess));
        }
    }
    for _ in 0..CORRECTIONS {
        for (cursor, guess) in &mut guesses {
            guess.correct(cursor.loaded());
        }
    }
    for (cursor, guess) in guesses {
        cursor.at = with_width!(@among [1 2] key.len(), K => guess.search::<K>(cursor.loaded(), key));
    }
}

/// Serves one pass over some sorted rows, which must ask for each in turn while it has guesses.
pub struct Lookahead {
    /// Of those rows.
    width: usize,
    key: usize,
    /// Guessing starts at a page with this many rows for each key that is sought there, and at most `most_keys`.
    least_gap: usize,
    most_keys: usize,
    /// The next comes last.
    places: Vec<Place>,
}

struct Place {
    page: usize,
    cells: Arc<Buffer>,
    guess: Guess,
}

impl Lookahead {
    pub fn new(width: usize, key: usize, most_keys: usize) -> Self {
        let least_gap = Store::with_current(|store| store.tuning.lookahead_gap);
        Self { width, key, least_gap, most_keys, places: Vec::new() }
    }

    /// Moves `cursor` to the first row that does not precede the key of the first of `rows`, within a page that
    /// reaches that key. False if the next keys lie close together, or beyond the run.
    #[inline(always)]
    pub fn find_next<const K: usize>(&mut self, cursor: &mut Cursor, rows: &[Cell]) -> bool {
        let key = &rows[..self.key];
        if self.places.is_empty() && cursor.turn_to(key) && self.are_far_apart::<K>(cursor, rows) {
            self.guess(cursor, rows);
        }
        let Some(Place { page, cells, guess }) = self.places.pop() else { return false };
        cursor.at = guess.search::<K>(&cells, key);
        cursor.page = page;
        cursor.cells = Some(cells);
        true
    }

    fn are_far_apart<const K: usize>(&self, cursor: &Cursor, rows: &[Cell]) -> bool {
        let page = &cursor.run.pages()[cursor.page];
        let most = self.most_keys.min(page.rows() / self.least_gap);
        let is_on_page = |row: &[Cell]| compare::<K>(row, page.last(), self.key).is_le();
        self.key > 0 && !rows.chunks_exact(self.width).nth(most).is_some_and(is_on_page)
    }

    #[inline(never)]
    fn guess(&mut self, cursor: &mut Cursor, rows: &[Cell]) {
        let pages = cursor.run.pages();
        let mut number = cursor.page;
        let mut loaded = cursor.cells.clone();
        for row in rows.chunks_exact(self.width).take(KEYS_AT_ONCE) {
            let key = &row[..self.key];
            let skipped = pages_before(&pages[number..], key);
            number += skipped;
            let Some(page) = pages.get(number) else { break };
            loaded.take_if(|_| skipped > 0);
            let cells = loaded.get_or_insert_with(|| page.load());
            self.places.push(Place { page: number, guess: Guess::new(page, cells, key), cells: Arc::clone(cells) });
        }
        for _ in 0..CORRECTIONS {
            for Place { cells, guess, .. } in &mut self.places {
                guess.correct(cells);
            }
        }
        self.places.reverse();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Tuning;
    use crate::rows::{Page, Run};

    #[test]
    fn each_key_is_found_exactly_however_unevenly_the_rows_are_spread() {
        let mut found = 0;
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let page_cells = [30, 300, 3000][seed as usize % 3];
            let page_budget = Some(seed as usize * 100);
            let tuning = Tuning { page_cells, page_budget, lookahead_gap: 2, ..Tuning::default() };
            let bits = [random.u32(1..32), random.u32(1..32), 8];
            let mut sorted_rows = |count: usize| {
                let mut skewed = |bits: u32| (random.u32(..1 << bits) >> random.u32(..bits)) as Cell;
                let mut rows: Vec<[Cell; 3]> = (0..count).map(|_| bits.map(&mut skewed)).collect();
                rows.sort_unstable();
                rows
            };
            let right = sorted_rows(3000);
            let left = sorted_rows(60);
            let key = 1 + seed as usize % 2;
            Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
                let mut cursor = Cursor::new(Run::from_cells(right.as_flattened(), 3));
                let mut lookahead = Lookahead::new(3, key, usize::MAX);
                for (number, row) in left.iter().enumerate() {
                    if lookahead.find_next::<0>(&mut cursor, left[number..].as_flattened()) {
                        let earlier: usize = cursor.run.pages()[..cursor.page].iter().map(Page::rows).sum();
                        let expected = right.partition_point(|other| other[..key] < row[..key]);
                        assert_eq!(earlier + cursor.at / 3, expected, "seed {seed}");
                        assert_eq!(cursor.loaded()[cursor.at..][..3], right[expected], "seed {seed}");
                        found += 1;
                    }
                }
            });
        }
        assert!(found > 10_000, "{found}");
    }

    #[test]
    fn keys_in_any_order_are_found_in_each_run() {
        let tuning = Tuning { page_cells: 40, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            let mut skewed = || [(); 2].map(|()| Cell::from(random.u8(..) >> random.u8(..8)));
            let runs = [0, 1, 30, 2000].map(|count| {
                let mut rows: Vec<[Cell; 2]> = (0..count).map(|_| skewed()).collect();
                rows.sort_unstable();
                rows
            });
            let mut cursors = runs.each_ref().map(|rows| Cursor::new(Run::from_cells(rows.as_flattened(), 2)));
            for turn in 0..3000 {
                let key = &skewed()[..turn % 3];
                seek_in_each(&mut cursors, key);
                for (cursor, rows) in cursors.iter_mut().zip(&runs) {
                    let mut found = Vec::new();
                    cursor.visit_next(key, |rows| found.extend_from_slice(rows));
                    assert!(found.iter().eq(rows.iter().filter(|row| row.starts_with(key)).flatten()));
                }
            }
        });
    }
}
