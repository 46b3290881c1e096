//! The position of a row among sorted rows.
//!
//! A directory on the first cell narrows the search to a few rows. Unlike a hash table it keeps
//! neighbouring keys in neighbouring memory, and lookups often come nearly sorted.

use std::ops::Range;

use super::cell::is_inline;
use super::cursor::{groups, has_long_groups};
use super::{Cell, Run, compare, precedes, with_width};

/// A directory with this many buckets stays in the cache, however few of them have rows.
const SMALL_DIRECTORY: usize = 1 << 17;

pub struct NumberedRows {
    pub cells: Vec<Cell>,
    width: usize,
    /// One for the inline integers and one for the dictionary's cells, which lie far from them.
    directories: [Directory; 2],
}

#[derive(Default)]
struct Directory {
    least: Cell,
    shift: u32,
    /// The first row of each bucket, and the end of the last.
    starts: Vec<u32>,
}

impl Directory {
    /// For the sorted `cells`, whose first row has the number `offset`.
    fn new(cells: &[Cell], width: usize, offset: usize, spacing: usize) -> Self {
        let Some(least) = cells.first().copied() else { return Self::default() };
        let rows = cells.len() / width;
        let span = cells[cells.len() - width] - least;
        let buckets = (2 * rows).max(SMALL_DIRECTORY.min(64 * rows));
        let shift = (span as usize / buckets).checked_ilog2().map_or(0, |bits| bits + 1);
        let shift = shift.max(spacing.checked_ilog2().unwrap_or(0));
        let bucket = |first: Cell| ((first - least) >> shift) as usize;
        let mut starts = vec![(offset + rows) as u32; (span >> shift) as usize + 2];
        if has_long_groups(cells, width) {
            let mut number = offset as u32;
            for group in groups(cells, width) {
                let start = &mut starts[bucket(group[0])];
                *start = number.min(*start);
                number += (group.len() / width) as u32;
            }
        } else {
            for row in (0..rows).rev() {
                starts[bucket(cells[row * width])] = (offset + row) as u32;
            }
        }
        // An empty bucket starts where the next does.
        let mut next = u32::MAX;
        for start in starts.iter_mut().rev() {
            next = next.min(*start);
            *start = next;
        }
        Self { least, shift, starts }
    }
}

#[inline(always)]
fn first_not(Range { mut start, end }: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let mut remaining = end - start;
    while remaining > 1 {
        let half = remaining / 2;
        start = std::hint::select_unpredictable(is_before(start + half - 1), start + half, start);
        remaining -= half;
    }
    start + usize::from(remaining == 1 && is_before(start))
}

impl NumberedRows {
    pub fn new(sorted: Run, width: usize) -> Self {
        Self::of_cells(sorted.into_cells(), width)
    }

    pub fn of_cells(cells: Vec<Cell>, width: usize) -> Self {
        Self::spaced(cells, width, 1)
    }

    /// For first cells that seldom lie closer than `spacing`, so that a smaller directory tells them apart.
    pub fn spaced(cells: Vec<Cell>, width: usize, spacing: usize) -> Self {
        let inline = first_not(0..cells.len() / width, |row| is_inline(cells[row * width]));
        let (integers, entries) = cells.split_at(inline * width);
        let directories =
            [Directory::new(integers, width, 0, spacing), Directory::new(entries, width, inline, spacing)];
        Self { cells, width, directories }
    }

    pub fn len(&self) -> usize {
        self.cells.len() / self.width
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The numbers of the rows that start with `key`.
    #[inline(always)]
    pub fn range(&self, key: &[Cell]) -> Range<usize> {
        let Some(first) = key.first() else { return 0..self.len() };
        let Directory { least, shift, starts } = &self.directories[usize::from(!is_inline(*first))];
        let bucket =
            first.checked_sub(*least).and_then(|offset| starts.get((offset >> shift) as usize..)?.first_chunk());
        let Some([low, high]) = bucket.map(|bounds| bounds.map(|bound| bound as usize)) else { return 0..0 };
        if low == high || *shift == 0 && key.len() == 1 {
            return low..high;
        }
        with_width!(key.len(), N => self.search::<N>(low..high, key))
    }

    #[inline]
    fn search<const N: usize>(&self, among: Range<usize>, key: &[Cell]) -> Range<usize> {
        let row = |number: usize| &self.cells[number * self.width..];
        if N == 1 && row(among.start)[0] == row(among.end - 1)[0] {
            return among.start..std::hint::select_unpredictable(row(among.start)[0] == key[0], among.end, among.start);
        }
        let start = first_not(among.clone(), |number| precedes::<N>(row(number), key, key.len(), false));
        let has_key = |number: usize| number < among.end && compare::<N>(row(number), key, key.len()).is_eq();
        match (has_key(start), has_key(start + 1)) {
            (false, _) => start..start,
            (true, false) => start..start + 1,
            (true, true) => start..first_not(start + 2..among.end, has_key),
        }
    }

    #[inline]
    pub fn number(&self, row: &[Cell]) -> Option<usize> {
        self.range(row).next()
    }

    pub fn rows(&self, numbers: Range<usize>) -> &[Cell] {
        &self.cells[numbers.start * self.width..numbers.end * self.width]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::cell::FIRST_NUMBERED;

    #[test]
    fn each_key_has_the_numbers_of_its_rows_however_long_and_far_apart_the_groups() {
        for (length, gap) in [(1, 1), (40, 1), (1, 100_000), (40, 100_000)] {
            let keys = [7, FIRST_NUMBERED].map(|least| (0..50).map(move |key| least + key / 2 * 3 * gap + key % 2));
            let keys: Vec<Cell> = keys.into_iter().flatten().collect();
            let cells = Vec::from_iter(keys.iter().flat_map(|key| (0..length).flat_map(|second| [*key, second])));
            for spacing in [0, 1, 2, 8] {
                let rows = NumberedRows::spaced(cells.clone(), 2, spacing);
                for (number, key) in keys.iter().enumerate() {
                    assert_eq!(rows.range(&[*key]), number * length as usize..(number + 1) * length as usize);
                }
                assert!(rows.range(&[9]).is_empty());
            }
        }
    }
}
