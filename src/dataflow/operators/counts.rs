//! How often each cell has come in one column of a group's matches, where they would else be written one by one.

use super::projection::Matches;
use crate::base::Map;
use crate::dataflow::updates::{Change, TAIL, parts, tail_cells};
use crate::rows::{Cell, written_zeros};

/// Sorting a cell costs as much as reading this many counts.
const SLOTS_PER_SORTED_CELL: usize = 16;
/// So many counts are cheap, however few rows there are.
const CHEAP_SLOTS: usize = 1 << 17;

pub struct Counts {
    /// Of the matches, without their tails.
    width: usize,
    column: usize,
    /// If the cells lie close enough together. Else they are hashed.
    array: Option<Array>,
    hashed: Map<Cell, i64>,
    results: Vec<Cell>,
}

struct Array {
    least: Cell,
    /// For each cell from the least on.
    counts: Vec<i64>,
    /// The first `found` have a count.
    cells: Vec<Cell>,
    found: usize,
    /// Whether the last group had so many of them that they are not listed as they come.
    is_dense: bool,
}

impl Counts {
    pub fn new(width: usize, column: usize) -> Self {
        Self { width, column, array: None, hashed: Map::default(), results: Vec::new() }
    }

    /// Between groups, gets ready for so many `rows` with cells from `least` to `most`. Returns whether an array suits them.
    pub fn expect(&mut self, rows: usize, (least, most): (Cell, Cell)) -> bool {
        let covers = |array: &Array| least >= array.least && ((most - array.least) as usize) < array.counts.len();
        if !self.array.as_ref().is_some_and(covers) {
            let slots = (most - least) as usize + 1;
            self.array = (slots <= 2 * rows + CHEAP_SLOTS).then(|| Array::new(least, slots));
        }
        self.array.is_some()
    }

    pub fn free(&mut self) {
        *self = Self::new(self.width, self.column);
    }

    /// The `rows` may have tails, which `stride` includes.
    #[inline(always)]
    pub fn add(&mut self, rows: &[Cell], stride: usize) {
        let column = self.column;
        let cells = rows.chunks_exact(stride).map(|row| row[column]);
        if let Some(array) = &mut self.array {
            return array.add(cells);
        }
        for cell in cells {
            *self.hashed.entry(cell).or_default() += 1;
        }
    }

    /// Ends a group, each of whose matches has `change`. Gives a row for each cell, which has that in all columns.
    pub fn take(&mut self, (time, factor): Change) -> Matches<'_> {
        self.results.clear();
        let mut push = |cell: Cell, count: i64| {
            for part in parts(count * factor) {
                self.results.extend(std::iter::repeat_n(cell, self.width));
                self.results.extend_from_slice(&tail_cells((time, part)));
            }
        };
        if let Some(array) = &mut self.array {
            array.drain(&mut push);
        } else {
            let found = self.hashed.len();
            for (cell, count) in self.hashed.drain() {
                push(cell, count);
            }
            // Draining takes as long as the map once was.
            self.hashed.shrink_to(SLOTS_PER_SORTED_CELL * found);
        }
        Matches { rows: &self.results, width: self.width + TAIL, shared: None, are_left: false }
    }
}

impl Array {
    fn new(least: Cell, slots: usize) -> Self {
        Self { least, counts: written_zeros(slots), cells: vec![0; slots + 1], found: 0, is_dense: false }
    }

    #[inline(always)]
    fn add(&mut self, cells: impl Iterator<Item = Cell>) {
        let least = self.least;
        if self.is_dense {
            for cell in cells {
                self.counts[(cell - least) as usize] += 1;
            }
            return;
        }
        let mut found = self.found;
        for cell in cells {
            let count = &mut self.counts[(cell - least) as usize];
            self.cells[found] = cell;
            found += usize::from(*count == 0);
            *count += 1;
        }
        self.found = found;
    }

    /// In the order of the cells.
    fn drain(&mut self, mut visit: impl FnMut(Cell, i64)) {
        let found = self.list_counted();
        for cell in &self.cells[..found] {
            visit(*cell, std::mem::take(&mut self.counts[(*cell - self.least) as usize]));
        }
    }

    /// Puts the cells with a count first in `cells`, in order, and returns how many there are.
    fn list_counted(&mut self) -> usize {
        let is_many = |found: usize| found * SLOTS_PER_SORTED_CELL >= self.counts.len();
        let mut found = std::mem::take(&mut self.found);
        if self.is_dense || is_many(found) {
            found = 0;
            for (offset, count) in (0..).zip(&self.counts) {
                self.cells[found] = self.least + offset;
                found += usize::from(*count != 0);
            }
        } else {
            self.cells[..found].sort_unstable();
        }
        self.is_dense = is_many(found);
        found
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::dataflow::updates::tail;

    #[test]
    fn each_group_has_its_own_counts_in_an_array_and_in_a_map() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut counts = Counts::new(2, 1);
        for (least, gap) in [(10, 1), (9, 1), (10, 1), (10, 1 << 20), (10, 2)] {
            assert_eq!(counts.expect(0, (least, least + 199 * gap)), gap <= 2);
            for length in [3, 500, 500, 2, 0, 40, 1] {
                let mut expected = BTreeMap::new();
                for _ in 0..length {
                    let cell = least + gap * Cell::from(random.u8(..200));
                    counts.add(&[0, cell], 2);
                    expected.entry(cell).or_insert(([1, 0, 2], 0)).1 -= 3;
                }
                let taken = counts.take(([1, 0, 2], -3));
                let mut found = Vec::from_iter(taken.rows.chunks(taken.width).map(|row| (row[1], tail(row))));
                found.sort_unstable();
                assert_eq!(found, Vec::from_iter(expected), "{gap} {length}");
            }
        }
    }
}
