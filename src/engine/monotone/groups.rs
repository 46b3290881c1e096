//! A linear recursion that passes one argument on unchanged, as a closure passes on its source.
//!
//! The rows with one value there, of all its targets, are a *group*, and no other rows bear on them. So each worker
//! takes its own groups to their fixpoint, a few at a time, with no exchange and no search of what it found before.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Clause;
use super::local_plans::{copies_pay, merges_are_cheaper, plan_and_replicate};
use super::progress::Progress;
use super::seeder::{Earlier, restore};
use super::walk::{Link, Pause, Walk, Walked};
use crate::base::Set;
use crate::dataflow::{Order, Route, Table, Worker, build_indexes, build_plain_indexes, identity};
use crate::plan::pivot::{Pivot, Recursion, pivots};
use crate::rows::merge::union;
use crate::rows::{Cell, Run, RunBuilder};

/// The workers pause, for progress and checkpoints, when each has found this many times the most rows of a group.
const PAUSE_RATIO: usize = 4;
/// Where new rows are rare they pause by the clock, after this many times what the last pause took.
const WORK_PER_PAUSE: u32 = 32;
const SHORTEST_WORK: Duration = Duration::from_millis(500);

/// Its lists, and those of its walk, have an item for each of the `targets`.
pub struct Groups {
    targets: Vec<usize>,
    walk: Walk,
    /// Those of this worker's groups that are still to do.
    seeds: Vec<Run>,
    /// The unseen rows of groups that were too large, held up, or spread over the workers.
    handed_back: Vec<Run>,
    is_finished: bool,
    longest_work: Duration,
    /// Of the deepest group so far.
    rounds: u64,
}

/// A target as the groups find it.
struct Member {
    target: usize,
    pivot: usize,
    unseen: Table,
    excluded: Table,
}

/// What the workers tell each other at a pause.
#[derive(Clone, Serialize, Deserialize)]
struct Report {
    found: Vec<usize>,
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
    /// `None` unless `variants` have a pivot that is worth it. `so_far` gives all rows of a target.
    pub fn new(
        worker: &mut Worker,
        variants: &[Clause<'_>],
        so_far: impl Fn(usize) -> Table,
        past: Past,
    ) -> Option<Self> {
        let followed: Set<usize> = variants.iter().filter_map(Clause::followed).collect();
        let pivots = pivots(variants.iter().map(|variant| recursion(variant, &followed)));
        let members = pivots.into_iter().find_map(|pivot| {
            let mut members = members(variants, pivot, &so_far);
            if past.has_just_resumed {
                drop_finished_groups(worker, &mut members);
            }
            is_worthwhile(worker, variants, &members, past).then_some(members)
        })?;
        let targets = Vec::from_iter(members.iter().map(|member| member.target));
        let position = |target: usize| targets.binary_search(&target).ok();
        let link =
            |variant: &Clause<'_>| Some(Link { from: position(variant.followed()?)?, to: position(variant.target)? });
        let links = variants.iter().map(link).collect::<Option<_>>()?;
        build_plain_indexes(worker, members.iter().map(|member| &member.unseen));
        let plans = plan_and_replicate(worker, variants, Route::Unsorted)?;
        let indexes = members.iter().flat_map(|own| [&own.unseen, &own.excluded].map(|table| (table, own.order())));
        build_indexes(worker, indexes);
        let earlier = members.iter().map(|own| Earlier { rows: own.excluded.runs(&own.order()), order: own.order() });
        let job = Arc::clone(&worker.job);
        let most_trips = job.dictionary.futile_trips() + job.tuning().group_trips * job.workers;
        Some(Self {
            seeds: members.iter().map(|member| union(member.unseen.runs(&member.order()))).collect(),
            walk: Walk { job, earlier: earlier.collect(), plans, links, most_trips },
            handed_back: vec![Run::default(); targets.len()],
            is_finished: false,
            longest_work: SHORTEST_WORK,
            rounds: 0,
            targets,
        })
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Goes on to the next pause. Gives each target's progress, and how many more rounds the deepest group has had.
    pub fn advance(&mut self, worker: &mut Worker) -> (BTreeMap<usize, Progress>, u64) {
        let rounds_before = self.rounds;
        worker.idle();
        let pause =
            Pause { rows: PAUSE_RATIO * worker.job.tuning().group_rows, time: Instant::now() + self.longest_work };
        let Walked { trails, rounds } = self.walk.follow(std::mem::take(&mut self.seeds), pause, 1);
        let mut found = Vec::new();
        for (trail, handed_back) in trails.into_iter().zip(&mut self.handed_back) {
            found.push(trail.found);
            self.seeds.push(trail.rest);
            *handed_back = Run::concat([std::mem::take(handed_back), trail.handed_back]);
        }
        let reports = worker.all_gather(Report {
            found: found.iter().map(Run::len).collect(),
            is_finished: self.seeds.iter().all(Run::is_empty),
            is_held_up: self.walk.is_held_up(),
            rounds,
        });
        let paused_at = Instant::now();
        self.is_finished =
            reports.iter().all(|report| report.is_finished) || reports.iter().any(|report| report.is_held_up);
        self.rounds = reports.iter().map(|report| report.rounds).fold(rounds_before, u64::max);
        let progress = self.progress(worker, found, &reports);
        self.longest_work = SHORTEST_WORK.max(WORK_PER_PAUSE * paused_at.elapsed());
        (progress, self.rounds - rounds_before)
    }

    fn progress(&self, worker: &mut Worker, found: Vec<Run>, reports: &[Report]) -> BTreeMap<usize, Progress> {
        let width = self.walk.width();
        let table = |(member, found): (usize, Run)| {
            let rows = reports.iter().map(|report| report.found[member]).sum();
            if self.walk.earlier[member].order.is_sorted() {
                Table::of_indexes(width, rows, vec![(identity(width), found)])
            } else {
                Table::of_bag(width, rows, found)
            }
        };
        let found = Vec::from_iter(found.into_iter().enumerate().map(table));
        let unseen = Table::of_bags(worker, (0..found.len()).map(|member| (width, self.unseen(member))).collect());
        build_plain_indexes(worker, found.iter().chain(&unseen));
        let progress = found.into_iter().zip(unseen).map(|(found, unseen)| Progress::new(found, unseen));
        self.targets.iter().copied().zip(progress).collect()
    }

    /// The rows whose consequences are still to be drawn, in no order.
    fn unseen(&self, member: usize) -> Run {
        let mut plain = vec![0; self.walk.width()];
        let mut waiting = RunBuilder::new(plain.len());
        self.seeds[member].for_each_row(|row| {
            restore(row, &self.walk.earlier[member].order, &mut plain);
            waiting.push::<0>(&plain);
        });
        Run::concat([self.handed_back[member].clone(), waiting.finish()])
    }
}

impl Member {
    fn order(&self) -> Order {
        let others = (0..self.excluded.width).filter(|column| *column != self.pivot);
        [self.pivot].into_iter().chain(others).collect()
    }
}

/// A goal on a target that is not `followed` reads it as it is.
fn recursion<'c>(variant: &'c Clause<'_>, followed: &Set<usize>) -> Recursion<'c> {
    let goals = variant.goals.iter().filter_map(|goal| Some((goal.source.growing?, goal.arguments)));
    ((variant.target, variant.head), goals.filter(|(target, _)| followed.contains(target)).collect())
}

fn members(variants: &[Clause<'_>], pivot: Pivot, so_far: impl Fn(usize) -> Table) -> Vec<Member> {
    let member = |(target, pivot): (usize, usize)| {
        let excluded = so_far(target);
        let follower = variants.iter().find(|variant| variant.followed() == Some(target));
        let unseen = follower.and_then(Clause::new_rows).cloned();
        Member { target, pivot, unseen: unseen.unwrap_or(Table::empty(excluded.width)), excluded }
    };
    pivot.into_iter().map(member).collect()
}

/// Groups are taken in order, so those before the first with an unseen row are most of what a resumed run has.
fn drop_finished_groups(worker: &mut Worker, members: &mut [Member]) {
    build_plain_indexes(worker, members.iter().flat_map(|member| [&member.excluded, &member.unseen]));
    let mut first = Cell::MAX;
    for Member { unseen, pivot, .. } in members.iter() {
        Run::concat(unseen.plain_runs()).for_each_row(|row| first = first.min(row[*pivot]));
    }
    let first = worker.all_reduce(first, Cell::min);
    for Member { excluded, pivot, .. } in members {
        let mut kept = RunBuilder::new(excluded.width);
        Run::concat(excluded.plain_runs()).for_each_row(|row| {
            if row[*pivot] >= first {
                kept.push::<0>(row);
            }
        });
        *excluded = Table::of_bags(worker, vec![(excluded.width, kept.finish())]).remove(0);
    }
}

/// There must be groups enough to share out, and rows enough to pay for the copies and the sorting. Earlier rounds
/// pay for the sorting too, since as many again are likely.
fn is_worthwhile(worker: &mut Worker, variants: &[Clause<'_>], members: &[Member], past: Past) -> bool {
    let groups = worker.job.tuning().groups_per_worker * worker.job.total_workers();
    let spared = past.rounds as usize * worker.job.tuning().rows_per_round;
    let excluded: usize = members.iter().map(|member| member.excluded.len()).sum();
    let unseen: usize = members.iter().map(|member| member.unseen.len()).sum();
    let pays = copies_pay(&worker.job, variants, excluded) && excluded <= 16 * unseen + spared;
    if groups == 0 || !pays || unseen < groups {
        return groups == 0;
    }
    Table::measure(worker, members.iter().map(|member| &member.unseen));
    let has_many = |member: &Member| member.unseen.statistics().distinct[member.pivot] >= groups as f64;
    members.iter().any(has_many) && !merges_are_cheaper(worker, variants, unseen)
}
