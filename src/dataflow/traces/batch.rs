//! A run of rows as a batch of differential's spine.

use std::marker::PhantomData;

use differential_dataflow::trace::TraceReader;
use differential_dataflow::trace::implementations::spine_fueled::{Merger, Spine, SpineBatch};
use timely::progress::frontier::AntichainRef;

use crate::dataflow::updates::{Change, Clock, Pile, Time, Updates, advanced, floor};
use crate::rows::Run;
use crate::rows::merge::merge;
use crate::rows::sort::Duplicates;

pub type RowSpine<T> = Spine<RowBatch<T>>;

#[derive(Clone)]
pub struct RowBatch<T> {
    pub run: Run,
    kind: Kind,
    clock: PhantomData<T>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// Part of a set that only grows.
    Set,
    /// With what they share.
    Updates(Option<Change>),
}

impl<T> RowBatch<T> {
    /// `None` if `run` is empty, as differential wants it.
    fn new(run: Run, kind: Kind) -> Option<Self> {
        (!run.is_empty()).then_some(Self { run, kind, clock: PhantomData })
    }

    pub(super) fn of_set(run: Run) -> Option<Self> {
        Self::new(run, Kind::Set)
    }

    pub(super) fn of_updates(Updates { run, shared }: Updates) -> Option<Self> {
        Self::new(run, Kind::Updates(shared))
    }

    pub fn into_updates(self) -> Updates {
        let Kind::Updates(shared) = self.kind else { unreachable!("a set has no times") };
        Updates { run: self.run, shared }
    }

    pub(super) fn retimed<Other>(&self) -> RowBatch<Other> {
        RowBatch { run: self.run.clone(), kind: self.kind, clock: PhantomData }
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
    floor: Time,
}

impl<T: Clock> Merger<RowBatch<T>> for RowMerger<T> {
    fn new(older: &RowBatch<T>, newer: &RowBatch<T>, frontier: AntichainRef<'_, T>) -> Self {
        Self { sources: [older.clone(), newer.clone()], floor: floor(&frontier) }
    }

    fn work(&mut self, _: &RowBatch<T>, _: &RowBatch<T>, _fuel: &mut isize) {}

    fn done(self) -> Option<RowBatch<T>> {
        let [older, newer] = self.sources;
        if older.kind == Kind::Set {
            return RowBatch::of_set(merge(older.run, newer.run, Duplicates::Keep));
        }
        let mut pile = Pile::default();
        for batch in [older, newer] {
            pile.push(advanced(batch.into_updates(), self.floor));
        }
        RowBatch::of_updates(pile.sum())
    }
}

/// All that `trace` holds now.
pub fn runs_of<T>(trace: &impl TraceReader<Time = T, Batch = RowBatch<T>>) -> Vec<Run> {
    let mut runs = Vec::new();
    trace.map_spans(|span| runs.extend(span.inner.as_ref().map(|batch| batch.run.clone())));
    runs
}

/// The same for a trace of updates.
pub fn updates_of<T: Clone>(trace: &impl TraceReader<Time = T, Batch = RowBatch<T>>) -> Vec<Updates> {
    let mut updates = Vec::new();
    trace.map_spans(|span| updates.extend(span.inner.clone().map(RowBatch::into_updates)));
    updates
}
