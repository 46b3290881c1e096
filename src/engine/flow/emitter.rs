//! An operator's output: buffered, sorted and stripped of duplicates before it is exchanged.

use super::{Job, Parcel};
use crate::engine::traces::updates;
use crate::plan::Route;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Run, RunBuilder, cell, fixed, with_width};

pub struct Emitter {
    pub cells: Vec<Cell>,
    pub parcels: Vec<Parcel>,
    width: usize,
    /// Whether rows end in a time and a difference.
    timed: bool,
    route: Route,
    capacity: usize,
    workers: usize,
}

impl Emitter {
    pub fn new(job: &Job, width: usize, timed: bool, route: Route) -> Self {
        let (cells, parcels) = Default::default();
        Self { cells, parcels, width, timed, route, capacity: job.buffer_cells, workers: job.total_workers() }
    }

    /// Ships the buffer if it is full, unless removing duplicates makes plenty of room.
    #[inline]
    pub fn relieve(&mut self) {
        if self.cells.len() >= self.capacity {
            self.compact();
            if self.cells.len() > self.capacity / 3 {
                self.ship();
            }
        }
    }

    pub fn flush(&mut self) {
        self.compact();
        self.ship();
        self.cells = Vec::new();
    }

    #[inline(never)]
    fn compact(&mut self) {
        if self.timed {
            sort(&mut self.cells, self.width, Duplicates::Keep);
            updates::sum_neighbours(&mut self.cells, self.width);
        } else if self.route != Route::Unsorted {
            sort(&mut self.cells, self.width, Duplicates::Remove);
        }
    }

    #[inline(never)]
    fn ship(&mut self) {
        if self.cells.is_empty() {
            return;
        }
        let runs = match self.route {
            Route::Owner if self.workers > 1 => with_width!(self.width, N => self.split::<N>()),
            Route::Everyone => vec![Run::from_cells(&self.cells, self.width); self.workers],
            Route::Owner | Route::Unsorted => vec![Run::from_cells(&self.cells, self.width)],
        };
        let parcels = runs.into_iter().enumerate().map(|(target, run)| Parcel { target, source: 0, run });
        self.parcels.extend(parcels.filter(|parcel| !parcel.run.is_empty()));
        self.cells.clear();
    }

    fn split<const N: usize>(&self) -> Vec<Run> {
        let mut builders: Vec<RunBuilder> = (0..self.workers).map(|_| RunBuilder::new(self.width)).collect();
        for row in self.cells.chunks_exact(fixed::<N>(self.width)) {
            builders[cell::owner(row[0], self.workers)].push::<N>(row);
        }
        builders.into_iter().map(RunBuilder::finish).collect()
    }
}
