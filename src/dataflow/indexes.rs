//! Building the indexes of finished tables, and copying them between workers.

use std::rc::Rc;
use std::sync::Arc;

use super::pipeline::{self, Pipeline, Probed, Sink};
use super::traces::Admission;
use super::{Order, Part, Replica, Route, Shape, Step, Table, Worker, identity};
use crate::base::Set;
use crate::rows::Run;

/// Each operator takes tens of kilobytes, so a wide program builds its indexes in several dataflows.
const INDEXES_AT_ONCE: usize = 64;

/// Builds those of the `wanted` indexes that are missing.
pub fn build_indexes<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Order)>) {
    let mut seen = Set::default();
    let mut missing = Vec::new();
    for (table, order) in wanted {
        let is_missing = |part: &&Rc<Part>| part.index(&order).is_none();
        let parts = table.parts.iter().filter(is_missing).filter(|part| seen.insert((Rc::as_ptr(part), order.clone())));
        missing.extend(parts.map(|part| (part, order.clone(), part.any_rows(table.width))));
    }
    for (part, ..) in &missing {
        part.release_bag();
    }
    for some in missing.chunks_mut(INDEXES_AT_ONCE) {
        let mut pipelines = Vec::new();
        for (sink, (_, order, (from, rows))) in some.iter_mut().enumerate() {
            let steps = vec![(Step::reordering(from, order), Probed::default())];
            pipelines.push(Pipeline { sink, source: vec![std::mem::take(rows)], follows: None, steps });
        }
        let sinks = some.iter().map(|_| Sink::Set(Admission::distinct())).collect();
        let outputs = pipeline::run(worker, pipelines, sinks, 1, usize::MAX).expect("there is no allowance to exceed");
        for ((part, order, _), built) in some.iter().zip(outputs) {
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

/// Gives each process the whole of the `wanted` indexes, which must have been built. Its workers take turns.
pub fn build_replicas<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Shape)>) {
    let mut missing = Vec::new();
    let mut seen = Set::default();
    for (table, shape) in wanted {
        let is_missing = |part: &&Rc<Part>| !part.replicas.borrow().contains_key(&shape);
        let parts = table.parts.iter().filter(is_missing).filter(|part| seen.insert((Rc::as_ptr(part), shape.clone())));
        missing.extend(parts.map(|part| (&**part, shape.clone())));
    }
    if missing.is_empty() {
        return;
    }
    let job = Arc::clone(&worker.job);
    let routed = |(number, (part, shape)): (usize, &(&Part, Shape))| {
        (own_share(part, &shape.order), shape.order.len(), Route::Keepers { place: number % job.workers })
    };
    let wholes = send(worker, missing.iter().enumerate().map(routed).collect());
    let own = wholes.into_iter().zip(&missing).enumerate().skip(worker.local_index()).step_by(job.workers);
    let built: Vec<Arc<Replica>> =
        own.map(|(_, (whole, (_, shape)))| Arc::new(Replica::new(whole, shape, &job))).collect();
    let shared = worker.share_locally(built);
    for (number, (part, shape)) in missing.into_iter().enumerate() {
        part.replicas.borrow_mut().insert(shape, Arc::clone(&shared[number % job.workers][number / job.workers]));
    }
}

fn own_share(part: &Part, order: &Order) -> Run {
    part.index(order).expect("indexes are built before they are copied")
}

fn copy(worker: &mut Worker, wanted: &[(&Part, Order, usize)]) -> Vec<Run> {
    if wanted.is_empty() || worker.job.total_workers() == 1 {
        return vec![Run::default(); wanted.len()];
    }
    let routed = |(part, order, key): &(&Part, Order, usize)| {
        let mut pages = own_share(part, order).into_pages();
        pages.retain(|page| *key == 0 || worker.job.partitioner.has_heavy_within(page.first()[0], page.last()[0]));
        (Run::from_pages(pages), order.len(), Route::Others { key: *key })
    };
    let runs = wanted.iter().map(routed).collect();
    send(worker, runs)
}

/// Sends each sorted run, which has that width, along its route. Returns what arrives here.
fn send(worker: &mut Worker, runs: Vec<(Run, usize, Route)>) -> Vec<Run> {
    if worker.job.total_workers() == 1 {
        return runs.into_iter().map(|(run, ..)| run).collect();
    }
    let sinks = runs.iter().map(|_| Sink::Set(Admission::distinct())).collect();
    let pipeline = |(sink, (run, width, route)): (usize, (Run, usize, Route))| {
        let step = Step { route, ..Step::picking(width, identity(width)) };
        Pipeline { sink, source: vec![run], follows: None, steps: vec![(step, Probed::default())] }
    };
    let pipelines = runs.into_iter().enumerate().map(pipeline).collect();
    let outputs = pipeline::run(worker, pipelines, sinks, 1, usize::MAX).expect("there is no allowance to exceed");
    outputs.into_iter().map(|output| output.rows).collect()
}
