//! A run of rows as a batch of differential's spine.

use std::marker::PhantomData;

use differential_dataflow::trace::TraceReader;
use differential_dataflow::trace::implementations::spine_fueled::{Merger, Spine, SpineBatch};
use timely::progress::frontier::AntichainRef;

use crate::dataflow::consolidation::consolidate;
use crate::dataflow::updates::{Clock, Time, frontier_cells};
use crate::rows::Run;
use crate::rows::merge::merge;
use crate::rows::sort::Duplicates;

pub type RowSpine<T> = Spine<RowBatch<T>>;

#[derive(Clone)]
pub struct RowBatch<T> {
    pub run: Run,
    /// Whether rows end in a time and a difference. If not, they are a set that only grows.
    timed: bool,
    clock: PhantomData<T>,
}

impl<T> RowBatch<T> {
    /// `None` if `run` is empty, as differential wants it.
    pub(super) fn new(run: Run, timed: bool) -> Option<Self> {
        (!run.is_empty()).then_some(Self { run, timed, clock: PhantomData })
    }

    pub(super) fn retimed<Other>(&self) -> RowBatch<Other> {
        RowBatch { run: self.run.clone(), timed: self.timed, clock: PhantomData }
    }
}

impl<T: Clock> SpineBatch for RowBatch<T> {
    type Time = T;
    type Merger = RowMerger<T>;

    fn len(&self) -> usize {
        self.run.len()
    }
}

/// Merges in one go. Merging by instalments would hold both the sources and the result for longer.
pub struct RowMerger<T> {
    sources: [RowBatch<T>; 2],
    frontier: Vec<Time>,
}

impl<T: Clock> Merger<RowBatch<T>> for RowMerger<T> {
    fn new(older: &RowBatch<T>, newer: &RowBatch<T>, frontier: AntichainRef<'_, T>) -> Self {
        Self { sources: [older.clone(), newer.clone()], frontier: frontier_cells(&frontier) }
    }

    fn work(&mut self, _: &RowBatch<T>, _: &RowBatch<T>, _fuel: &mut isize) {}

    fn done(self) -> Option<RowBatch<T>> {
        let [older, newer] = self.sources;
        let merged = merge(older.run, newer.run, Duplicates::Keep);
        RowBatch::new(if older.timed { consolidate(merged, &self.frontier) } else { merged }, older.timed)
    }
}

/// All that `trace` holds now.
pub fn runs_of<T>(trace: &impl TraceReader<Time = T, Batch = RowBatch<T>>) -> Vec<Run> {
    let mut runs = Vec::new();
    trace.map_spans(|span| runs.extend(span.inner.as_ref().map(|batch| batch.run.clone())));
    runs
}
