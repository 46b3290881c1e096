//! The values that several indexes all have after their keys.

use crate::rows::Cell;
use crate::rows::cursor::gallop;

/// The matches in one part of an index.
#[derive(Clone, Copy)]
pub struct List<'a> {
    index: usize,
    /// From the first cell after the key on. That column ascends.
    cells: &'a [Cell],
    rows: usize,
    width: usize,
    at: usize,
}

impl<'a> List<'a> {
    /// `index` numbers the indexes. The parts of one must be next to each other.
    pub fn new(index: usize, rows: &'a [Cell], width: usize, key: usize) -> Self {
        Self { index, cells: &rows[key..], rows: rows.len() / width, width, at: 0 }
    }

    #[inline(always)]
    fn reaches(&mut self, cell: Cell) -> bool {
        self.at = gallop(self.cells, self.at, self.width, |row| row[0] < cell);
        self.cells.get(self.at) == Some(&cell)
    }
}

/// Finds the cells that all `indexes` have after their keys, in time that follows the index with the fewest.
pub fn intersect(lists: &mut [List<'_>], indexes: usize, first_only: bool, found: &mut Vec<Cell>) {
    found.clear();
    let size = |index: &usize| lists.iter().filter(|list| list.index == *index).map(|list| list.rows).sum::<usize>();
    let smallest = (0..indexes).min_by_key(size).unwrap_or(0);
    for number in 0..lists.len() {
        let List { index, cells, rows, width, .. } = lists[number];
        if index != smallest {
            continue;
        }
        let start = found.len();
        found.extend((0..rows).map(|row| cells[row * width]));
        for parts in lists.chunk_by_mut(|left, right| left.index == right.index) {
            if parts[0].index != smallest {
                let kept = keep_reached(&mut found[start..], parts);
                found.truncate(start + kept);
            }
        }
    }
    found.truncate(if first_only { 1 } else { usize::MAX });
}

/// Moves those of the ascending `cells` that one of `parts` has to the front, once each. Returns their number.
#[inline(always)]
fn keep_reached(cells: &mut [Cell], parts: &mut [List<'_>]) -> usize {
    for part in &mut *parts {
        part.at = 0;
    }
    let mut kept = 0;
    let mut last = None;
    for number in 0..cells.len() {
        let cell = cells[number];
        cells[kept] = cell;
        kept += usize::from(last.replace(cell) != Some(cell) && parts.iter_mut().any(|part| part.reaches(cell)));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_after_keys_are_intersected_once_each_whatever_follows_them() {
        let wide = [9, 1, 0, 9, 2, 0, 9, 2, 1, 9, 5, 0];
        for narrow in [&[2, 5][..], &[0, 2, 3, 4, 5, 6, 7]] {
            let (low, high) = narrow.split_at(1);
            let mut lists = [List::new(0, low, 1, 0), List::new(0, high, 1, 0), List::new(1, &wide, 3, 1)];
            let mut found = Vec::new();
            intersect(&mut lists, 2, false, &mut found);
            assert_eq!(found, [2, 5]);
        }
    }
}
