//! The matches of updates in one step of a delta plan.
//!
//! An intersection knows nothing of times. It only rules cells out, and those that are left are looked up again.

use std::slice::ChunksExact;
use std::sync::Arc;

use super::counter::Counter;
use super::{Results, Snapshot};
use crate::dataflow::operators::intersection::Intersection;
use crate::dataflow::operators::limits::Limits;
use crate::dataflow::updates::{Change, consolidate_history, product, tail};
use crate::dataflow::{Intersected, Job, Lookup, Matches, Operand, Probe, Replica, Step};
use crate::rows::Cell;

pub struct Search {
    negated: bool,
    lookup: Lookup,
    /// Of the probed index, without tails.
    index_width: usize,
    /// The probed one, and then each intersected one.
    indexes: Vec<Snapshot>,
    /// Only if all their batches have replicas.
    intersection: Option<(Intersection, Vec<Vec<Arc<Replica>>>)>,
    limits: Option<Limits>,
    counter: Option<Counter>,
    history: History,
    key: Vec<Cell>,
    work: usize,
}

/// The changes of one row, as it meets goals that only test it.
#[derive(Default)]
struct History {
    changes: Vec<Change>,
    key: Vec<Cell>,
    products: Vec<Change>,
}

impl Search {
    pub fn new(job: &Job, step: &Step, probe: &Probe) -> Self {
        let lookup = probe.lookup().expect("a delta plan has only lookups");
        Self {
            negated: probe.negated,
            lookup: lookup.clone(),
            index_width: probe.order.len(),
            indexes: Vec::new(),
            intersection: None,
            limits: probe.reads_range().then(|| Limits::new(job, lookup)),
            counter: Counter::new(job, step),
            history: History::default(),
            key: Vec::new(),
            work: 0,
        }
    }

    /// Takes its own of the `snapshots`. Returns false if no row can pass.
    pub fn open(&mut self, snapshots: impl Iterator<Item = Snapshot>) -> bool {
        self.indexes = snapshots.take(self.lookup.keys().count()).collect();
        self.negated || !self.indexes.iter().any(Snapshot::is_empty)
    }

    pub fn replicate(&mut self, job: &Job) {
        let by_value = self.limits.is_some().then_some(self.lookup.key.len());
        // Each index gets those that fit, even after another has gone without.
        let of_each = Vec::from_iter(self.indexes.iter_mut().map(|index| index.replicate(by_value, job)));
        let replicas: Option<Vec<_>> = of_each.into_iter().collect();
        self.intersection = replicas.filter(|replicas| replicas.len() > 1).map(|replicas| {
            let rows = |index: usize| replicas[index].iter().map(|part| part.rows.len()).sum();
            (Intersection::new(&self.lookup, rows, false, job.tuning()), replicas)
        });
    }

    pub fn close(&mut self) {
        self.indexes.clear();
        self.intersection = None;
    }

    pub fn free_counts(&mut self) {
        if let Some(counter) = &mut self.counter {
            counter.free();
        }
    }

    pub fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.work)
    }

    pub fn join(&mut self, updates: &[Cell], width: usize, results: &mut Results<'_>) {
        if let Some(limits) = &mut self.limits {
            limits.load(updates, width);
        }
        let is_counted = self.counter.as_mut().is_some_and(|counter| counter.prepare(updates, width, &self.indexes[0]));
        let updates = updates.chunks_exact(width);
        self.work += updates.len();
        if is_counted {
            return self.count(updates, results);
        }
        if let Some((mut intersection, replicas)) = self.intersection.take() {
            self.intersect(updates, &mut intersection, &replicas, results);
            self.intersection = Some((intersection, replicas));
            return;
        }
        for update in updates {
            if self.negated {
                self.subtract(update, results);
            } else {
                self.extend(update, None, results);
            }
        }
    }

    fn count(&mut self, updates: ChunksExact<'_, Cell>, results: &mut Results<'_>) {
        let Self { counter: Some(counter), lookup, indexes, key, work, .. } = self else { return };
        for update in updates {
            if counter.ends_before(update) {
                counter.end_group(|row, change, matches| results.add(row, change, matches));
            }
            Operand::fill(key, &lookup.key, update);
            indexes[0].visit(key, None, |matches| {
                *work += matches.rows.len() / matches.width;
                if !counter.add(update, matches) {
                    results.add(update, tail(update), matches);
                }
            });
        }
        counter.end_group(|row, change, matches| results.add(row, change, matches));
    }

    fn intersect(
        &mut self,
        updates: ChunksExact<'_, Cell>,
        intersection: &mut Intersection,
        replicas: &[Vec<Arc<Replica>>],
        results: &mut Results<'_>,
    ) {
        let shared = self.shared_change();
        let mut lists = Vec::new();
        let mut cells = Vec::new();
        let mut rows = Vec::new();
        for update in updates {
            intersection.shared_cells(&mut lists, replicas, update).clone_into(&mut cells);
            if lists.len() > replicas.len() {
                cells.sort_unstable();
                cells.dedup();
            }
            if shared.is_some() {
                let width = self.index_width;
                as_last_column(&cells, width, &mut rows);
                results.add(update, tail(update), Matches { rows: &rows, width, shared, are_left: false });
                continue;
            }
            for cell in &cells {
                self.extend(update, Some(*cell), results);
            }
        }
        self.work += intersection.report_searches(replicas);
    }

    /// The change of every match, if nothing but its cell in the intersection can differ.
    fn shared_change(&self) -> Option<Change> {
        let (own, others) = self.indexes.split_first()?;
        let mut change = own.shared_change().filter(|_| self.lookup.key.len() + 1 == self.index_width)?;
        for (_, index) in closing(&self.lookup, others) {
            change = product(change, index.shared_change()?);
        }
        Some(change)
    }

    /// The update itself, less its match.
    fn subtract(&mut self, update: &[Cell], results: &mut Results<'_>) {
        let history = &mut self.history;
        let (time, difference) = tail(update);
        history.start((time, -difference));
        Operand::fill(&mut history.key, &self.lookup.key, update);
        history.multiply(&mut self.indexes[0]);
        history.changes.push((time, difference));
        consolidate_history(&mut history.changes);
        for change in &history.changes {
            results.add(update, *change, Matches::NEUTRAL);
        }
    }

    /// Joins `update` with its matches, or with those that have the cell `next` after their key.
    fn extend(&mut self, update: &[Cell], next: Option<Cell>, results: &mut Results<'_>) {
        let Self { lookup, indexes, limits, history, key, work, .. } = self;
        let (own, others) = indexes.split_first_mut().expect("a search is open");
        Operand::fill(key, &lookup.key, update);
        key.extend(next);
        own.visit(key, limits.as_mut().map(|limits| limits.of(update)), |matches| {
            *work += matches.rows.len() / matches.width;
            if others.is_empty() {
                return results.add(update, tail(update), matches);
            }
            for row in matches.rows.chunks_exact(matches.width) {
                history.start(tail(update));
                for (intersected, index) in closing(lookup, &mut *others) {
                    Operand::fill(&mut history.key, &intersected.key, update);
                    history.key.push(row[lookup.key.len()]);
                    history.multiply(index);
                }
                for change in &history.changes {
                    results.add(update, *change, Matches { rows: row, ..matches });
                }
            }
        });
    }
}

impl History {
    fn start(&mut self, change: Change) {
        self.changes.clear();
        self.changes.push(change);
    }

    /// By the history of the row `key` in `index`.
    fn multiply(&mut self, index: &mut Snapshot) {
        let Self { changes, key, products } = self;
        products.clear();
        index.visit(key, None, |matches| {
            for other in matches.changes() {
                products.extend(changes.iter().map(|change| product(*change, other)));
            }
        });
        consolidate_history(products);
        std::mem::swap(changes, products);
    }
}

/// Of the intersected `indexes`, those that count in this step. The others have steps of their own.
fn closing<T>(lookup: &Lookup, indexes: impl IntoIterator<Item = T>) -> impl Iterator<Item = (&Intersected, T)> {
    lookup.intersected.iter().zip(indexes).filter(|(intersected, _)| !intersected.narrows())
}

/// Sets `rows` to rows of `width` that end in the `cells`. A step reads no key from its matches.
fn as_last_column(cells: &[Cell], width: usize, rows: &mut Vec<Cell>) {
    rows.resize(cells.len() * width, 0);
    for (row, cell) in rows.chunks_exact_mut(width).zip(cells) {
        row[width - 1] = *cell;
    }
}
