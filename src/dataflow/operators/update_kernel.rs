//! One step of a plan, on updates. Those that share their time and difference go through the kernel of sets.

use super::emitter::{Emitter, Output};
use super::kernel::Kernel;
use super::projection::{Matches, Transform};
use crate::dataflow::updates::{Adjustment, Change, TAIL, Updates, tail};
use crate::dataflow::{Job, Parcel, Step};
use crate::rows::{Cell, fixed, with_width};

/// Results with tails are looked at in blocks that stay in the cache.
const STAGED_CELLS: usize = 8 << 10;

pub struct UpdateKernel {
    bare: Kernel,
    /// Of the rows in `bare`, after the adjustment.
    shared: Change,
    transform: Transform,
    staged: Vec<Cell>,
    tailed: Emitter,
    parcels: Vec<Parcel>,
    adjustment: Adjustment,
    /// Of a result, without its tail.
    width: usize,
    fewest_bare_rows: usize,
}

impl UpdateKernel {
    pub fn new(job: &Job, step: &Step, adjustment: Adjustment) -> Self {
        Self {
            bare: Kernel::with_output(job, step, Output::Bare),
            shared: Change::default(),
            transform: Transform::new(job, step, true),
            staged: Vec::new(),
            tailed: Emitter::new(job, step, Output::Tailed),
            parcels: Vec::new(),
            adjustment,
            width: step.output.len(),
            fewest_bare_rows: job.tuning().thin_rows.max(1),
        }
    }

    /// The kernel for bare rows whose results have `change`.
    pub fn for_bare_rows(&mut self, change: Change) -> &mut Kernel {
        self.share(self.adjustment.of(change));
        &mut self.bare
    }

    fn share(&mut self, change: Change) {
        if change != self.shared {
            self.flush_bare();
            self.shared = change;
        }
    }

    fn flush_bare(&mut self) {
        for mut parcel in self.bare.flush() {
            parcel.shared = Some(self.shared);
            self.parcels.push(parcel);
        }
    }

    pub fn scan(&mut self, Updates { run, shared }: Updates) {
        for page in run.into_pages() {
            match shared {
                Some(change) => self.for_bare_rows(change).scan(&page.load()),
                None => self.scan_tailed(&page.load()),
            }
        }
    }

    pub fn scan_tailed(&mut self, updates: &[Cell]) {
        self.transform.scan(updates, &mut self.staged);
        self.relieve();
    }

    #[inline]
    pub fn join(&mut self, row: &[Cell], change: Change, matches: Matches<'_>) {
        self.transform.join_updates(row, change, matches, &mut self.staged);
        self.relieve();
    }

    #[inline(always)]
    fn relieve(&mut self) {
        if self.staged.len() >= STAGED_CELLS {
            self.emit_staged();
        }
    }

    #[inline(never)]
    fn emit_staged(&mut self) {
        let Some(last) = self.staged.last_chunk::<TAIL>().copied() else { return };
        let mut rows = self.staged.chunks_exact(self.width + TAIL);
        if rows.len() >= self.fewest_bare_rows && rows.all(|row| row.last_chunk() == Some(&last)) {
            self.share(self.adjustment.of(tail(&last)));
            with_width!(self.width, N => strip::<N>(&self.staged, self.width, &mut self.bare.emitter.cells));
            self.bare.emitter.relieve();
        } else {
            self.adjustment.apply(&mut self.staged, self.width + TAIL);
            self.tailed.cells.extend_from_slice(&self.staged);
            self.tailed.relieve();
        }
        self.staged.clear();
    }

    /// Whether a full buffer has been shipped, which is the time to let others run.
    #[inline(always)]
    pub fn has_parcels(&self) -> bool {
        self.bare.has_parcels() || !self.tailed.parcels.is_empty() || !self.parcels.is_empty()
    }

    /// Everything that has been produced so far.
    pub fn flush(&mut self) -> Vec<Parcel> {
        self.transform.flush(&mut self.staged);
        self.emit_staged();
        self.staged.shrink_to(STAGED_CELLS / 8);
        self.flush_bare();
        self.tailed.flush();
        self.parcels.append(&mut self.tailed.parcels);
        std::mem::take(&mut self.parcels)
    }
}

fn strip<const N: usize>(tailed: &[Cell], width: usize, bare: &mut Vec<Cell>) {
    let width = fixed::<N>(width);
    for row in tailed.chunks_exact(width + TAIL) {
        bare.extend_from_slice(&row[..width]);
    }
}
