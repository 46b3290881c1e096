//! The position of a row among sorted rows.
//!
//! A directory on the first cell narrows the search to a few rows. A value with very many gets one on the second cell too.

use std::ops::Range;
use std::sync::OnceLock;

use super::cursor::groups;
use super::directory::{Directory, Stretch, first_not};
use super::{Cell, Run, compare, precedes, with_width};
use crate::base::Map;

/// A group with so many rows has a directory of its own.
const LONG_GROUP: usize = 256;

pub struct NumberedRows {
    pub cells: Vec<Cell>,
    width: usize,
    directory: Directory,
    /// Those of the long groups, once one has been searched.
    inner: OnceLock<Map<Cell, Directory>>,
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
        let directory = Directory::new(Stretch { cells: &cells, width, column: 0, offset: 0 }, spacing);
        Self { cells, width, directory, inner: OnceLock::new() }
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
        let (among, is_exact) = self.directory.find(*first);
        if among.is_empty() || is_exact && key.len() == 1 {
            return among;
        }
        with_width!(key.len(), N => self.search::<N>(among, key))
    }

    #[inline]
    fn search<const N: usize>(&self, mut among: Range<usize>, key: &[Cell]) -> Range<usize> {
        if N != 1
            && among.len() >= LONG_GROUP
            && let Some(directory) = self.inner_directory(key[0])
        {
            among = directory.find(key[1]).0;
        }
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
    fn inner_directory(&self, first: Cell) -> Option<&Directory> {
        self.inner.get_or_init(|| self.inner_directories()).get(&first)
    }

    fn inner_directories(&self) -> Map<Cell, Directory> {
        let width = self.width;
        let mut directories = Map::default();
        let mut offset = 0;
        for cells in groups(&self.cells, width) {
            if cells.len() >= LONG_GROUP * width {
                directories.insert(cells[0], Directory::new(Stretch { cells, width, column: 1, offset }, 1));
            }
            offset += cells.len() / width;
        }
        directories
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

    #[test]
    fn longer_keys_have_the_numbers_of_their_rows_in_groups_of_any_length() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut cell = |values: u16| [0, FIRST_NUMBERED][random.usize(..2)] + Cell::from(random.u16(..values));
        for gap in [1, 100_000] {
            let mut all = Vec::new();
            for (group, length) in (0..).zip([3, 2000, 1, 255, 300]) {
                all.extend((0..length).map(|_| [group / 2 * gap + group, cell(700), cell(2)]));
            }
            all.sort_unstable();
            let rows = NumberedRows::of_cells(all.concat(), 3);
            for row in &all {
                for key in [&row[..], &row[..2], &[row[0], cell(800)], &[row[0] + 1, row[1]]] {
                    let start = all.partition_point(|own| own[..key.len()] < *key);
                    let end = all.partition_point(|own| own[..key.len()] <= *key);
                    assert!(rows.range(key).eq(start..end), "{key:?}");
                }
            }
        }
    }
}
