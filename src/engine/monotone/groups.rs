//! A linear recursion that passes one column on unchanged, as a closure passes on its source.
//!
//! The rows with one value there are a *group*, and no other rows bear on them. So each worker takes its own
//! groups to their fixpoint, a few at a time, with no exchange and no search of what it found before.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Clause;
use super::local_plans::{copies_pay, merges_are_cheaper, plan_and_replicate};
use super::progress::Progress;
use super::seeder::restore;
use super::walk::{Pause, Walk, Walked};
use crate::analysis::ir::Term;
use crate::dataflow::{Order, Route, Table, Worker, build_indexes, build_plain_indexes, identity};
use crate::plan::pivot;
use crate::rows::merge::union;
use crate::rows::{Cell, Run, RunBuilder};

/// The workers pause, for progress and checkpoints, when each has found this many times the most rows of a group.
const PAUSE_RATIO: usize = 4;
/// Where new rows are rare they pause by the clock, after this many times what the last pause took.
const WORK_PER_PAUSE: u32 = 32;
const SHORTEST_WORK: Duration = Duration::from_millis(500);

pub struct Groups {
    walk: Walk,
    /// Those of this worker's groups that are still to do.
    seeds: Run,
    /// The unseen rows of groups that were too large, held up, or spread over the workers.
    handed_back: Run,
    is_finished: bool,
    longest_work: Duration,
    /// Of the deepest group so far.
    rounds: u64,
}

/// What the workers tell each other at a pause.
#[derive(Serialize, Deserialize)]
struct Report {
    found: usize,
    is_finished: bool,
    is_held_up: bool,
    rounds: u64,
}

/// What a recursion has been through.
#[derive(Clone, Copy, Default)]
pub struct Past {
    pub has_just_resumed: bool,
    pub rounds: u64,
}

impl Groups {
    /// `None` unless `variants` have a pivot, and this is worth it. `excluded` has all rows so far.
    pub fn new(worker: &mut Worker, variants: &[Clause<'_>], excluded: Table, past: Past) -> Option<Self> {
        let column = pivot(&variants.iter().map(recursive_arguments).collect::<Vec<_>>())?;
        let unseen = &variants[0].goals[variants[0].delta?].source.table;
        let excluded =
            &if past.has_just_resumed { without_finished_groups(worker, excluded, unseen, column) } else { excluded };
        if !is_worthwhile(worker, variants, unseen, excluded, column, past) {
            return None;
        }
        build_plain_indexes(worker, [unseen]);
        let plans = plan_and_replicate(worker, variants, Route::Unsorted)?;
        let order: Order = [column].into_iter().chain((0..excluded.width).filter(|other| *other != column)).collect();
        build_indexes(worker, [(unseen, order.clone()), (excluded, order.clone())]);
        let job = Arc::clone(&worker.job);
        let most_trips = job.dictionary.futile_trips() + job.tuning().group_trips * job.workers;
        Some(Self {
            seeds: union(unseen.runs(&order)),
            walk: Walk { job, excluded: excluded.runs(&order), order, plans, most_trips },
            handed_back: Run::default(),
            is_finished: false,
            longest_work: SHORTEST_WORK,
            rounds: 0,
        })
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Goes on to the next pause. Also returns how many more rounds the deepest group has had.
    pub fn advance(&mut self, worker: &mut Worker) -> (Progress, u64) {
        let width = self.walk.order.len();
        let rounds_before = self.rounds;
        worker.idle();
        let pause =
            Pause { rows: PAUSE_RATIO * worker.job.tuning().group_rows, time: Instant::now() + self.longest_work };
        let Walked { found, handed_back, rest, rounds } = self.walk.follow(std::mem::take(&mut self.seeds), pause, 1);
        self.seeds = rest;
        self.handed_back = Run::concat([self.handed_back.clone(), handed_back]);
        let is_held_up = self.walk.is_held_up();
        let reports =
            worker.all_gather(Report { found: found.len(), is_finished: self.seeds.is_empty(), is_held_up, rounds });
        let paused_at = Instant::now();
        let rows = reports.iter().map(|report| report.found).sum();
        self.is_finished =
            reports.iter().all(|report| report.is_finished) || reports.iter().any(|report| report.is_held_up);
        self.rounds = reports.iter().map(|report| report.rounds).fold(rounds_before, u64::max);
        let found = if self.walk.order.is_sorted() {
            Table::of_indexes(width, rows, vec![(identity(width), found)])
        } else {
            Table::of_bag(width, rows, found)
        };
        let unseen = Table::of_bags(worker, vec![(width, self.unseen())]).remove(0);
        build_plain_indexes(worker, [&found, &unseen]);
        self.longest_work = SHORTEST_WORK.max(WORK_PER_PAUSE * paused_at.elapsed());
        (Progress::new(found, unseen), self.rounds - rounds_before)
    }

    /// The rows whose consequences are still to be drawn, in no order.
    fn unseen(&self) -> Run {
        let mut plain = vec![0; self.walk.order.len()];
        let mut waiting = RunBuilder::new(plain.len());
        self.seeds.for_each_row(|row| {
            restore(row, &self.walk.order, &mut plain);
            waiting.push::<0>(&plain);
        });
        Run::concat([self.handed_back.clone(), waiting.finish()])
    }
}

fn recursive_arguments<'c>(variant: &'c Clause<'_>) -> (&'c [Term], Vec<&'c [Term]>) {
    let growing = variant.goals.iter().filter(|goal| goal.source.growing == Some(variant.target));
    (variant.head, growing.map(|goal| goal.arguments).collect())
}

/// Groups are taken in order, so those before the first with an `unseen` row are most of what a resumed run has.
fn without_finished_groups(worker: &mut Worker, rows: Table, unseen: &Table, pivot: usize) -> Table {
    build_plain_indexes(worker, [&rows, unseen]);
    let mut first = Cell::MAX;
    Run::concat(unseen.plain_runs()).for_each_row(|row| first = first.min(row[pivot]));
    let first = worker.all_reduce(first, Cell::min);
    let mut kept = RunBuilder::new(rows.width);
    Run::concat(rows.plain_runs()).for_each_row(|row| {
        if row[pivot] >= first {
            kept.push::<0>(row);
        }
    });
    Table::of_bags(worker, vec![(rows.width, kept.finish())]).remove(0)
}

/// There must be groups enough to share out, and rows enough to pay for the copies and the sorting. Earlier rounds
/// pay for the sorting too, since as many again are likely.
fn is_worthwhile(
    worker: &mut Worker,
    variants: &[Clause<'_>],
    unseen: &Table,
    excluded: &Table,
    pivot: usize,
    past: Past,
) -> bool {
    let groups = worker.job.tuning().groups_per_worker * worker.job.total_workers();
    let spared = past.rounds as usize * worker.job.tuning().rows_per_round;
    let pays = copies_pay(&worker.job, variants, excluded.len()) && excluded.len() <= 16 * unseen.len() + spared;
    if groups == 0 || !pays || unseen.len() < groups {
        return groups == 0;
    }
    Table::measure(worker, [unseen]);
    unseen.statistics().distinct[pivot] >= groups as f64 && !merges_are_cheaper(worker, variants, unseen)
}
