//! An operator's output: buffered, sorted and stripped of duplicates before it is exchanged.
//!
//! Between threads, rows that have no duplicates to lose are left to their receivers to sort. Those then merge a few
//! long runs, and not a short one from each sender.

use super::router::{Router, Sorting};
use crate::dataflow::updates::{TAIL, sort_and_sum};
use crate::dataflow::worker::ROWS_PRODUCED;
use crate::dataflow::{Credit, Job, Parcel, Route, Sheet, Step};
use crate::rows::sort::{Duplicates, is_sorted, sort};
use crate::rows::{Arrivals, Cell, Marks, keep_large, take_large};

/// Cells that an emitter holds before it borrows its thread's large buffer.
const FIRST_CELLS: usize = 4 << 10;

/// A join that scatters its results gets a larger buffer, which finds more duplicates and leaves fewer runs to merge.
const JOIN_GROWTH: usize = 2;

/// A sheet has room for a short run to each worker, and for at least this many.
const SHORT_RUNS_PER_SHEET: usize = 16;

/// What an emitter's rows are, which says what becomes of equal ones.
#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    Set,
    /// Updates without their tails. Each repeat counts.
    Bare,
    Tailed,
}

pub struct Emitter {
    pub cells: Vec<Cell>,
    pub parcels: Vec<Parcel>,
    /// Scattered rows of one cell, which then need neither sorting nor merging.
    marks: Option<Box<Marks>>,
    width: usize,
    output: Output,
    route: Route,
    capacity: usize,
    /// What `capacity` may grow to.
    max_capacity: usize,
    /// The length at which the buffer is next looked at.
    limit: usize,
    /// Whether even a full buffer goes unsorted.
    sends_unsorted: bool,
    /// The most cells of a sheet.
    sheet_cells: usize,
    /// Only then does a sheet repay sorting rows again that are in order.
    has_many_workers: bool,
    /// Only there can a sheet's slices travel as parcels.
    is_on_one_process: bool,
    /// With this many cells to a word, marks are sent as they are.
    marks_per_word: Option<usize>,
    router: Router,
}

/// One that is only drained has never given the large buffer back.
impl Drop for Emitter {
    fn drop(&mut self) {
        self.release_buffer();
    }
}

impl Emitter {
    pub fn new(job: &Job, step: &Step, output: Output) -> Self {
        let multiplies = step.probe.as_ref().is_some_and(|probe| !probe.first_only && probe.lookup().is_none());
        let capacity = job.tuning().buffer_cells;
        let route = step.route;
        let max_capacity = if multiplies { job.budget.buffer_cells.min(JOIN_GROWTH * capacity) } else { capacity };
        let is_between_threads =
            job.processes == 1 && job.workers > 1 && output == Output::Set && route == Route::Owner;
        let sends_unsorted = is_between_threads && step.probe.is_none() && !step.projects;
        let goes_to_owners = matches!(route, Route::Owner | Route::Copied { key: 1.. });
        let makes_sheets = job.workers > 1 && output == Output::Set && goes_to_owners;
        let sheet_cells = job.total_workers().max(SHORT_RUNS_PER_SHEET) * Arrivals::short_cells(job.tuning());
        let tail = if output == Output::Tailed { TAIL } else { 0 };
        let width = step.output.len() + tail;
        Self {
            cells: Vec::new(),
            parcels: Vec::new(),
            marks: None,
            width,
            output,
            route,
            capacity,
            max_capacity,
            limit: FIRST_CELLS.min(capacity),
            sends_unsorted,
            sheet_cells: if makes_sheets { sheet_cells } else { 0 },
            has_many_workers: job.has_many_workers(),
            is_on_one_process: job.processes == 1,
            marks_per_word: is_between_threads.then_some(job.tuning().marks_per_word),
            router: Router::new(job, route, width, tail),
        }
    }

    /// Starts in the thread's large buffer, if it has one already. That spares growing a small one, for a caller that
    /// flushes before any other emitter is at work.
    pub fn start_large(&mut self) {
        let large = take_large();
        if self.cells.capacity() == 0 && large.capacity() >= self.capacity {
            self.cells = large;
            self.limit = self.capacity;
        } else {
            keep_large(large);
        }
    }

    #[inline(always)]
    pub fn relieve(&mut self) {
        if self.cells.len() >= self.limit {
            self.make_room();
        }
    }

    /// Ships a full buffer, unless removing its duplicates makes plenty of room.
    #[inline(never)]
    fn make_room(&mut self) {
        if std::mem::replace(&mut self.limit, self.capacity) < self.capacity {
            let mut large = take_large();
            large.reserve(self.capacity + self.capacity / 4);
            large.append(&mut self.cells);
            self.cells = large;
            return;
        }
        self.mark();
        if self.has_plenty_of_room() {
            return;
        }
        if self.sends_unsorted && !is_sorted(&self.cells, self.width) {
            return self.ship(Sorting::Unsorted);
        }
        if self.capacity < self.max_capacity && !is_sorted(&self.cells, self.width) {
            self.capacity = self.max_capacity;
            self.limit = self.capacity;
            return self.cells.reserve(self.capacity);
        }
        self.compact();
        if !self.has_plenty_of_room() {
            self.ship(Sorting::Sorted);
        }
    }

    fn has_plenty_of_room(&self) -> bool {
        self.cells.len() <= self.capacity / 3
    }

    fn mark(&mut self) {
        let may_mark = self.width == 1 && self.output == Output::Set && self.route == Route::Owner;
        if may_mark && self.marks.is_none() && !self.cells.is_sorted() {
            self.marks = Marks::spanning(&self.cells).map(Box::new);
        }
        if let Some(marks) = &mut self.marks {
            Credit::count_cells(self.cells.len());
            marks.absorb(&mut self.cells);
        }
    }

    /// The buffered rows, if they suit a sheet of at most so many cells.
    pub fn take_sheet(&mut self, most_cells: usize) -> Option<Sheet> {
        if self.marks.is_some() || !(1..=self.sheet_cells.min(most_cells)).contains(&self.cells.len()) {
            return None;
        }
        if !self.has_many_workers && is_sorted(&self.cells, self.width) {
            return None;
        }
        let sheet = self.router.sheet(&self.cells)?;
        count_produced(sheet.rows());
        self.cells.clear();
        Some(sheet)
    }

    pub fn flush(&mut self) {
        Credit::count_batch();
        let mut marks = self.marks.take();
        if let Some(marks) = &mut marks {
            marks.absorb(&mut self.cells);
        }
        if self.is_on_one_process
            && let Some(sheet) = self.take_sheet(usize::MAX)
        {
            self.parcels.extend(sheet.into_parcels());
        } else if self.sends_unsorted && !is_sorted(&self.cells, self.width) {
            self.ship(Sorting::Unsorted);
        } else {
            self.compact();
            self.ship(Sorting::Sorted);
        }
        if let Some(marks) = marks {
            self.ship_marks(*marks);
        }
        self.release_buffer();
    }

    fn ship_marks(&mut self, mut marks: Marks) {
        if let Some(per_word) = self.marks_per_word {
            let rows = marks.len();
            if rows >= per_word * marks.words().len() {
                count_produced(rows);
                return self.parcels.extend(self.router.marked_parcels(marks, rows));
            }
        }
        while !marks.is_used_up() {
            marks.take(self.capacity, &mut self.cells);
            self.ship(Sorting::Sorted);
        }
    }

    fn release_buffer(&mut self) {
        let cells = std::mem::take(&mut self.cells);
        if std::mem::replace(&mut self.limit, FIRST_CELLS.min(self.capacity)) == self.capacity {
            keep_large(cells);
        }
    }

    #[inline(never)]
    pub fn compact(&mut self) {
        Credit::count_cells(self.cells.len());
        match self.output {
            Output::Set if self.route == Route::Unsorted => {}
            Output::Set => sort(&mut self.cells, self.width, Duplicates::Remove),
            Output::Bare => sort(&mut self.cells, self.width, Duplicates::Keep),
            Output::Tailed => sort_and_sum(&mut self.cells, self.width),
        }
    }

    #[inline(never)]
    fn ship(&mut self, sorting: Sorting) {
        if !self.cells.is_empty() {
            count_produced(self.cells.len() / self.width);
            self.parcels.extend(self.router.parcels(&self.cells, sorting));
            self.cells.clear();
        }
    }
}

fn count_produced(rows: usize) {
    ROWS_PRODUCED.set(ROWS_PRODUCED.get() + rows as u64);
}
