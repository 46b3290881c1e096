//! Building the indexes of finished tables, and copying them between workers.

use std::rc::Rc;
use std::sync::Arc;

use super::pipeline::exchange;
use super::redistribute::{Transfer, redistribute};
use super::{Extent, Order, Parcel, Part, Replica, Replicas, Route, Shape, Step, Table, Worker, identity};
use crate::base::Set;
use crate::rows::Run;
use crate::rows::merge::union;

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

/// The distinct rows of these `columns` of `table`, with a plain index.
pub fn project(worker: &mut Worker, table: &Table, columns: &[usize]) -> Table {
    let transfer = |part: &Rc<Part>| {
        let (order, rows) = part.any_rows(table.width);
        Transfer { rows, total_rows: part.len(), step: Step::reordering(&order, columns) }
    };
    let rows = union(redistribute(worker, table.parts.iter().map(transfer)));
    Table::of_indexes(columns.len(), worker.sum(vec![rows.len()])[0], vec![(identity(columns.len()), rows)])
}

/// Worker 0 gets all rows of the `tables`, as tables for a job of one worker.
pub fn gather_tables<'a>(worker: &mut Worker, tables: impl IntoIterator<Item = &'a Table>) -> Option<Vec<Table>> {
    let tables = Vec::from_iter(tables);
    let parts = tables.iter().flat_map(|table| &table.parts);
    let (orders, shares): (Vec<Option<Order>>, Vec<Run>) = parts.map(|part| part.forms().swap_remove(0)).unzip();
    let mut forms = orders.into_iter().zip(worker.gather(shares));
    let whole = |table: &Table| {
        let mut whole = Table::empty(table.width);
        for (part, (order, shares)) in table.parts.iter().zip(&mut forms) {
            whole.parts.extend(match order {
                Some(order) => Table::of_indexes(table.width, part.len(), vec![(order, union(shares))]).parts,
                None => Table::of_bag(table.width, part.len(), Run::concat(shares)).parts,
            });
        }
        whole
    };
    (worker.index() == 0).then(|| tables.into_iter().map(whole).collect())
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
    let sources = worker.job.total_workers();
    let tuning = worker.job.tuning();
    let parcel_pages = tuning.buffer_cells.div_ceil(tuning.page_cells);
    let mut parcels = Vec::new();
    for (number, (part, shape)) in wanted.iter().enumerate() {
        // One worker of each process builds the replica, and has had so many turns before.
        let builders = (number % workers..sources).step_by(workers);
        let earlier_turns = number / workers;
        // Shares in one lane would be merged, which takes longer than to interleave them.
        let lane = earlier_turns * sources + worker.index();
        for pages in index_of(part, &shape.order).pages().chunks(parcel_pages) {
            for builder in builders.clone() {
                parcels.push((lane, Parcel::new(builder, Run::from_pages(pages.to_vec()))));
            }
        }
    }
    let shares = exchange(worker, wanted.len().div_ceil(workers) * sources, parcels);
    let mut turns = shares.chunks(sources).map(<[Run]>::to_vec);
    let has_turn = |number: usize| number % workers == worker.local_index();
    (0..wanted.len()).map(|number| if has_turn(number) { turns.next() } else { None }).collect()
}

fn index_of(part: &Part, order: &Order) -> Run {
    part.index(order).expect("indexes are built before they are copied")
}

fn copy(worker: &mut Worker, wanted: &[(&Part, Order, usize)]) -> Vec<Run> {
    if worker.job.total_workers() == 1 {
        return vec![Run::default(); wanted.len()];
    }
    let partitioner = Arc::clone(&worker.job.partitioner);
    let routed = |(part, order, key): &(&Part, Order, usize)| {
        let mut pages = index_of(part, order).into_pages();
        pages.retain(|page| partitioner.may_spread_within(&page.first()[..*key], &page.last()[..*key]));
        let step = Step { route: Route::Others { key: *key }, ..Step::picking(order.len(), identity(order.len())) };
        Transfer { rows: Run::from_pages(pages), total_rows: part.len(), step }
    };
    redistribute(worker, wanted.iter().map(routed))
}
