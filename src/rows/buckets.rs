//! Finding rows by columns that they are not sorted by.
//!
//! Grouping their numbers by a hash takes two passes, and no second copy of the rows.

use super::hashed::hash;
use super::{Cell, NumberedRows};

pub struct Buckets {
    columns: Vec<usize>,
    /// Where each bucket starts in `numbers`, and where the last ends.
    starts: Vec<u32>,
    numbers: Vec<u32>,
}

impl Buckets {
    pub fn new(rows: &NumberedRows, columns: &[usize]) -> Self {
        let count = (rows.len() / 4).next_power_of_two();
        let mut key = vec![0; columns.len()];
        let mut bucket = |number: usize| {
            let row = rows.rows(number..number + 1);
            for (cell, column) in key.iter_mut().zip(columns) {
                *cell = row[*column];
            }
            hash(&key) as usize & (count - 1)
        };
        let mut starts = vec![0; count + 1];
        let mut numbers = vec![0; rows.len()];
        for number in 0..rows.len() {
            starts[bucket(number)] += 1;
        }
        for bucket in 0..count {
            starts[bucket + 1] += starts[bucket];
        }
        // Each bucket fills from its end, which leaves its start behind.
        for number in (0..rows.len()).rev() {
            let start = &mut starts[bucket(number)];
            *start -= 1;
            numbers[*start as usize] = number as u32;
        }
        Self { columns: columns.to_vec(), starts, numbers }
    }

    /// Those of `rows` that have `key` in the columns, in order.
    pub fn find<'a>(&'a self, rows: &'a NumberedRows, key: &'a [Cell]) -> impl Iterator<Item = &'a [Cell]> {
        let bucket = hash(key) as usize & (self.starts.len() - 2);
        let numbers = &self.numbers[self.starts[bucket] as usize..self.starts[bucket + 1] as usize];
        let found = numbers.iter().map(|number| rows.rows(*number as usize..*number as usize + 1));
        found.filter(move |row| self.columns.iter().map(|column| &row[*column]).eq(key))
    }
}
