//! The values that several indexes all have after their keys.

use std::sync::Arc;

use super::Kernel;
use crate::dataflow::{Lookup, Operand, Replica, Replicas};
use crate::rows::{Cell, NumberedRows};

/// Cells that are searched for in step.
const SEARCHES: usize = 4;

pub struct Intersection {
    /// The number and the key of each index. The smallest comes first, since it is the likeliest to have no match.
    indexes: Vec<(usize, Vec<Operand>)>,
    first_only: bool,
    key: Vec<Cell>,
    found: Vec<Cell>,
}

impl Intersection {
    /// `replicas` has the parts of each index of `lookup`.
    pub fn new(lookup: &Lookup, replicas: &[Vec<Replicas>], first_only: bool) -> Self {
        let others = lookup.intersected.iter().map(|other| other.key.clone());
        let mut indexes = Vec::from_iter([lookup.key.clone()].into_iter().chain(others).enumerate());
        indexes.sort_by_key(|(index, _)| {
            Replicas::each(&replicas[*index]).map(|replica| replica.rows.len()).sum::<usize>()
        });
        Self { indexes, first_only, key: Vec::new(), found: Vec::new() }
    }

    /// Returns how many cells of `rows` were done before the kernel had parcels to send.
    pub fn join(&mut self, replicas: &[Vec<Arc<Replica>>], rows: &[Cell], width: usize, kernel: &mut Kernel) -> usize {
        // Not allocated for each row.
        let mut lists = Vec::with_capacity(replicas.iter().map(Vec::len).sum());
        for (number, row) in rows.chunks_exact(width).enumerate() {
            if self.find_lists(&mut lists, replicas, row) {
                intersect(&lists, replicas.len(), self.first_only, &mut self.found);
                kernel.join(row, &self.found, 1);
            }
            if kernel.has_parcels() {
                return (number + 1) * width;
            }
        }
        rows.len()
    }

    /// Sets `lists` to the matches of `row` in each part of each index. False if an index has none.
    #[inline(always)]
    fn find_lists<'a>(&mut self, lists: &mut Vec<List<'a>>, replicas: &'a [Vec<Arc<Replica>>], row: &[Cell]) -> bool {
        lists.clear();
        for (index, operands) in &self.indexes {
            Operand::fill(&mut self.key, operands, row);
            let before = lists.len();
            for part in &replicas[*index] {
                if let Some(list) = List::new(*index, &part.rows, &self.key) {
                    lists.push(list);
                }
            }
            if lists.len() == before {
                return false;
            }
        }
        true
    }
}

/// The matches in one part of an index.
struct List<'a> {
    index: usize,
    /// From the first cell after the key on. That column ascends.
    cells: &'a [Cell],
    rows: usize,
    width: usize,
    /// The part, if the key is empty. Its directory then finds a cell at once.
    whole: Option<&'a NumberedRows>,
}

impl<'a> List<'a> {
    /// `index` numbers the indexes, and the parts of one must be next to each other. `None` if nothing matches.
    #[inline(always)]
    fn new(index: usize, part: &'a NumberedRows, key: &[Cell]) -> Option<Self> {
        let numbers = part.range(key);
        (!numbers.is_empty()).then(|| Self {
            index,
            rows: numbers.len(),
            cells: &part.rows(numbers)[key.len()..],
            width: part.width(),
            whole: key.is_empty().then_some(part),
        })
    }

    /// Sets the `marks` of the `wanted` cells that it has. There may be fewer marks than cells.
    #[inline(always)]
    fn mark(&self, wanted: [Cell; SEARCHES], marks: &mut [bool]) {
        if let Some(part) = self.whole {
            for (mark, cell) in marks.iter_mut().zip(wanted) {
                *mark |= !part.range(&[cell]).is_empty();
            }
            return;
        }
        // These searches neither branch nor wait for each other, as gallops would.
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
        for ((mark, place), cell) in marks.iter_mut().zip(places).zip(wanted) {
            *mark |= self.cells[place] == cell;
        }
    }
}

/// Finds the cells that all `indexes` have after their keys, in time that follows the index with the fewest.
fn intersect(lists: &[List<'_>], indexes: usize, first_only: bool, found: &mut Vec<Cell>) {
    found.clear();
    let size = |index: &usize| lists.iter().filter(|list| list.index == *index).map(|list| list.rows).sum::<usize>();
    let smallest = (0..indexes).min_by_key(size).unwrap_or(0);
    for List { cells, rows, width, .. } in lists.iter().filter(|list| list.index == smallest) {
        let start = found.len();
        found.extend((0..*rows).map(|row| cells[row * width]));
        for parts in lists.chunk_by(|left, right| left.index == right.index) {
            if parts[0].index != smallest {
                let kept = keep_shared(&mut found[start..], parts);
                found.truncate(start + kept);
            }
        }
    }
    found.truncate(if first_only { 1 } else { usize::MAX });
}

/// Moves those of the ascending `cells` that one of `parts` has to the front, once each. Returns their number.
#[inline(always)]
fn keep_shared(cells: &mut [Cell], parts: &[List<'_>]) -> usize {
    let mut kept = 0;
    let mut last = None;
    for start in (0..cells.len()).step_by(SEARCHES) {
        let count = SEARCHES.min(cells.len() - start);
        let wanted = std::array::from_fn(|search| cells[start + search.min(count - 1)]);
        let mut are_shared = [false; SEARCHES];
        for part in parts {
            part.mark(wanted, &mut are_shared[..count]);
        }
        for (cell, is_shared) in wanted.into_iter().zip(are_shared).take(count) {
            let is_first = last.replace(cell) != Some(cell);
            cells[kept] = cell;
            kept += usize::from(is_first & is_shared);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn cells_after_keys_are_intersected_once_each_whatever_follows_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let [few, many] = [40, 400].map(|most| {
                BTreeSet::from_iter((0..random.usize(2..most)).map(|_| Cell::from(random.u16(..500))).chain([7, 500]))
            });
            let key = &[9][..random.usize(..2)];
            let part = |cells: &[Cell], rests: &[&[Cell]]| {
                let rows = cells.iter().flat_map(|cell| rests.iter().flat_map(|rest| [key, &[*cell], rest].concat()));
                NumberedRows::of_cells(rows.collect(), key.len() + 1 + rests[0].len())
            };
            let (even, odd): (Vec<Cell>, Vec<Cell>) = many.iter().partition(|cell| *cell % 2 == 0);
            let parts = [(0, part(&even, &[&[]])), (0, part(&odd, &[&[]]))];
            let repeating = part(&Vec::from_iter(few.clone()), &[&[0], &[1]]);
            let mut lists = Vec::from_iter(parts.iter().filter_map(|(index, part)| List::new(*index, part, key)));
            lists.extend(List::new(1, &repeating, key));
            let mut found = Vec::new();
            intersect(&lists, 2, false, &mut found);
            found.sort_unstable();
            assert_eq!(found, Vec::from_iter(&few & &many));
        }
    }
}
