//! The position of a row among sorted rows.
//!
//! A directory on the first cell narrows the search to a few rows. Unlike a hash table it keeps
//! neighbouring keys in neighbouring memory, and lookups often come nearly sorted.

use std::ops::Range;

use super::cell::is_inline;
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
    /// For the rows `range`, whose first cells `first` gives.
    fn new(range: Range<usize>, first: impl Fn(usize) -> Cell) -> Self {
        if range.is_empty() {
            return Self::default();
        }
        let least = first(range.start);
        let span = first(range.end - 1) - first(range.start);
        let shift = (span as usize / (2 * range.len()).max(SMALL_DIRECTORY.min(64 * range.len())))
            .checked_ilog2()
            .map_or(0, |bits| bits + 1);
        let mut starts = vec![range.end as u32; (span >> shift) as usize + 2];
        for row in range.rev() {
            starts[((first(row) - least) >> shift) as usize] = row as u32;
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
        let inline = first_not(0..cells.len() / width, |row| is_inline(cells[row * width]));
        let directories =
            [0..inline, inline..cells.len() / width].map(|range| Directory::new(range, |row| cells[row * width]));
        Self { cells, width, directories }
    }

    pub fn len(&self) -> usize {
        self.cells.len() / self.width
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
