//! Choosing the shares that a lookup reads. They are its own worker's, unless the rows are a gift.

use std::sync::Arc;

use crate::dataflow::{Job, Replica, Replicas};
use crate::rows::{Cell, cell};

pub struct Homes {
    /// The column of the rows that tells their home.
    column: usize,
    /// For each index, those of each part.
    all: Vec<Vec<Replicas>>,
    workers: usize,
    local_workers: usize,
    current: Option<usize>,
}

impl Homes {
    pub fn new(job: &Job, column: usize, all: Vec<Vec<Replicas>>) -> Self {
        Self { column, all, workers: job.total_workers(), local_workers: job.workers, current: None }
    }

    /// The first of `rows`, as far as they have the same home. `replicas` then are those that they need.
    pub fn visit<'a>(&mut self, rows: &'a [Cell], width: usize, replicas: &mut [Vec<Arc<Replica>>]) -> &'a [Cell] {
        let mut homes = rows.chunks_exact(width).map(|row| cell::owner(row[self.column], self.workers));
        let Some(home) = homes.next() else { return rows };
        if self.current.replace(home) != Some(home) {
            for (replica, part) in replicas.iter_mut().flatten().zip(self.all.iter().flatten()) {
                *replica = Arc::clone(part.of_worker(home % self.local_workers));
            }
        }
        let more = homes.take_while(|other| *other == home).count();
        &rows[..(1 + more) * width]
    }
}
