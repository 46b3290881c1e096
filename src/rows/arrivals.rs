//! Uniting the runs that come from other workers.
//!
//! Among many workers, each sends a short run. Merging those in pairs would make as many runs again, and copy each
//! row several times. So short runs wait with the unsorted ones, and all are sorted together.

use super::scratch::{keep_large, take_large};
use super::sort::{Duplicates, sort};
use super::{Run, Sorter, Store};
use crate::base::Tuning;

/// Fewer runs take fewer passes to merge than to sort.
const FEWEST_SORTED: usize = 5;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Sorting {
    /// And without repeats.
    #[default]
    Sorted,
    Unsorted,
}

pub struct Arrivals {
    merged: Sorter,
    waiting: Vec<Run>,
    waiting_cells: usize,
    has_unsorted: bool,
}

impl Default for Arrivals {
    fn default() -> Self {
        Self { merged: Sorter::new(Duplicates::Remove), waiting: Vec::new(), waiting_cells: 0, has_unsorted: false }
    }
}

impl Arrivals {
    /// The most cells of a short run.
    pub fn short_cells(tuning: &Tuning) -> usize {
        tuning.page_cells / 4
    }

    /// Some repeats are counted.
    pub fn len(&self) -> usize {
        self.merged.len() + self.waiting_cells / self.waiting.first().map_or(1, Run::width)
    }

    pub fn push(&mut self, run: Run, sorting: Sorting) {
        let cells = run.cell_count();
        let is_long = Store::with_current(|store| cells > Self::short_cells(&store.tuning));
        if cells == 0 || is_long && sorting == Sorting::Sorted {
            return self.merged.push(run);
        }
        // The thread's large buffer has a quarter to spare.
        let room = Store::with_current(|store| store.tuning.buffer_cells / 4 * 5);
        if self.waiting_cells + cells > room {
            self.settle();
        }
        self.waiting.push(run);
        self.waiting_cells += cells;
        self.has_unsorted |= sorting == Sorting::Unsorted;
    }

    /// Takes the set of all rows so far.
    pub fn take(&mut self) -> Run {
        self.settle();
        self.merged.take()
    }

    fn settle(&mut self) {
        let cells = std::mem::take(&mut self.waiting_cells);
        if !std::mem::take(&mut self.has_unsorted) && self.waiting.len() < FEWEST_SORTED {
            for run in self.waiting.drain(..) {
                self.merged.push(run);
            }
            return;
        }
        let width = self.waiting[0].width();
        let mut all = take_large();
        all.reserve(cells);
        for run in self.waiting.drain(..) {
            run.append_to(&mut all);
        }
        sort(&mut all, width, Duplicates::Remove);
        self.merged.push(Run::from_cells(&all, width));
        keep_large(all);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::rows::Cell;

    #[test]
    fn short_long_and_unsorted_runs_unite_to_a_sorted_set() {
        let tuning = Tuning { page_cells: 64, buffer_cells: 200, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            let mut arrivals = Arrivals::default();
            for runs in 0..80 {
                let mut all = BTreeSet::new();
                for _ in 0..runs {
                    let rows: BTreeSet<[Cell; 2]> =
                        (0..random.usize(..12)).map(|_| [random.u8(..9), random.u8(..40)].map(Cell::from)).collect();
                    let mut sent = Vec::from_iter(rows.clone());
                    let sorting = if random.u8(..8) == 0 { Sorting::Unsorted } else { Sorting::Sorted };
                    if sorting == Sorting::Unsorted {
                        sent.extend(rows.iter().rev());
                    }
                    arrivals.push(Run::from_cells(sent.as_flattened(), 2), sorting);
                    all.extend(rows);
                }
                assert!(arrivals.len() >= all.len());
                let mut taken = Vec::new();
                arrivals.take().for_each_row(|row| taken.push([row[0], row[1]]));
                assert_eq!(taken, Vec::from_iter(all));
            }
        });
    }
}
