//! An operator's output: buffered, sorted and stripped of duplicates before it is exchanged.
//!
//! Between threads, rows that have no duplicates to lose are left to their receivers to sort. Those then merge a few
//! long runs, and not a short one from each sender.

use std::sync::Arc;

use crate::dataflow::updates::{TAIL, sort_and_sum};
use crate::dataflow::worker::{OWN_INDEX, ROWS_PRODUCED};
use crate::dataflow::{Job, Parcel, Partitioner, Route, Step};
use crate::rows::cursor::{groups, has_long_groups};
use crate::rows::sort::{Duplicates, is_sorted, sort};
use crate::rows::{Arrivals, Cell, Marks, Run, RunBuilder, Sorting, cell, fixed, keep_large, take_large, with_width};

/// Cells that an emitter holds before it borrows its thread's large buffer.
const FIRST_CELLS: usize = 4 << 10;

/// A join that scatters its results gets a larger buffer, which finds more duplicates and leaves fewer runs to merge.
const JOIN_GROWTH: usize = 2;
const SPLIT_ROWS: usize = 1024;
/// Shares of up to this many rows vary too much to be guessed, so they are counted.
const COUNTED_SHARE: usize = 2048;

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
    /// The most cells that go unsorted at a flush.
    most_unsorted: usize,
    worker: usize,
    workers: usize,
    local_workers: usize,
    partitioner: Arc<Partitioner>,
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
        // Receivers sort short runs together anyway.
        let is_among_many = is_between_threads && job.workers >= job.tuning().many_workers;
        let short_cells = if is_among_many { job.workers * Arrivals::short_cells(job.tuning()) } else { 0 };
        Self {
            cells: Vec::new(),
            parcels: Vec::new(),
            marks: None,
            width: step.output.len() + if output == Output::Tailed { TAIL } else { 0 },
            output,
            route,
            capacity,
            max_capacity,
            limit: FIRST_CELLS.min(capacity),
            sends_unsorted,
            most_unsorted: if sends_unsorted { usize::MAX } else { short_cells },
            worker: OWN_INDEX.get(),
            workers: job.total_workers(),
            local_workers: job.workers,
            partitioner: Arc::clone(&job.partitioner),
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
            marks.absorb(&mut self.cells);
        }
    }

    pub fn flush(&mut self) {
        let mut marks = self.marks.take();
        if let Some(marks) = &mut marks {
            marks.absorb(&mut self.cells);
        }
        if self.cells.len() <= self.most_unsorted && !is_sorted(&self.cells, self.width) {
            self.ship(Sorting::Unsorted);
        } else if !self.cells.is_empty() {
            self.compact();
            self.ship(Sorting::Sorted);
        }
        while let Some(marks) = marks.as_mut().filter(|marks| !marks.is_used_up()) {
            marks.take(self.capacity, &mut self.cells);
            self.ship(Sorting::Sorted);
        }
        self.release_buffer();
    }

    fn release_buffer(&mut self) {
        let cells = std::mem::take(&mut self.cells);
        if std::mem::replace(&mut self.limit, FIRST_CELLS.min(self.capacity)) == self.capacity {
            keep_large(cells);
        }
    }

    #[inline(never)]
    pub fn compact(&mut self) {
        match self.output {
            Output::Set if self.route == Route::Unsorted => {}
            Output::Set => sort(&mut self.cells, self.width, Duplicates::Remove),
            Output::Bare => sort(&mut self.cells, self.width, Duplicates::Keep),
            Output::Tailed => sort_and_sum(&mut self.cells, self.width),
        }
    }

    #[inline(never)]
    fn ship(&mut self, sorting: Sorting) {
        if self.cells.is_empty() {
            return;
        }
        ROWS_PRODUCED.set(ROWS_PRODUCED.get() + (self.cells.len() / self.width) as u64);
        let whole = || Run::from_cells(&self.cells, self.width);
        let mut runs = match self.route {
            Route::Local | Route::Unsorted => vec![whole()],
            Route::Copied { key: 0 } | Route::Others { key: 0 } => vec![whole(); self.workers],
            Route::Keepers { place } => {
                let run = whole();
                let share =
                    |target: usize| if target % self.local_workers == place { run.clone() } else { Run::default() };
                (0..self.workers).map(share).collect()
            }
            _ if self.partitioner.has_heavy() => with_width!(self.width, N => self.split_heavy::<N>()),
            _ if self.workers == 1 => vec![whole()],
            _ => with_width!(timed self.width, N => self.split::<N>(sorting)),
        };
        if let Route::Others { .. } = self.route {
            runs[self.worker] = Run::default();
        }
        let parcels = runs.into_iter().enumerate().map(|(target, run)| Parcel::new(target, run, sorting));
        self.parcels.extend(parcels.filter(|parcel| !parcel.run.is_empty()));
        self.cells.clear();
    }

    /// One for each worker, with room for its share.
    fn builders(&self) -> Vec<RunBuilder> {
        let share = self.cells.len() / self.width / self.workers;
        if share > COUNTED_SHARE {
            return (0..self.workers).map(|_| RunBuilder::expecting(self.width, share + share / 8)).collect();
        }
        let mut shares = vec![0; self.workers];
        for first in self.cells.iter().step_by(self.width) {
            shares[cell::owner(*first, self.workers)] += 1;
        }
        shares.into_iter().map(|rows| RunBuilder::expecting(self.width, rows)).collect()
    }

    fn split_heavy<const N: usize>(&self) -> Vec<Run> {
        let mut builders = self.builders();
        let deciding = match self.route {
            Route::Grouped { key } => key,
            _ => self.width - if self.output == Output::Tailed { TAIL } else { 0 },
        };
        for row in self.cells.chunks_exact(fixed::<N>(self.width)) {
            match self.route {
                Route::Copied { key } | Route::Others { key } if self.partitioner.is_spread(&row[..key]) => {
                    for builder in &mut builders {
                        builder.push::<N>(row);
                    }
                }
                Route::Others { .. } => {}
                _ => builders[self.partitioner.owner(&row[..deciding])].push::<N>(row),
            }
        }
        builders.into_iter().map(RunBuilder::finish).collect()
    }

    fn split<const N: usize>(&self, sorting: Sorting) -> Vec<Run> {
        let mut builders = self.builders();
        let width = fixed::<N>(self.width);
        if sorting == Sorting::Sorted && has_long_groups(&self.cells, width) {
            for group in groups(&self.cells, width) {
                builders[cell::owner(group[0], self.workers)].extend(group);
            }
        } else if let [first, second] = &mut builders[..] {
            // Writing each row to both sides keeps the two ends in registers.
            let mut sides = vec![0; 2 * SPLIT_ROWS.min(self.cells.len() / width) * width];
            let half = sides.len() / 2;
            let (left, right) = sides.split_at_mut(half);
            for rows in self.cells.chunks(SPLIT_ROWS * width) {
                let mut left_end = 0;
                let mut right_end = 0;
                for row in rows.chunks_exact(width) {
                    left[left_end..][..width].copy_from_slice(row);
                    right[right_end..][..width].copy_from_slice(row);
                    let step = width * cell::owner(row[0], 2);
                    left_end = left_end + width - step;
                    right_end += step;
                }
                first.extend(&left[..left_end]);
                second.extend(&right[..right_end]);
            }
        } else {
            for row in self.cells.chunks_exact(width) {
                builders[cell::owner(row[0], self.workers)].push::<N>(row);
            }
        }
        builders.into_iter().map(RunBuilder::finish).collect()
    }
}
