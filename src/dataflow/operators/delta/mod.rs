//! The updates of one goal, joined with the other goals by a chain of lookups.
//!
//! Rows pass from link to link in blocks, so no intermediate result is kept. Each derivation is counted.

mod counter;
mod search;
mod snapshot;

use search::Search;
pub use snapshot::{BatchReplicas, Horizon, SearchedBatch, Snapshot};

use super::projection::{Matches, Transform};
use crate::dataflow::updates::{Change, TAIL};
use crate::dataflow::{Credit, Job, Step};
use crate::rows::{Cell, Store};

/// Rows are passed on once they have so many cells.
const BLOCK_CELLS: usize = 8 << 10;

/// Takes rows with tails.
type Sink<'a> = &'a mut dyn FnMut(&[Cell]);

pub struct DeltaJoin {
    links: Vec<Link>,
}

/// One step.
struct Link {
    search: Option<Search>,
    transform: Transform,
    staged: Vec<Cell>,
    /// With the tail.
    input_width: usize,
}

/// Where a search puts its matches.
struct Results<'a> {
    transform: &'a mut Transform,
    staged: &'a mut Vec<Cell>,
    sink: Sink<'a>,
}

impl DeltaJoin {
    pub fn new(job: &Job, steps: &[Step]) -> Self {
        let link = |step: &Step| Link {
            search: step.probe.as_ref().map(|probe| Search::new(job, step, probe)),
            transform: Transform::new(job, step, true),
            staged: Vec::new(),
            input_width: step.input_width + TAIL,
        };
        Self { links: steps.iter().map(link).collect() }
    }

    /// Takes a snapshot for each index of each step. Returns false if there can be no result.
    pub fn open(&mut self, job: &Job, mut snapshots: impl Iterator<Item = Snapshot>) -> bool {
        if !self.searches().all(|search| search.open(&mut snapshots)) {
            return false;
        }
        for search in self.searches() {
            search.replicate(job);
        }
        true
    }

    /// Lets go of the snapshots.
    pub fn close(&mut self) {
        for search in self.searches() {
            search.close();
        }
    }

    /// They last through pauses, since they can be large.
    pub fn free_counts(&mut self) {
        for search in self.searches() {
            search.free_counts();
        }
    }

    /// Passes all results of the `updates` to `sink`. Returns how many rows and cells it has looked at.
    pub fn join(&mut self, updates: &[Cell], sink: Sink<'_>) -> usize {
        feed(&mut self.links, updates, sink);
        let work = self.searches().map(Search::take_work).sum();
        Credit::count_cells(work);
        work
    }

    fn searches(&mut self) -> impl Iterator<Item = &mut Search> {
        self.links.iter_mut().filter_map(|link| link.search.as_mut())
    }
}

fn feed(links: &mut [Link], updates: &[Cell], sink: Sink<'_>) {
    let Some((Link { search, transform, staged, input_width }, later)) = links.split_first_mut() else {
        return sink(updates);
    };
    // A few rows can lead to very many blocks.
    Store::with_current(|store| store.control.check());
    let mut results = Results { transform, staged, sink: &mut |updates| feed(later, updates, sink) };
    match search {
        Some(search) => search.join(updates, *input_width, &mut results),
        None => results.transform.scan(updates, results.staged),
    }
    results.transform.flush(results.staged);
    results.pass_on();
}

impl Results<'_> {
    #[inline]
    fn add(&mut self, row: &[Cell], change: Change, matches: Matches<'_>) {
        self.transform.join_updates(row, change, matches, self.staged);
        if self.staged.len() >= BLOCK_CELLS {
            self.pass_on();
        }
    }

    fn pass_on(&mut self) {
        if !self.staged.is_empty() {
            (self.sink)(self.staged);
            self.staged.clear();
        }
    }
}
