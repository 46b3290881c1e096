//! One step of a plan, from rows in to parcels out.

use super::emitter::{Emitter, Output};
use super::matcher::Matcher;
use super::projection::{Pairs, Transform};
use crate::dataflow::{Job, Parcel, Sheet, Step};
use crate::rows::Cell;
use crate::rows::cursor::JoinShape;

pub struct Kernel {
    transform: Transform,
    pub(super) emitter: Emitter,
}

impl Kernel {
    pub fn new(job: &Job, step: &Step) -> Self {
        Self::with_output(job, step, Output::Set)
    }

    pub(super) fn with_output(job: &Job, step: &Step, output: Output) -> Self {
        Self { transform: Transform::new(job, step, false), emitter: Emitter::new(job, step, output) }
    }

    pub fn scan(&mut self, rows: &[Cell]) {
        self.transform.scan(rows, &mut self.emitter.cells);
        self.emitter.relieve();
    }

    #[inline(always)]
    pub fn join(&mut self, left: &[Cell], rights: &[Cell], right_width: usize) {
        self.transform.join(left, rights, right_width, &mut self.emitter.cells);
        self.emitter.relieve();
    }

    pub(super) fn join_pairs(&mut self, pairs: Pairs<'_>) {
        self.transform.join_pairs(pairs, &mut self.emitter.cells);
        self.emitter.relieve();
    }

    /// Joins until there are parcels. Returns whether `matcher` is exhausted.
    pub fn join_all(&mut self, matcher: &mut Matcher, shape: JoinShape, right_width: usize) -> bool {
        matcher.join(shape, |row, matches| {
            self.join(row, matches, right_width);
            !self.has_parcels()
        })
    }

    /// Whether a full buffer has been shipped, which is the time to let others run.
    #[inline(always)]
    pub fn has_parcels(&self) -> bool {
        !self.emitter.parcels.is_empty()
    }

    /// Passes on what has been produced so far, without making parcels of it. Only for local routes.
    pub fn drain(&mut self, mut take: impl FnMut(&[Cell])) {
        self.transform.flush(&mut self.emitter.cells);
        for page in self.emitter.parcels.drain(..).flat_map(|parcel| parcel.run.into_pages()) {
            take(&page.load());
        }
        self.emitter.compact();
        take(&self.emitter.cells);
        self.emitter.cells.clear();
    }

    /// Everything that has been produced so far.
    pub fn flush(&mut self) -> Vec<Parcel> {
        self.transform.flush(&mut self.emitter.cells);
        self.emitter.flush();
        std::mem::take(&mut self.emitter.parcels)
    }

    /// What has not been shipped, if it suits a sheet of at most so many cells.
    pub fn take_sheet(&mut self, most_cells: usize) -> Option<Sheet> {
        self.transform.flush(&mut self.emitter.cells);
        self.emitter.take_sheet(most_cells)
    }
}
