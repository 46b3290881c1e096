//! Dropping the rows that better ones have outdated.
//!
//! A fixpoint with a table mode only ever adds rows. Those that are outdated do no harm meanwhile,
//! since nothing better follows from a worse value.

use crate::analysis::ir::Best;
use crate::dataflow::{Table, Worker, identity};
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Judge, Run, RunBuilder};

/// The best row of each key of `table`, which has a plain index.
///
/// Until the fixpoint `is_done`, each worker keeps its own best of a spread key, or it would take worse rows for new.
pub fn keep_best(worker: &mut Worker, table: Table, best: Best, is_done: bool) -> Table {
    let width = table.width;
    let mut judge = Judge::new(best.order(), &worker.job.dictionary);
    let runs = table.plain_runs();
    drop(table);
    let mut rows = judge.improvements(union(runs), []);
    if is_done && (width == 1 || worker.job.partitioner.has_heavy()) {
        rows = settle_spread_keys(worker, rows, width, &mut judge);
    }
    Table::of_indexes(width, worker.sum(vec![rows.len()])[0], vec![(identity(width), rows)])
}

/// Several workers may each have a row of such a key.
fn settle_spread_keys(worker: &mut Worker, rows: Run, width: usize, judge: &mut Judge) -> Run {
    let mut own = RunBuilder::new(width);
    let mut spread: Vec<Cell> = Vec::new();
    rows.for_each_row(|row| {
        if worker.job.partitioner.is_spread(&row[..width - 1]) { spread.extend(row) } else { own.push::<0>(row) }
    });
    let mut rivals = worker.all_gather(spread).concat();
    sort(&mut rivals, width, Duplicates::Remove);
    let mut won = RunBuilder::new(width);
    judge.improvements(Run::from_cells(&rivals, width), []).for_each_row(|row| {
        if worker.job.partitioner.owner(row) == worker.index() {
            won.push::<0>(row);
        }
    });
    union([own.finish(), won.finish()])
}
