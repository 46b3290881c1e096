//! Finding keys that lie far apart in a run.
//!
//! A search for one such key misses the cache at each step, and each step waits for the one before. So the places of
//! the next few keys are guessed together, and their misses overlap.

use std::sync::Arc;

use super::{Cursor, back_up, gallop, pages_before};
use crate::base::processor::prefetch;
use crate::rows::cell::to_u64;
use crate::rows::{Buffer, Cell, Page, Store, compare};

/// Keys whose misses overlap. Each may hold a page that was read from disk.
const KEYS_AT_ONCE: usize = 16;
/// Among evenly spread keys, each correction leaves the square root of a guess's error.
const CORRECTIONS: usize = 2;

/// Serves one pass over some sorted rows, which must ask for each in turn while it has guesses.
pub struct Lookahead {
    /// Of those rows.
    width: usize,
    key: usize,
    /// Guessing starts at a page with this many rows for each key that is sought there, and at most `most_keys`.
    least_gap: usize,
    most_keys: usize,
    /// The next comes last.
    guesses: Vec<Guess>,
}

struct Guess {
    page: usize,
    cells: Arc<Buffer>,
    row: usize,
    last_row: usize,
    /// The first column of the key that varies within the page, and what is sought there.
    column: usize,
    sought: f64,
    rows_per_value: f64,
}

impl Lookahead {
    pub fn new(width: usize, key: usize, most_keys: usize) -> Self {
        let least_gap = Store::with_current(|store| store.tuning.lookahead_gap);
        Self { width, key, least_gap, most_keys, guesses: Vec::new() }
    }

    /// Moves `cursor` to the first row that does not precede the key of the first of `rows`, within a page that
    /// reaches that key. False if the next keys lie close together, or beyond the run.
    #[inline(always)]
    pub fn find_next<const K: usize>(&mut self, cursor: &mut Cursor, rows: &[Cell]) -> bool {
        let key = &rows[..self.key];
        if self.guesses.is_empty() && cursor.turn_to(key) && self.are_far_apart::<K>(cursor, rows) {
            self.guess(cursor, rows);
        }
        let Some(Guess { page, cells, row, .. }) = self.guesses.pop() else { return false };
        let is_before = |row: &[Cell]| compare::<K>(row, key, key.len()).is_lt();
        let width = cursor.width;
        let start = back_up(&cells, row * width, width, is_before);
        cursor.at = gallop(&cells, start, width, is_before);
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
        let width = cursor.width;
        let mut number = cursor.page;
        let mut loaded = cursor.cells.clone();
        for row in rows.chunks_exact(self.width).take(KEYS_AT_ONCE) {
            let key = &row[..self.key];
            let skipped = pages_before(&pages[number..], key);
            number += skipped;
            let Some(page) = pages.get(number) else { break };
            loaded.take_if(|_| skipped > 0);
            let cells = loaded.get_or_insert_with(|| page.load());
            let guess = Guess::new(number, page, Arc::clone(cells), key);
            guess.prefetch(width);
            self.guesses.push(guess);
        }
        for _ in 0..CORRECTIONS {
            for guess in &mut self.guesses {
                guess.correct(guess.cells[guess.row * width + guess.column]);
                guess.prefetch(width);
            }
        }
        self.guesses.reverse();
    }
}

impl Guess {
    fn new(number: usize, page: &Page, cells: Arc<Buffer>, key: &[Cell]) -> Self {
        let first = page.first();
        let last = page.last();
        let column = (0..key.len()).find(|column| first[*column] != last[*column]).unwrap_or(0);
        let last_row = page.rows() - 1;
        let rows_per_value = last_row as f64 / (value(last[column] - first[column]) + 1.0);
        let mut guess =
            Self { page: number, cells, row: 0, last_row, column, sought: value(key[column]), rows_per_value };
        guess.correct(first[column]);
        guess
    }

    /// By the cell that the guessed row has.
    fn correct(&mut self, found: Cell) {
        let rows = (self.sought - value(found)) * self.rows_per_value;
        self.row = self.row.saturating_add_signed(rows as isize).min(self.last_row);
    }

    fn prefetch(&self, width: usize) {
        prefetch(&self.cells, self.row * width);
    }
}

fn value(cell: Cell) -> f64 {
    to_u64(cell) as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Tuning;
    use crate::rows::Run;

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
}
