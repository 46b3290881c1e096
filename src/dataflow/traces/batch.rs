//! A run of rows as a batch of differential's spine.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use differential_dataflow::trace::TraceReader;
use differential_dataflow::trace::implementations::spine_fueled::{Merger, Spine, SpineBatch};
use timely::progress::frontier::AntichainRef;

use crate::dataflow::updates::{Change, Clock, Pile, Time, Updates, advanced, floor};
use crate::dataflow::{BatchReplicas, SearchedBatch};
use crate::rows::Run;
use crate::rows::merge::merge;
use crate::rows::sort::Duplicates;

pub type RowSpine<T> = Spine<RowBatch<T>>;

#[derive(Clone)]
pub struct RowBatch<T> {
    /// A merge takes it out of the spine's own copy of the batch.
    run: RefCell<Run>,
    kind: Kind,
    replicas: BatchReplicas,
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
        (!run.is_empty()).then(|| Self { run: RefCell::new(run), kind, replicas: Arc::default(), clock: PhantomData })
    }

    pub(super) fn of_set(run: Run) -> Option<Self> {
        Self::new(run, Kind::Set)
    }

    pub(super) fn of_updates(Updates { run, shared }: Updates) -> Option<Self> {
        Self::new(run, Kind::Updates(shared))
    }

    pub fn into_run(self) -> Run {
        self.run.into_inner()
    }

    pub fn into_updates(self) -> Updates {
        let Kind::Updates(shared) = self.kind else { unreachable!("a set has no times") };
        Updates { run: self.into_run(), shared }
    }

    pub(super) fn retimed<Other>(&self) -> RowBatch<Other> {
        RowBatch { run: self.run.clone(), kind: self.kind, replicas: Arc::clone(&self.replicas), clock: PhantomData }
    }

    fn take(&self) -> Self {
        Self { run: RefCell::new(self.run.take()), replicas: Arc::default(), ..*self }
    }
}

impl<T: Clock> SpineBatch for RowBatch<T> {
    type Time = T;
    type Merger = RowMerger<T>;

    fn len(&self) -> usize {
        self.run.borrow().len()
    }
}

/// Merges in one go, and frees the sources' pages as it reads them. By instalments, it would have to keep them.
pub struct RowMerger<T> {
    floor: Time,
    merged: Option<RowBatch<T>>,
}

impl<T: Clock> Merger<RowBatch<T>> for RowMerger<T> {
    fn new(_: &RowBatch<T>, _: &RowBatch<T>, frontier: AntichainRef<'_, T>) -> Self {
        Self { floor: floor(&frontier), merged: None }
    }

    fn work(&mut self, older: &RowBatch<T>, newer: &RowBatch<T>, fuel: &mut isize) {
        // With fuel left the merge counts as done, so the spine never reads its sources again.
        if *fuel > 0 {
            self.merged = merged(older.take(), newer.take(), self.floor);
        }
    }

    fn done(self) -> Option<RowBatch<T>> {
        self.merged
    }
}

fn merged<T>(older: RowBatch<T>, newer: RowBatch<T>, floor: Time) -> Option<RowBatch<T>> {
    if older.kind == Kind::Set {
        return RowBatch::of_set(merge(older.into_run(), newer.into_run(), Duplicates::Keep));
    }
    let mut pile = Pile::default();
    for batch in [older, newer] {
        pile.push(advanced(batch.into_updates(), floor));
    }
    RowBatch::of_updates(pile.sum())
}

/// All that `trace` holds now.
pub fn runs_of<T>(trace: &impl TraceReader<Time = T, Batch = RowBatch<T>>) -> Vec<Run> {
    let mut runs = Vec::new();
    trace.map_spans(|span| runs.extend(span.inner.as_ref().map(|batch| batch.run.borrow().clone())));
    runs
}

/// The same for a trace of updates.
pub fn updates_of<T: Clone>(trace: &impl TraceReader<Time = T, Batch = RowBatch<T>>) -> Vec<Updates> {
    searched_batches(trace).into_iter().map(|batch| batch.updates).collect()
}

/// The same, to look rows up in.
pub fn searched_batches<T: Clone>(trace: &impl TraceReader<Time = T, Batch = RowBatch<T>>) -> Vec<SearchedBatch> {
    let searched =
        |batch: RowBatch<T>| SearchedBatch { replicas: Arc::clone(&batch.replicas), updates: batch.into_updates() };
    let mut batches = Vec::new();
    trace.map_spans(|span| batches.extend(span.inner.clone().map(searched)));
    batches
}
