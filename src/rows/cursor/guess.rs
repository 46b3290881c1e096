//! Where in a page a key should be, if its keys are evenly spread.
//!
//! A search from the start of a cold page misses the cache at nearly every step. One from a guess ends within a few rows.

use super::{back_up, gallop};
use crate::base::processor::prefetch;
use crate::rows::cell::to_u64;
use crate::rows::{Cell, Page, compare};

/// Each correction leaves the square root of a guess's error.
pub const CORRECTIONS: usize = 2;

pub struct Guess {
    row: usize,
    last_row: usize,
    width: usize,
    /// The first column of the key that varies within the page, and what is sought there.
    column: usize,
    sought: f64,
    rows_per_value: f64,
}

impl Guess {
    /// From the first and last rows of `page`, whose `cells` it only asks for.
    pub fn new(page: &Page, cells: &[Cell], key: &[Cell]) -> Self {
        let first = page.first();
        let last = page.last();
        let column = (0..key.len()).find(|column| first[*column] != last[*column]).unwrap_or(0);
        let last_row = page.rows() - 1;
        let rows_per_value = last_row as f64 / (value(last[column] - first[column]) + 1.0);
        let sought = key.get(column).copied().map_or(0.0, value);
        let mut guess = Self { row: 0, last_row, width: page.width(), column, sought, rows_per_value };
        guess.move_from(first[column], cells);
        guess
    }

    /// Reads the guessed row, and asks for a better one.
    pub fn correct(&mut self, cells: &[Cell]) {
        self.move_from(cells[self.row * self.width + self.column], cells);
    }

    fn move_from(&mut self, found: Cell, cells: &[Cell]) {
        let rows = (self.sought - value(found)) * self.rows_per_value;
        self.row = self.row.saturating_add_signed(rows as isize).min(self.last_row);
        prefetch(cells, self.row * self.width);
    }

    /// The offset of the first row that does not precede `key`, whose length is `K` unless that is 0.
    #[inline(always)]
    pub fn search<const K: usize>(&self, cells: &[Cell], key: &[Cell]) -> usize {
        let is_before = |row: &[Cell]| compare::<K>(row, key, key.len()).is_lt();
        let start = back_up(cells, self.row * self.width, self.width, is_before);
        gallop(cells, start, self.width, is_before)
    }
}

fn value(cell: Cell) -> f64 {
    to_u64(cell) as f64
}
