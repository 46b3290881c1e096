//! Where the rows with some cell lie, among rows that are sorted by it.
//!
//! Unlike a hash table it keeps neighbouring keys in neighbouring memory, and lookups often come nearly sorted.

use std::ops::Range;

use super::Cell;
use super::cell::is_inline;
use super::cursor::{groups, has_long_groups};

/// A directory with this many buckets stays in the cache, however few of them have rows.
const SMALL_DIRECTORY: usize = 1 << 17;

/// One part for the inline integers, and one for the dictionary's cells, which lie far from them.
pub struct Directory([Buckets; 2]);

#[derive(Default)]
struct Buckets {
    least: Cell,
    shift: u32,
    /// The first row of each bucket, and the end of the last.
    starts: Vec<u32>,
}

/// Rows that are sorted by their cell in `column`.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub cells: &'a [Cell],
    pub width: usize,
    pub column: usize,
    /// The number of the first.
    pub offset: usize,
}

impl Stretch<'_> {
    fn rows(self) -> usize {
        self.cells.len() / self.width
    }

    #[inline(always)]
    fn cell(self, row: usize) -> Cell {
        self.cells[row * self.width + self.column]
    }
}

impl Directory {
    /// For cells that seldom lie closer than `spacing`, so that fewer buckets tell them apart.
    pub fn new(all: Stretch<'_>, spacing: usize) -> Self {
        let inline = first_not(0..all.rows(), |row| is_inline(all.cell(row)));
        let (integers, entries) = all.cells.split_at(inline * all.width);
        let parts =
            [Stretch { cells: integers, ..all }, Stretch { cells: entries, offset: all.offset + inline, ..all }];
        Self(parts.map(|part| Buckets::new(part, spacing)))
    }

    /// The numbers of some rows, among which are all with `cell`, and whether there are no others.
    #[inline(always)]
    pub fn find(&self, cell: Cell) -> (Range<usize>, bool) {
        let Buckets { least, shift, starts } = &self.0[usize::from(!is_inline(cell))];
        let bucket =
            cell.checked_sub(*least).and_then(|offset| starts.get((offset >> shift) as usize..)?.first_chunk());
        let Some([low, high]) = bucket.map(|bounds| bounds.map(|bound| bound as usize)) else { return (0..0, true) };
        (low..high, *shift == 0)
    }
}

impl Buckets {
    fn new(stretch: Stretch<'_>, spacing: usize) -> Self {
        let Stretch { cells, width, column, offset } = stretch;
        let rows = stretch.rows();
        if rows == 0 {
            return Self::default();
        }
        let least = stretch.cell(0);
        let span = stretch.cell(rows - 1) - least;
        // A later column has a directory for each of many groups.
        let buckets = if column == 0 { (2 * rows).max(SMALL_DIRECTORY.min(64 * rows)) } else { rows };
        let shift = (span as usize / buckets).checked_ilog2().map_or(0, |bits| bits + 1);
        let shift = shift.max(spacing.checked_ilog2().unwrap_or(0));
        let bucket = |cell: Cell| ((cell - least) >> shift) as usize;
        let mut starts = vec![(offset + rows) as u32; (span >> shift) as usize + 2];
        if column == 0 && has_long_groups(cells, width) {
            let mut number = offset as u32;
            for group in groups(cells, width) {
                let start = &mut starts[bucket(group[0])];
                *start = number.min(*start);
                number += (group.len() / width) as u32;
            }
        } else {
            for row in (0..rows).rev() {
                starts[bucket(stretch.cell(row))] = (offset + row) as u32;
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
pub fn first_not(Range { mut start, end }: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let mut remaining = end - start;
    while remaining > 1 {
        let half = remaining / 2;
        start = std::hint::select_unpredictable(is_before(start + half - 1), start + half, start);
        remaining -= half;
    }
    start + usize::from(remaining == 1 && is_before(start))
}
