//! The cells that follow one key in one part of an index, and which of some others are among them.

use crate::rows::sieve::{self, Word};
use crate::rows::{Cell, NumberedRows};

/// Cells that are searched for in step.
const SEARCHES: usize = 4;

pub struct List<'a> {
    /// From the first cell after the key on. That column ascends.
    cells: &'a [Cell],
    rows: usize,
    width: usize,
    shortcut: Shortcut<'a>,
}

enum Shortcut<'a> {
    None,
    /// The key is empty, so the part's directory finds a cell at once.
    Directory(&'a NumberedRows),
    Sieve(&'a [Word]),
}

impl<'a> List<'a> {
    /// `sieves` are those of `part` for keys of this length. `None` if nothing matches.
    #[inline(always)]
    pub fn new(part: &'a NumberedRows, key: &[Cell], sieves: Option<&'a [Word]>) -> Option<Self> {
        let numbers = part.range(key);
        if numbers.is_empty() {
            return None;
        }
        let shortcut = match sieves {
            _ if key.is_empty() => Shortcut::Directory(part),
            Some(sieves) => Shortcut::Sieve(&sieves[numbers.clone()]),
            None => Shortcut::None,
        };
        Some(Self { rows: numbers.len(), cells: &part.rows(numbers)[key.len()..], width: part.width(), shortcut })
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    /// Each cell once, although several rows may have it.
    #[inline(always)]
    pub fn copy_to(&self, copies: &mut Vec<Cell>) {
        let mut last = None;
        let cells = (0..self.rows).map(|row| self.cells[row * self.width]);
        extend_if(copies, cells, |cell| last.replace(cell) != Some(cell));
    }

    /// Adds those of the `wanted` cells that it has to `shared`.
    #[inline(always)]
    pub fn copy_shared(&self, wanted: &[Cell], shared: &mut Vec<Cell>) {
        let start = shared.len();
        let cells = wanted.iter().copied();
        match self.shortcut {
            Shortcut::Directory(part) => return extend_if(shared, cells, |cell| !part.range(&[cell]).is_empty()),
            Shortcut::Sieve(sieve) => extend_if(shared, cells, |cell| sieve::may_have(sieve, cell)),
            Shortcut::None => shared.extend_from_slice(wanted),
        }
        let kept = self.keep_shared(&mut shared[start..]);
        shared.truncate(start + kept);
    }

    /// Moves those of `cells` that it has to the front. Returns their number.
    #[inline(always)]
    fn keep_shared(&self, cells: &mut [Cell]) -> usize {
        let mut kept = 0;
        for start in (0..cells.len()).step_by(SEARCHES) {
            let count = SEARCHES.min(cells.len() - start);
            let wanted = std::array::from_fn(|search| cells[start + search.min(count - 1)]);
            for (cell, place) in wanted.into_iter().zip(self.search(wanted)).take(count) {
                cells[kept] = cell;
                kept += usize::from(self.cells[place] == cell);
            }
        }
        kept
    }

    /// Where each of the `wanted` cells is, if anywhere. The searches neither branch nor wait for each other.
    #[inline(always)]
    fn search(&self, wanted: [Cell; SEARCHES]) -> [usize; SEARCHES] {
        let mut places = [0; SEARCHES];
        let mut remaining = self.rows;
        while remaining > 1 {
            let half = remaining / 2;
            for (place, cell) in places.iter_mut().zip(wanted) {
                let middle = *place + half * self.width;
                *place = std::hint::select_unpredictable(self.cells[middle] <= cell, middle, *place);
            }
            remaining -= half;
        }
        places
    }
}

/// Does not branch on `is_kept`, which is hard to predict.
#[inline(always)]
fn extend_if(kept: &mut Vec<Cell>, cells: impl ExactSizeIterator<Item = Cell>, mut is_kept: impl FnMut(Cell) -> bool) {
    let mut end = kept.len();
    kept.resize(end + cells.len(), 0);
    let room = &mut kept[..];
    for cell in cells {
        room[end] = cell;
        end += usize::from(is_kept(cell));
    }
    kept.truncate(end);
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn cells_after_a_key_are_listed_and_found_once_each_whatever_follows_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let [wanted, listed] = [40, 400].map(|most| {
                BTreeSet::from_iter((0..random.usize(1..most)).map(|_| Cell::from(random.u16(..500))).chain([500]))
            });
            let key = &[9][..random.usize(..2)];
            let rests: &[&[Cell]] = if random.bool() { &[&[]] } else { &[&[0], &[1]] };
            let rows = listed.iter().flat_map(|cell| rests.iter().flat_map(|rest| [key, &[*cell], rest].concat()));
            let part = NumberedRows::of_cells(rows.collect(), key.len() + 1 + rests[0].len());
            let sieves = random.bool().then(|| sieve::of_lists(&part.cells, part.width(), key.len()));
            let list = List::new(&part, key, sieves.as_deref()).unwrap();

            let mut cells = vec![777];
            list.copy_to(&mut cells);
            assert_eq!(cells.split_off(1), Vec::from_iter(listed.clone()));
            list.copy_shared(&Vec::from_iter(wanted.clone()), &mut cells);
            assert_eq!(cells.split_off(1), Vec::from_iter(&wanted & &listed));
            assert_eq!(cells, [777]);
        }
    }
}
