//! The values that several indexes all have after their keys.

use std::sync::Arc;

use super::Kernel;
use super::list::List;
use crate::base::Tuning;
use crate::dataflow::{Credit, Lookup, Operand, Replica};
use crate::rows::Cell;

pub struct Intersection {
    /// The smallest comes first, since it is the likeliest to have no match.
    indexes: Vec<Index>,
    first_only: bool,
    sieve_ratio: usize,
    key: Vec<Cell>,
    found: Vec<Cell>,
    shared: Vec<Cell>,
}

struct Index {
    /// Among those of the lookup.
    number: usize,
    key: Vec<Operand>,
    /// For the present row, its lists and their rows.
    lists: usize,
    rows: usize,
    /// The cells that have been searched for in it since the last report.
    searches: usize,
}

impl Intersection {
    /// `rows` gives the size of each index of `lookup`, by its number.
    pub fn new(lookup: &Lookup, rows: impl Fn(usize) -> usize, first_only: bool, tuning: &Tuning) -> Self {
        let index = |(number, key)| Index { number, key, lists: 0, rows: 0, searches: 0 };
        let mut indexes = Vec::from_iter(lookup.keys().cloned().enumerate().map(index));
        indexes.sort_by_key(|index| rows(index.number));
        let sieve_ratio = tuning.sieve_ratio;
        Self { indexes, first_only, sieve_ratio, key: Vec::new(), found: Vec::new(), shared: Vec::new() }
    }

    /// Returns how many cells of `rows` were done before the kernel had parcels to send.
    pub fn join(&mut self, replicas: &[Vec<Arc<Replica>>], rows: &[Cell], width: usize, kernel: &mut Kernel) -> usize {
        Credit::count_cells(self.report_searches(replicas));
        // Not allocated for each row.
        let mut lists = Vec::with_capacity(replicas.iter().map(Vec::len).sum());
        for (number, row) in rows.chunks_exact(width).enumerate() {
            let cells = self.shared_cells(&mut lists, replicas, row);
            if !cells.is_empty() {
                kernel.join(row, cells, 1);
            }
            if kernel.has_parcels() {
                return (number + 1) * width;
            }
        }
        rows.len()
    }

    /// The cells that all indexes have for `row`. One comes again for each further part that has it.
    #[inline(always)]
    pub fn shared_cells<'a>(
        &mut self,
        lists: &mut Vec<List<'a>>,
        replicas: &'a [Vec<Arc<Replica>>],
        row: &[Cell],
    ) -> &[Cell] {
        if !self.find_lists(lists, replicas, row) {
            return &[];
        }
        self.intersect(lists);
        &self.found
    }

    /// Parts get sieves once that pays. Without a key, the directory is as fast. Returns the other searches since the last call.
    pub fn report_searches(&mut self, replicas: &[Vec<Arc<Replica>>]) -> usize {
        let mut total = 0;
        for index in self.indexes.iter_mut().filter(|index| !index.key.is_empty()) {
            let searches = std::mem::take(&mut index.searches);
            for part in &replicas[index.number] {
                part.count_searches(index.key.len(), searches, self.sieve_ratio);
            }
            total += searches;
        }
        total
    }

    /// Sets `lists` to the matches of `row` in each part of each index. False if an index has none.
    #[inline(always)]
    fn find_lists<'a>(&mut self, lists: &mut Vec<List<'a>>, replicas: &'a [Vec<Arc<Replica>>], row: &[Cell]) -> bool {
        lists.clear();
        for index in &mut self.indexes {
            Operand::fill(&mut self.key, &index.key, row);
            index.lists = 0;
            index.rows = 0;
            for part in &replicas[index.number] {
                if let Some(list) = List::new(&part.rows, &self.key, part.sieves(self.key.len())) {
                    index.lists += 1;
                    index.rows += list.len();
                    lists.push(list);
                }
            }
            if index.lists == 0 {
                return false;
            }
        }
        true
    }

    /// Finds the cells that all indexes have in their `lists`, in time that follows the index with the fewest.
    #[inline(always)]
    fn intersect(&mut self, mut lists: &[List<'_>]) {
        let Self { indexes, found, shared, .. } = self;
        let smallest = (0..indexes.len()).min_by_key(|place| indexes[*place].rows).unwrap_or(0);
        let start = indexes[..smallest].iter().map(|index| index.lists).sum();
        found.clear();
        for list in &lists[start..][..indexes[smallest].lists] {
            list.copy_to(found);
        }
        for (place, index) in indexes.iter_mut().enumerate() {
            let (parts, later) = lists.split_at(index.lists);
            lists = later;
            if place != smallest {
                index.searches += found.len();
                shared.clear();
                for part in parts {
                    part.copy_shared(found, shared);
                }
                std::mem::swap(found, shared);
            }
        }
        if self.first_only {
            found.truncate(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::rows::NumberedRows;

    #[test]
    fn cells_are_shared_whichever_parts_have_them_and_whichever_index_is_smallest() {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..300 {
            let sets = [(); 3].map(|()| BTreeSet::from_iter((0..random.usize(1..300)).map(|_| random.u8(..))));
            let in_parts = |set: &BTreeSet<u8>| {
                let count = random.u8(1..4);
                let rows =
                    |part| set.iter().filter(move |cell| *cell % count == part).map(|cell| [9, Cell::from(*cell)]);
                Vec::from_iter((0..count).map(|part| NumberedRows::of_cells(rows(part).flatten().collect(), 2)))
            };
            let tables = sets.each_ref().map(in_parts);
            let mut lists = Vec::new();
            let mut indexes = Vec::new();
            for (number, parts) in tables.iter().enumerate() {
                let own = Vec::from_iter(parts.iter().filter_map(|part| List::new(part, &[9], None)));
                indexes.push(Index {
                    number,
                    key: Vec::new(),
                    lists: own.len(),
                    rows: sets[number].len(),
                    searches: 0,
                });
                lists.extend(own);
            }
            let mut intersection = Intersection {
                indexes,
                first_only: false,
                sieve_ratio: 0,
                key: Vec::new(),
                found: Vec::new(),
                shared: Vec::new(),
            };
            intersection.intersect(&lists);
            intersection.found.sort_unstable();
            let expected = (&(&sets[0] & &sets[1]) & &sets[2]).into_iter().map(Cell::from);
            assert_eq!(intersection.found, Vec::from_iter(expected), "case {case}");
        }
    }
}
