//! A linear recursion that passes one column on unchanged, as a closure passes on its source.
//!
//! The rows with one value there are a *group*, and no other rows bear on them. So each worker takes its own
//! groups to their fixpoint, a few at a time, with no exchange and no search of what it found before.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Clause;
use super::epoch::Progress;
use super::local_plans::{Steps, copies_pay, merges_are_cheaper, plan_and_replicate};
use super::search::Search;
use crate::analysis::ir::Term;
use crate::dataflow::{Job, Matcher, Order, Route, Table, Worker, build_indexes, build_plain_indexes, identity};
use crate::plan::pivot;
use crate::rows::merge::union;
use crate::rows::sort::sort_with_firsts;
use crate::rows::{Cell, Cursor, Holder, Run, RunBuilder};

/// The bytes of a cell in a search, with its share of the hash table and of the copy that is sorted.
const BYTES_PER_CELL: usize = size_of::<[Cell; 8]>();
/// A search is meant to have this share of the most rows that it may have, which fits the cache.
const USUAL_SHARE: usize = 256;
/// The workers pause, for progress and checkpoints, when each has found this many times those most rows.
const PAUSE_RATIO: usize = 4;
/// Where new rows are rare they pause by the clock, after this many times what the last pause took.
const WORK_PER_PAUSE: u32 = 32;
const SHORTEST_WORK: Duration = Duration::from_millis(500);

pub struct Groups {
    /// The pivots that are still to do.
    pivots: Matcher,
    is_finished: bool,
    share: Share,
}

/// One worker's groups.
struct Share {
    job: Arc<Job>,
    /// The pivot, and then the other columns. `seeds` and `excluded` are in this order.
    order: Order,
    seeds: Run,
    seed_cursor: Cursor,
    excluded: Vec<Cursor>,
    plans: Vec<Steps>,
    /// The last pivot that was taken up.
    last: Option<Cell>,
    /// The unseen rows of groups that were too large, or spread over the workers.
    handed_back: Vec<Run>,
    groups_at_once: usize,
    longest_work: Duration,
    rounds: u64,
}

/// What the workers tell each other at a pause.
#[derive(Serialize, Deserialize)]
struct Report {
    found: usize,
    is_finished: bool,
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
        let seeds = union(unseen.runs(&order));
        let share = Share {
            job: Arc::clone(&worker.job),
            seed_cursor: Cursor::new(seeds.clone()),
            seeds,
            excluded: excluded.runs(&order).into_iter().map(Cursor::new).collect(),
            order,
            plans,
            last: None,
            handed_back: Vec::new(),
            groups_at_once: 1,
            longest_work: SHORTEST_WORK,
            rounds: 0,
        };
        Some(Self { pivots: Matcher::new(first_cells(&share.seeds), []), is_finished: false, share })
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Goes on to the next pause. Also returns how many more rounds the deepest group has had.
    pub fn advance(&mut self, worker: &mut Worker) -> (Progress, u64) {
        let width = self.share.order.len();
        let rounds_before = self.share.rounds;
        worker.idle();
        let (found, is_finished) = match width {
            2 => self.share.search::<2>(&mut self.pivots),
            3 => self.share.search::<3>(&mut self.pivots),
            _ => self.share.search::<4>(&mut self.pivots),
        };
        let reports = worker.all_gather(Report { found: found.len(), is_finished, rounds: self.share.rounds });
        let paused_at = Instant::now();
        let rows = reports.iter().map(|report| report.found).sum();
        self.is_finished = reports.iter().all(|report| report.is_finished);
        self.share.rounds = reports.iter().map(|report| report.rounds).fold(0, u64::max);
        let found = if self.share.order.is_sorted() {
            Table::of_indexes(width, rows, vec![(identity(width), found)])
        } else {
            Table::of_bag(width, rows, found)
        };
        let unseen = Table::of_bags(worker, vec![(width, self.share.unseen())]).remove(0);
        build_plain_indexes(worker, [&found, &unseen]);
        self.share.longest_work = SHORTEST_WORK.max(WORK_PER_PAUSE * paused_at.elapsed());
        (Progress::new(found, unseen), self.share.rounds - rounds_before)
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

/// The distinct first cells of the sorted `run`.
fn first_cells(run: &Run) -> Run {
    let mut cells = RunBuilder::new(1);
    let mut last = None;
    run.for_each_row(|row| {
        if last.replace(row[0]) != Some(row[0]) {
            cells.push::<1>(row);
        }
    });
    cells.finish()
}

/// Puts the columns of a `row` that has them in `order` back in their places.
#[inline(always)]
fn restore(row: &[Cell], order: &[usize], plain: &mut [Cell]) {
    for (cell, column) in row.iter().zip(order) {
        plain[*column] = *cell;
    }
}

impl Share {
    /// The rows found until the next pause, and whether that was the last group.
    fn search<const N: usize>(&mut self, pivots: &mut Matcher) -> (Run, bool) {
        let room = (self.job.store.reservable() / 4 / self.job.workers).max(1 << 20);
        let most_rows = self.job.tuning().group_rows.min(room / (N * BYTES_PER_CELL));
        let usual_rows = (self.job.tuning().group_rows / USUAL_SHARE).clamp(4, most_rows.max(16) / 4);
        let mut memory = self.job.store.reserve(Holder::Shortcut, usual_rows * N * BYTES_PER_CELL);
        let mut search = Search::<N>::new(most_rows);
        let mut found = RunBuilder::new(N);
        let mut rows = 0;
        let mut cells = Vec::new();
        let deadline = Instant::now() + self.longest_work;
        let is_finished = pivots.consume(|pivots| {
            search.clear(usual_rows);
            let mut taken = 0;
            while taken < self.groups_at_once.min(pivots.len()) && search.len() < usual_rows {
                self.load(pivots[taken], most_rows, &mut search);
                taken += 1;
            }
            self.rounds = self.rounds.max(search.run(&mut self.plans, || self.job.control().check()));
            memory.resize(search.len().max(usual_rows) * N * BYTES_PER_CELL);
            let fitting = taken * usual_rows / search.len().max(1);
            self.groups_at_once = fitting.min(self.job.tuning().groups_at_once).clamp(1, 2 * taken);
            self.hand_back(search.unseen());
            cells.clear();
            cells.extend_from_slice(search.found());
            if self.order.is_sorted() {
                sort_with_firsts(&mut cells, N, &pivots[..taken]);
            }
            found.extend(&cells);
            rows += search.len();
            (taken, rows < PAUSE_RATIO * self.job.tuning().group_rows && Instant::now() < deadline)
        });
        (found.finish(), is_finished)
    }

    fn load<const N: usize>(&mut self, pivot: Cell, most_rows: usize, search: &mut Search<N>) {
        self.last = Some(pivot);
        let order = &self.order;
        let plain = |row: &[Cell]| {
            let mut plain = [0; N];
            restore(row, order, &mut plain);
            plain
        };
        let mut fits = !self.job.partitioner.is_spread(&[pivot]);
        for cursor in &mut self.excluded {
            cursor.visit_each::<1>(&[pivot], |row| {
                fits &= search.len() < most_rows;
                _ = fits && search.exclude(plain(row));
            });
        }
        if fits {
            return self.seed_cursor.visit_each::<1>(&[pivot], |row| search.seed(plain(row)));
        }
        let mut seeds = RunBuilder::new(N);
        self.seed_cursor.visit_each::<1>(&[pivot], |row| seeds.push::<N>(&plain(row)));
        self.handed_back.push(seeds.finish());
    }

    fn hand_back(&mut self, rows: &[Cell]) {
        if !rows.is_empty() {
            self.handed_back.push(Run::from_cells(rows, self.order.len()));
        }
    }

    /// The rows whose consequences are still to be drawn, in no order.
    fn unseen(&self) -> Run {
        let mut waiting = RunBuilder::new(self.order.len());
        let mut plain = vec![0; self.order.len()];
        for page in self.seeds.pages().iter().filter(|page| Some(page.last()[0]) > self.last) {
            for row in page.load().chunks_exact(plain.len()).filter(|row| Some(row[0]) > self.last) {
                restore(row, &self.order, &mut plain);
                waiting.push::<0>(&plain);
            }
        }
        Run::concat(self.handed_back.iter().cloned().chain([waiting.finish()]))
    }
}
