//! Building the indexes of finished tables, and copying them between workers.

use std::rc::Rc;
use std::sync::Arc;

use super::redistribute::{Transfer, redistribute};
use super::{Extent, Order, Part, Replica, Replicas, Route, Shape, Step, Table, Worker, identity};
use crate::base::Set;
use crate::rows::Run;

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
    let transfers = missing.iter_mut().map(|(part, order, (from, rows))| Transfer {
        rows: std::mem::take(rows),
        total_rows: part.len(),
        step: Step::reordering(from, order),
    });
    let indexes = redistribute(worker, transfers);
    for ((part, order, _), index) in missing.into_iter().zip(indexes) {
        part.add_index(order, index);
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
        let is_missing = |part: &&Rc<Part>| !part.aids().copies.borrow().contains_key(&(order.clone(), key));
        let parts =
            table.parts.iter().filter(is_missing).filter(|part| seen.insert((Rc::as_ptr(part), order.clone(), key)));
        missing.extend(parts.map(|part| (&**part, order.clone(), key)));
    }
    for ((part, order, key), copies) in missing.iter().zip(copy(worker, &missing)) {
        part.aids().copies.borrow_mut().insert((order.clone(), *key), copies);
    }
}

/// Gives each process replicas of the `wanted` indexes, which must have been built.
pub fn build_replicas<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Shape)>) {
    let mut missing = Vec::new();
    let mut seen = Set::default();
    for (table, shape) in wanted {
        let is_missing = |part: &&Rc<Part>| part.replicas(&shape).is_none();
        let parts = table.parts.iter().filter(is_missing).filter(|part| seen.insert((Rc::as_ptr(part), shape.clone())));
        missing.extend(parts.map(|part| (&**part, shape.clone())));
    }
    missing.retain(|(part, shape)| shape.extent == Extent::Whole || !seen.contains(&(*part as _, shape.whole())));
    if missing.is_empty() {
        return;
    }
    let job = Arc::clone(&worker.job);
    let wholes: Vec<&(&Part, Shape)> = missing.iter().filter(|(_, shape)| shape.extent == Extent::Whole).collect();
    let mut wholes = gather_in_turns(worker, &wholes).into_iter();
    let build = |(part, shape): &(&Part, Shape)| {
        let shares = match shape.extent {
            Extent::Whole => wholes.next().flatten()?,
            Extent::Share => vec![index_of(part, &shape.order)],
        };
        Some(Arc::new(Replica::new(shares, shape, &job)))
    };
    let built = worker.barrier(Vec::from_iter(missing.iter().map(build)), |everyone| {
        let of_index = |number: usize| Replicas(everyone.iter().filter_map(|own| own[number].clone()).collect());
        Vec::from_iter((0..missing.len()).map(of_index))
    });
    for ((part, shape), replicas) in missing.into_iter().zip(built.iter()) {
        part.aids().replicas.borrow_mut().insert(shape, replicas.clone());
    }
}

/// For each of the `wanted` indexes that it is this worker's turn to replicate, the shares of all workers.
fn gather_in_turns(worker: &mut Worker, wanted: &[&(&Part, Shape)]) -> Vec<Option<Vec<Run>>> {
    if wanted.is_empty() {
        return Vec::new();
    }
    let workers = worker.job.workers;
    let own = worker.local_index();
    let has_turn = |number: usize| number % workers == own;
    if worker.job.processes > 1 {
        let routed = |(number, (part, shape)): (usize, &&(&Part, Shape))| {
            copying(part, &shape.order, Route::Keepers { place: number % workers })
        };
        let wholes = redistribute(worker, wanted.iter().enumerate().map(routed));
        return wholes.into_iter().enumerate().map(|(number, whole)| has_turn(number).then(|| vec![whole])).collect();
    }
    let indexes = Vec::from_iter(wanted.iter().map(|(part, shape)| index_of(part, &shape.order)));
    let everyone = worker.barrier(indexes, |everyone| everyone);
    let shares = |number: usize| everyone.iter().map(|indexes| indexes[number].clone()).collect();
    (0..wanted.len()).map(|number| has_turn(number).then(|| shares(number))).collect()
}

fn index_of(part: &Part, order: &Order) -> Run {
    part.index(order).expect("indexes are built before they are copied")
}

/// Sends this worker's share of an index along `route`, as it is.
fn copying(part: &Part, order: &Order, route: Route) -> Transfer {
    Transfer {
        rows: index_of(part, order),
        total_rows: part.len(),
        step: Step { route, ..Step::picking(order.len(), identity(order.len())) },
    }
}

fn copy(worker: &mut Worker, wanted: &[(&Part, Order, usize)]) -> Vec<Run> {
    if worker.job.total_workers() == 1 {
        return vec![Run::default(); wanted.len()];
    }
    let partitioner = Arc::clone(&worker.job.partitioner);
    let routed = |(part, order, key): &(&Part, Order, usize)| {
        let transfer = copying(part, order, Route::Others { key: *key });
        let mut pages = transfer.rows.into_pages();
        pages.retain(|page| *key == 0 || partitioner.has_heavy_within(page.first()[0], page.last()[0]));
        Transfer { rows: Run::from_pages(pages), ..transfer }
    };
    redistribute(worker, wanted.iter().map(routed))
}
