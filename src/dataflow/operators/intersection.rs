//! The values that several indexes all have after their keys.

use crate::rows::Cell;
use crate::rows::cursor::gallop;

/// The matches in one part of an index. They differ only in their last cell, which ascends.
#[derive(Clone, Copy)]
pub struct List<'a> {
    index: usize,
    rows: &'a [Cell],
    width: usize,
    at: usize,
}

impl<'a> List<'a> {
    /// `index` numbers the indexes. The parts of one must be next to each other.
    pub fn new(index: usize, rows: &'a [Cell], width: usize) -> Self {
        Self { index, rows, width, at: 0 }
    }

    #[inline(always)]
    fn reaches(&mut self, cell: Cell) -> bool {
        let last = self.width - 1;
        self.at = gallop(self.rows, self.at, self.width, |row| row[last] < cell);
        self.rows.get(self.at + last) == Some(&cell)
    }
}

/// Finds the last cells that all `indexes` have, in time that follows the index with the fewest.
pub fn intersect(lists: &mut [List<'_>], indexes: usize, first_only: bool, found: &mut Vec<Cell>) {
    found.clear();
    let size = |index: &usize| {
        lists.iter().filter(|list| list.index == *index).map(|list| list.rows.len() / list.width).sum::<usize>()
    };
    let smallest = (0..indexes).min_by_key(size).unwrap_or(0);
    for number in 0..lists.len() {
        let List { index, rows, width, .. } = lists[number];
        if index != smallest {
            continue;
        }
        let start = found.len();
        found.extend(rows.chunks_exact(width).map(|row| row[width - 1]));
        for parts in
            lists.chunk_by_mut(|left, right| left.index == right.index).filter(|parts| parts[0].index != smallest)
        {
            let mut end = start;
            for part in &mut *parts {
                part.at = 0;
            }
            for candidate in start..found.len() {
                let cell = found[candidate];
                found[end] = cell;
                end += usize::from(parts.iter_mut().any(|part| part.reaches(cell)));
            }
            found.truncate(end);
        }
    }
    found.truncate(if first_only { 1 } else { usize::MAX });
}
