//! Picking the rows of heavy keys out of finished tables, above all to move them when other keys become heavy.

use std::rc::Rc;

use super::pipeline::exchange;
use super::redistribute::{Transfer, redistribute};
use super::skew::heavy_keys_of_plain_index;
use super::{Density, Parcel, Partitioner, Route, Step, Table, Worker, build_plain_indexes, identity};
use crate::base::Set;
use crate::rows::merge::union;
use crate::rows::{Cell, Page, Run, RunBuilder};

/// Moves the rows of indexes to the workers that now own them. Each table comes with what divided it, if that is known.
pub fn move_to_owners<'a>(worker: &mut Worker, tables: impl IntoIterator<Item = (&'a Table, Option<&'a Partitioner>)>) {
    let present = &worker.job.partitioner;
    let mut seen = Set::default();
    let mut staying = Vec::new();
    let mut transfers = Vec::new();
    for (table, earlier) in tables {
        // A row of one cell always has the same owner.
        if table.width == 1 || earlier.is_some_and(|earlier| earlier.heavy_values() == present.heavy_values()) {
            continue;
        }
        let may_move =
            |page: &Page| earlier.is_none_or(|earlier| present.may_differ_within(earlier, page.first(), page.last()));
        table.drop_copies();
        for part in table.parts.iter().filter(|part| seen.insert(Rc::as_ptr(part))) {
            for (order, index) in part.take_indexes() {
                let [stays, rows] = sort_out(index, table.width, may_move, |row| present.owner(row) != worker.index());
                staying.push((part, order, stays));
                let step = Step::picking(table.width, identity(table.width));
                transfers.push(Transfer { rows, total_rows: part.len(), step });
            }
        }
    }
    for ((part, order, stayed), arrived) in staying.into_iter().zip(redistribute(worker, transfers)) {
        part.add_index(order, union([stayed, arrived]));
    }
}

/// This worker's rows of the plain index of `table`, if those with the same first `key` cells go to one worker.
pub fn whole_groups(worker: &mut Worker, table: &Table, key: usize) -> Run {
    let rows = union(table.plain_runs());
    if !worker.job.partitioner.has_heavy() {
        return rows;
    }
    let step = Step { route: Route::Grouped { key }, ..Step::picking(table.width, identity(table.width)) };
    redistribute(worker, [Transfer { rows, total_rows: table.len(), step }]).remove(0)
}

/// Sends each worker, in order, one of the sorted `runs`. Returns the union of those for this one.
pub fn send_to_each(worker: &mut Worker, runs: impl Iterator<Item = Run>) -> Run {
    let parcels = runs.enumerate().flat_map(|(target, run)| {
        run.into_pages().into_iter().map(move |page| (0, Parcel::new(target, Run::from_pages(vec![page]))))
    });
    exchange(worker, 1, parcels).remove(0)
}

/// The rows of `table` whose first cell tells their owner, and the others.
pub fn split_off_spread(worker: &mut Worker, table: &Table) -> [Table; 2] {
    let width = table.width;
    if !worker.job.partitioner.has_heavy() || table.is_empty() {
        return [table.clone(), Table::empty(width)];
    }
    build_plain_indexes(worker, [table]);
    let partitioner = &worker.job.partitioner;
    let index = union(table.plain_runs());
    let has_heavy = |page: &Page| partitioner.may_spread_within(&page.first()[..1], &page.last()[..1]);
    let sides = sort_out(index, width, has_heavy, |row| partitioner.is_heavy(row[0]));
    let mut totals = worker.sum(sides.iter().map(Run::len).collect()).into_iter();
    sides.map(|side| Table::of_indexes(width, totals.next().unwrap_or(0), vec![(identity(width), side)]))
}

/// The rows of `index` that stay, and those that leave.
fn sort_out(index: Run, width: usize, may_move: impl Fn(&Page) -> bool, leaves: impl Fn(&[Cell]) -> bool) -> [Run; 2] {
    let mut sides = [RunBuilder::new(width), RunBuilder::new(width)];
    for page in index.into_pages() {
        if !may_move(&page) {
            sides[0].push_page(page);
            continue;
        }
        for row in page.load().chunks_exact(width) {
            sides[usize::from(leaves(row))].push::<0>(row);
        }
    }
    sides.map(RunBuilder::finish)
}

/// Gives each of `tables` a plain index. The new ones have heavy keys of their own, so they must move before a join.
pub fn build_even_indexes<'a>(worker: &mut Worker, tables: impl IntoIterator<Item = &'a Table>) {
    let plain = |table: &Table| identity(table.width);
    let tables = Vec::from_iter(tables);
    let least = if worker.job.total_workers() == 1 { usize::MAX } else { worker.job.tuning().heavy_rows };
    let is_large = |table: &&Table| table.width > 1 && table.rows_without_index(&plain(table)) >= least;
    let large = Vec::from_iter(tables.iter().copied().filter(is_large));
    Table::sample(worker, large.iter().map(|table| (*table, Density::Rows)));
    worker.set_heavy_keys(large.iter().flat_map(|table| heavy_keys_of_plain_index(table, &worker.job)).collect());
    build_plain_indexes(worker, tables);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::Store;

    #[test]
    fn rows_leave_only_from_the_pages_that_may_have_some() {
        Store::new(Default::default(), Default::default(), 1 << 30, std::env::temp_dir()).enter(|| {
            let index = Run::concat([[1, 1, 1, 2], [2, 1, 2, 2]].map(|cells| Run::from_cells(&cells, 2)));
            let sides = sort_out(index, 2, |page| page.first()[0] == 2, |row| row[1] == 1);
            assert_eq!(sides.map(Run::into_cells), [vec![1, 1, 1, 2, 2, 2], vec![2, 1]]);
        });
    }
}
