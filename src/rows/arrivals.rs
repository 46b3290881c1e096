//! Uniting the rows that come from other workers.
//!
//! Among many workers, each sends a short run. Merging those in pairs would make as many runs again, and copy each
//! row several times. So short runs wait with the unsorted rows, and all are sorted together.

use std::ops::Range;
use std::sync::Arc;

use super::ownership::Ownership;
use super::scratch::{keep_large, take_large};
use super::sort::{Duplicates, sort};
use super::{Cell, Marks, Page, Run, Sorter, Store};
use crate::base::Tuning;

/// Fewer runs take fewer passes to merge than to sort.
const FEWEST_SORTED: usize = 5;

/// Rows that are left to their receiver to sort. They travel only between threads.
#[derive(Clone)]
pub enum Loose {
    Run(Run),
    /// Some cells of a page that has the rows of all receivers.
    Slice(Page, Range<usize>),
    /// Those of the `marks` that one of the `workers` owns, which are about so many `rows`.
    Marked {
        marks: Arc<Marks>,
        worker: usize,
        workers: usize,
        rows: usize,
    },
}

impl Loose {
    pub fn rows(&self) -> usize {
        match self {
            Self::Run(run) => run.len(),
            Self::Slice(page, cells) => cells.len() / page.width(),
            Self::Marked { rows, .. } => *rows,
        }
    }

    pub fn cells(&self) -> usize {
        match self {
            Self::Run(run) => run.cell_count(),
            Self::Slice(_, cells) => cells.len(),
            Self::Marked { rows, .. } => *rows,
        }
    }
}

pub struct Arrivals {
    merged: Sorter,
    short: Vec<Run>,
    unsorted: Vec<(Page, Range<usize>)>,
    /// Of both of those.
    waiting_cells: usize,
    marked: Option<Box<Marked>>,
}

struct Marked {
    bitmaps: Vec<Arc<Marks>>,
    rows: usize,
    ownership: Ownership,
}

impl Default for Arrivals {
    fn default() -> Self {
        Self {
            merged: Sorter::new(Duplicates::Remove),
            short: Vec::new(),
            unsorted: Vec::new(),
            waiting_cells: 0,
            marked: None,
        }
    }
}

impl Arrivals {
    /// The most cells of a short run.
    pub fn short_cells(tuning: &Tuning) -> usize {
        tuning.page_cells / 4
    }

    /// Some repeats are counted.
    pub fn len(&self) -> usize {
        let width = self.short.first().map(Run::width).or(self.unsorted.first().map(|(page, _)| page.width()));
        let waiting = width.map_or(0, |width| self.waiting_cells / width);
        self.merged.len() + waiting + self.marked.as_ref().map_or(0, |marked| marked.rows)
    }

    /// `run` must be sorted, and without repeats.
    pub fn push(&mut self, run: Run) {
        if run.is_empty() || Store::with_current(|store| run.cell_count() > Self::short_cells(&store.tuning)) {
            return self.merged.push(run);
        }
        self.make_room(run.cell_count());
        self.short.push(run);
    }

    pub fn push_loose(&mut self, loose: Loose) {
        match loose {
            Loose::Run(run) => {
                self.make_room(run.cell_count());
                self.unsorted.extend(whole_pages(&run));
            }
            Loose::Slice(page, cells) => {
                self.make_room(cells.len());
                self.unsorted.push((page, cells));
            }
            Loose::Marked { marks, worker, workers, rows } => {
                let empty = || Marked { bitmaps: Vec::new(), rows: 0, ownership: Ownership::new(worker, workers) };
                let marked = self.marked.get_or_insert_with(|| Box::new(empty()));
                marked.bitmaps.push(marks);
                marked.rows += rows;
                // Bitmaps cannot spill.
                if marked.bitmaps.len() == workers {
                    self.read_marks();
                }
            }
        }
    }

    /// Sorts the rows of `slices` at once, so that their owner can free them.
    pub fn push_slices<'a>(&mut self, slices: impl Iterator<Item = &'a [Cell]>, width: usize) {
        let room = Store::with_current(|store| store.tuning.buffer_cells);
        let mut slices = slices.filter(|slice| !slice.is_empty()).peekable();
        while slices.peek().is_some() {
            let mut all = take_large();
            while let Some(slice) = slices.next_if(|slice| all.is_empty() || all.len() + slice.len() <= room) {
                all.extend_from_slice(slice);
            }
            self.push(sorted_set(all, width));
        }
    }

    /// Takes the set of all rows so far.
    pub fn take(&mut self) -> Run {
        self.settle();
        self.read_marks();
        self.merged.take()
    }

    fn make_room(&mut self, cells: usize) {
        // The thread's large buffer has a quarter to spare.
        let room = Store::with_current(|store| store.tuning.buffer_cells / 4 * 5);
        if self.waiting_cells + cells > room {
            self.settle();
        }
        self.waiting_cells += cells;
    }

    fn settle(&mut self) {
        let cells = std::mem::take(&mut self.waiting_cells);
        if self.unsorted.is_empty() && self.short.len() < FEWEST_SORTED {
            for run in self.short.drain(..) {
                self.merged.push(run);
            }
            return;
        }
        for run in self.short.drain(..) {
            self.unsorted.extend(whole_pages(&run));
        }
        let width = self.unsorted[0].0.width();
        let mut all = take_large();
        all.reserve(cells);
        for (page, cells) in self.unsorted.drain(..) {
            all.extend_from_slice(&page.load()[cells]);
        }
        self.merged.push(sorted_set(all, width));
    }

    fn read_marks(&mut self) {
        if let Some(marked) = self.marked.take() {
            self.merged.push(Marks::united(&marked.bitmaps, &marked.ownership));
        }
    }
}

/// Gives the thread's `large` buffer back.
fn sorted_set(mut large: Vec<Cell>, width: usize) -> Run {
    sort(&mut large, width, Duplicates::Remove);
    let run = Run::from_cells(&large, width);
    keep_large(large);
    run
}

fn whole_pages(run: &Run) -> impl Iterator<Item = (Page, Range<usize>)> {
    run.pages().iter().map(|page| (page.clone(), 0..page.rows() * page.width()))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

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
                    let run = |rows: &[[Cell; 2]]| Run::from_cells(rows.as_flattened(), 2);
                    match random.u8(..16) {
                        0 => {
                            sent.extend(rows.iter().rev());
                            arrivals.push_loose(Loose::Run(run(&sent)));
                        }
                        1 => {
                            sent.extend([[99, 99]]);
                            sent.reverse();
                            let page = run(&sent).pages()[0].clone();
                            arrivals.push_loose(Loose::Slice(page, 2..2 * sent.len()));
                        }
                        2 => {
                            let cells = sent.repeat(30);
                            arrivals.push_slices(cells.as_flattened().chunks(14).chain([&[][..]]), 2);
                        }
                        _ => arrivals.push(run(&sent)),
                    }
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
