//! Building the indexes of finished tables, and copying them between workers.

use std::rc::Rc;

use super::pipeline::{self, Pipeline, Probed, Sink};
use super::traces::Admission;
use super::{Order, Part, Replica, Route, Shape, Step, Table, Worker, identity};
use crate::base::Set;
use crate::rows::Run;
use crate::rows::merge::union;

/// Each operator takes tens of kilobytes, so a wide program builds its indexes in several dataflows.
const INDEXES_AT_ONCE: usize = 64;

/// Builds those of the `wanted` indexes that are missing.
pub fn build_indexes<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Order)>) {
    let mut seen = Set::default();
    let mut missing = Vec::new();
    let mut pipelines = Vec::new();
    for (table, order) in wanted {
        for part in table
            .parts
            .iter()
            .filter(|part| part.index(&order).is_none() && seen.insert((Rc::as_ptr(part), order.clone())))
        {
            let (from, rows) = part.any_rows(table.width);
            let steps = vec![(Step::reordering(&from, &order), Probed::default())];
            pipelines.push(Pipeline {
                sink: missing.len() % INDEXES_AT_ONCE,
                source: vec![rows],
                follows: None,
                steps,
            });
            missing.push((part, order.clone()));
        }
    }
    for (part, _) in &missing {
        part.release_bag();
    }
    let mut pipelines = pipelines.into_iter();
    for some in missing.chunks(INDEXES_AT_ONCE) {
        let sinks = some.iter().map(|_| Sink::Set(Admission::distinct())).collect();
        let own = pipelines.by_ref().take(some.len()).collect();
        let outputs = pipeline::run(worker, own, sinks, 1, usize::MAX).expect("there is no allowance to exceed");
        for ((part, order), built) in some.iter().zip(outputs) {
            part.add_index(order.clone(), built.rows);
        }
    }
}

/// Gives each of `tables` an index with its columns in their own order.
pub fn build_plain_indexes<'a>(worker: &mut Worker, tables: impl IntoIterator<Item = &'a Table>) {
    build_indexes(worker, tables.into_iter().map(|table| (table, identity(table.width))));
}

/// Gives each worker the others' rows of the `wanted` indexes whose key of that length is spread.
pub fn build_copies<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Order, usize)>) {
    let mut missing = Vec::new();
    let mut seen = Set::default();
    for (table, order, key) in wanted {
        let is_missing = |part: &&Rc<Part>| !part.copies.borrow().contains_key(&(order.clone(), key));
        let parts =
            table.parts.iter().filter(is_missing).filter(|part| seen.insert((Rc::as_ptr(part), order.clone(), key)));
        missing.extend(parts.map(|part| (&**part, order.clone(), key)));
    }
    for ((part, order, key), copies) in missing.iter().zip(copy(worker, &missing)) {
        part.copies.borrow_mut().insert((order.clone(), *key), copies);
    }
}

/// Gives each worker the whole of the `wanted` indexes, which must have been built.
pub fn build_replicas<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Shape)>) {
    let mut missing = Vec::new();
    let mut seen = Set::default();
    for (table, shape) in wanted {
        let is_missing = |part: &&Rc<Part>| !part.replicas.borrow().contains_key(&shape);
        let parts = table.parts.iter().filter(is_missing).filter(|part| seen.insert((Rc::as_ptr(part), shape.clone())));
        missing.extend(parts.map(|part| (&**part, shape.clone())));
    }
    // The empty key is spread, so all rows are copied.
    let indexes: Vec<_> = missing.iter().map(|(part, shape)| (*part, shape.order.clone(), 0)).collect();
    for ((part, shape), copies) in missing.into_iter().zip(copy(worker, &indexes)) {
        let whole = union(part.index(&shape.order).into_iter().chain([copies]));
        let replica = Replica::new(whole, &shape, &worker.job);
        part.replicas.borrow_mut().insert(shape, Rc::new(replica));
    }
}

fn copy(worker: &mut Worker, wanted: &[(&Part, Order, usize)]) -> Vec<Run> {
    if wanted.is_empty() || worker.job.total_workers() == 1 {
        return vec![Run::default(); wanted.len()];
    }
    let mut pipelines = Vec::new();
    for (sink, (part, order, key)) in wanted.iter().enumerate() {
        let mut pages = part.index(order).expect("indexes are built before they are copied").into_pages();
        pages.retain(|page| *key == 0 || worker.job.partitioner.has_heavy_within(page.first()[0], page.last()[0]));
        let step = Step { route: Route::Others { key: *key }, ..Step::reordering(order, order) };
        pipelines.push(Pipeline {
            sink,
            source: vec![Run::from_pages(pages)],
            follows: None,
            steps: vec![(step, Probed::default())],
        });
    }
    let sinks = wanted.iter().map(|_| Sink::Set(Admission::distinct())).collect();
    let outputs = pipeline::run(worker, pipelines, sinks, 1, usize::MAX).expect("there is no allowance to exceed");
    outputs.into_iter().map(|output| output.rows).collect()
}
