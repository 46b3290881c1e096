//! One target's rows of a few groups, on one worker and within its cache.

use super::seen::{Seen, Window};
use crate::rows::Cell;

/// Rows that go through the plans together.
const ROWS_AT_ONCE: usize = 2048;
const TESTS_AT_ONCE: usize = 64;

/// Rows of width `N`.
pub struct Search<const N: usize> {
    seen: Seen<N>,
    /// The rows that were known before.
    excluded: Vec<[Cell; N]>,
    /// The seeds, and then the rows that were found.
    rows: Vec<[Cell; N]>,
    seeds: usize,
    /// The rows before this one have had their consequences drawn.
    done: usize,
    round_end: usize,
    rounds: u64,
    most_rows: usize,
}

impl<const N: usize> Search<N> {
    pub fn new(pivot_column: usize, most_rows: usize) -> Self {
        Self {
            seen: Seen::new(pivot_column),
            excluded: Vec::new(),
            rows: Vec::new(),
            seeds: 0,
            done: 0,
            round_end: 0,
            rounds: 0,
            most_rows,
        }
    }

    /// Starts again, with room for `rows`.
    pub fn clear(&mut self, rows: usize, window: Window) {
        let known = self.excluded.iter().chain(&self.rows[self.seeds..]);
        self.seen.clear(known, rows, window);
        self.excluded.clear();
        self.rows.clear();
        self.seeds = 0;
        self.done = 0;
        self.round_end = 0;
        self.rounds = 0;
    }

    /// Moves the known rows, which have these `pivots`, to bitmaps of another `window`.
    pub fn cover(&mut self, window: Window, pivots: &[Cell]) {
        let known = self.excluded.iter().chain(&self.rows[self.seeds..]);
        self.seen.clear(known.clone(), self.len(), window);
        for pivot in pivots {
            self.seen.open_group(*pivot);
        }
        for row in known {
            self.seen.insert(*row);
        }
    }

    pub fn is_mostly_hashed(&self) -> bool {
        2 * self.seen.hashed_rows() > self.len()
    }

    /// The rows that are known, whether found here or not.
    pub fn len(&self) -> usize {
        self.excluded.len() + self.rows.len() - self.seeds
    }

    /// Must come before any row of that `pivot`.
    pub fn open_group(&mut self, pivot: Cell) {
        self.seen.open_group(pivot);
    }

    /// Makes sure that `row` is not found again.
    #[inline(always)]
    pub fn exclude(&mut self, row: [Cell; N]) {
        if self.seen.insert(row) {
            self.excluded.push(row);
        }
    }

    /// Starts from `row`, which must also be excluded.
    pub fn seed(&mut self, row: [Cell; N]) {
        self.rows.push(row);
        self.seeds += 1;
    }

    pub fn has_room(&self) -> bool {
        self.len() < self.most_rows
    }

    /// The next to have their consequences drawn, if there are any.
    pub fn next_rows(&mut self) -> &[Cell] {
        if self.done == self.round_end && self.done < self.rows.len() {
            self.rounds += 1;
            self.round_end = self.rows.len();
        }
        self.rows[self.done..self.round_end.min(self.done + ROWS_AT_ONCE)].as_flattened()
    }

    pub fn mark_done(&mut self, rows: usize) {
        self.done += rows;
    }

    pub fn bitmap_bytes(&self) -> usize {
        self.seen.bitmap_bytes()
    }

    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    /// Returns whether there is room for more.
    pub fn add(&mut self, cells: &[Cell]) -> bool {
        // Writing each row as it is tested would make the next test wait for that.
        for rows in cells.as_chunks::<N>().0.chunks(TESTS_AT_ONCE) {
            let mut are_new = [false; TESTS_AT_ONCE];
            for (is_new, row) in are_new.iter_mut().zip(rows) {
                *is_new = self.seen.insert(*row);
            }
            let mut new = [[0; N]; TESTS_AT_ONCE];
            let mut count = 0;
            for (is_new, row) in are_new.into_iter().zip(rows) {
                new[count] = *row;
                count += usize::from(is_new);
            }
            self.rows.extend_from_slice(&new[..count]);
        }
        self.len() <= self.most_rows
    }

    pub fn found(&self) -> &[Cell] {
        self.rows[self.seeds..].as_flattened()
    }

    /// The rows whose consequences are still to be drawn.
    pub fn unseen(&self) -> &[Cell] {
        self.rows[self.done..].as_flattened()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_known_row_is_new_again_under_another_window() {
        let rows = |values: std::ops::Range<Cell>| Vec::from_iter(values.flat_map(|value| [1, value, 2, value]));
        let mut search = Search::<2>::new(0, 9999);
        for row in rows(0..10).as_chunks().0 {
            search.exclude(*row);
        }
        search.seed([1, 0]);
        search.add(&rows(5..200));
        assert!(search.is_mostly_hashed());
        for (least, most, end) in [(64, 250, 300), (0, 450, 400)] {
            search.cover(Window::spanning(least, most).unwrap(), &[1, 2]);
            assert!(!search.is_mostly_hashed());
            search.add(&rows(0..end));
            assert_eq!(search.found(), rows(10..end));
        }
    }
}
