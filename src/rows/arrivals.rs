//! Uniting the sorted runs that come from other workers.
//!
//! Among many workers, each sends a short run. Merging those in pairs would make as many runs again, and copy each
//! row several times. So short runs wait, and are sorted together.

use super::buffer::{keep_large, take_large};
use super::sort::{Duplicates, sort};
use super::{Run, Sorter, Store};

/// Fewer runs take fewer passes to merge than to sort.
const FEWEST_SORTED: usize = 5;

pub struct Arrivals {
    merged: Sorter,
    short: Vec<Run>,
    short_cells: usize,
}

impl Default for Arrivals {
    fn default() -> Self {
        Self { merged: Sorter::new(Duplicates::Remove), short: Vec::new(), short_cells: 0 }
    }
}

impl Arrivals {
    /// Some repeats are counted.
    pub fn len(&self) -> usize {
        self.merged.len() + self.short_cells / self.short.first().map_or(1, Run::width)
    }

    pub fn push(&mut self, run: Run) {
        const PAGES_AT_ONCE: usize = 4;
        let page_cells = Store::with_current(|store| store.tuning.page_cells);
        let cells = run.len() * run.width();
        if cells == 0 || cells > page_cells / 4 {
            return self.merged.push(run);
        }
        self.short.push(run);
        self.short_cells += cells;
        if self.short_cells >= PAGES_AT_ONCE * page_cells {
            self.settle();
        }
    }

    /// Takes the set of all rows so far.
    pub fn take(&mut self) -> Run {
        self.settle();
        self.merged.take()
    }

    fn settle(&mut self) {
        self.short_cells = 0;
        if self.short.len() < FEWEST_SORTED {
            for run in self.short.drain(..) {
                self.merged.push(run);
            }
            return;
        }
        let width = self.short[0].width();
        let mut cells = take_large();
        for run in self.short.drain(..) {
            for page in run.pages() {
                cells.extend_from_slice(&page.load());
            }
        }
        sort(&mut cells, width, Duplicates::Remove);
        self.merged.push(Run::from_cells(&cells, width));
        keep_large(cells);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::base::Tuning;
    use crate::rows::Cell;

    #[test]
    fn short_and_long_runs_unite_to_a_sorted_set() {
        let tuning = Tuning { page_cells: 64, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            let mut arrivals = Arrivals::default();
            for runs in 0..80 {
                let mut all = BTreeSet::new();
                for _ in 0..runs {
                    let rows: BTreeSet<[Cell; 2]> =
                        (0..random.usize(..12)).map(|_| [random.u8(..9), random.u8(..40)].map(Cell::from)).collect();
                    arrivals.push(Run::from_cells(Vec::from_iter(rows.clone()).as_flattened(), 2));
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
