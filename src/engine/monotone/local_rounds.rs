//! Rounds that need no exchange, within a recursion whose other clauses do.
//!
//! A clause that extends a row and keeps its first column derives only rows of the same worker. Each worker takes
//! such clauses to their fixpoint before an epoch, which leaves fewer and larger rounds to the others.

use std::rc::Rc;

use super::Clause;
use super::epoch::{Progress, Target};
use super::local_plans::{Steps, copies_pay, feed, merges_are_cheaper, plan_and_replicate};
use crate::dataflow::{Job, Route, Table, Worker, build_plain_indexes, identity};
use crate::rows::merge::union;
use crate::rows::sort::Duplicates;
use crate::rows::{Run, Sorter};

/// Sequential rounds are faster for a recursion that has more thin rounds in a row.
const MOST_THIN_ROUNDS: usize = 1024;

/// What local rounds have added to a target.
pub struct Closure {
    pub target: usize,
    /// `unseen` has the rows that the local clauses were stopped before.
    pub progress: Progress,
    pub rounds: u64,
    pub is_deep: bool,
}

fn is_local(variant: &Clause<'_>, target: usize) -> bool {
    let mut own = variant.goals.iter().enumerate().filter(|(_, goal)| goal.source.growing == Some(target));
    let (Some((number, goal)), None) = (own.next(), own.next()) else { return false };
    let keeps_owner = variant.head[0].variable().is_some() && variant.head[0] == goal.arguments[0];
    variant.target == target && variant.delta == Some(number) && keeps_owner
}

/// Runs the local ones of `variants` for target `number`, if that pays. They are then taken out, and the others get
/// the new rows. `found` has the target's rows so far.
pub fn close(
    worker: &mut Worker,
    variants: &mut Vec<Clause<'_>>,
    (number, target): (usize, &Target),
    found: &Table,
) -> Option<Closure> {
    let excluded = target.known.with(found);
    if excluded.len() < worker.job.tuning().local_rows {
        return None;
    }
    let local: Vec<Clause<'_>> = variants.iter().filter(|variant| is_local(variant, number)).cloned().collect();
    let unseen = &local.first()?.goals[local[0].delta?].source.table;
    if local.len() == variants.len() || !is_worthwhile(worker, &local, unseen, &excluded) {
        return None;
    }
    let closure = if unseen.is_empty() {
        Closure { target: number, progress: Progress::new(unseen.clone(), unseen.clone()), rounds: 0, is_deep: false }
    } else {
        build_plain_indexes(worker, [unseen, &excluded]);
        let plans = plan_and_replicate(worker, &local, Route::Local)?;
        worker.idle();
        let own = run(&worker.job, plans, target, union(unseen.plain_runs()), excluded.plain_runs());
        own.share(worker, number, found.width)
    };
    variants.retain(|variant| !is_local(variant, number));
    for variant in variants {
        for goal in Rc::make_mut(&mut variant.goals).iter_mut().filter(|goal| goal.source.growing == Some(number)) {
            goal.source.table = goal.source.table.with(&closure.progress.found);
        }
    }
    Some(closure)
}

/// There must be first values enough to share out, and none that is spread.
fn is_worthwhile(worker: &mut Worker, local: &[Clause<'_>], unseen: &Table, excluded: &Table) -> bool {
    let groups = worker.job.tuning().groups_per_worker * worker.job.total_workers();
    if worker.job.partitioner.has_heavy() || !copies_pay(&worker.job, local, excluded.len()) {
        return false;
    }
    Table::measure(worker, [excluded]);
    excluded.statistics().distinct[0] >= groups as f64 && !merges_are_cheaper(worker, local, unseen)
}

/// One worker's part of a [`Closure`].
struct Share {
    found: Run,
    unseen: Run,
    rounds: u64,
    is_deep: bool,
}

fn run(job: &Job, mut plans: Vec<Steps>, target: &Target, mut unseen: Run, excluded: Vec<Run>) -> Share {
    let novelty = &mut *target.novelty.borrow_mut();
    let mut found = Sorter::new(Duplicates::Keep);
    let mut rounds = 0;
    let mut thin_rounds = 0;
    // Checkpoints are taken only between epochs.
    while !unseen.is_empty() && found.len() < job.tuning().group_rows && thin_rounds < MOST_THIN_ROUNDS {
        rounds += 1;
        thin_rounds = if unseen.len() < job.tuning().thin_rows { thin_rounds + 1 } else { 0 };
        let width = unseen.width();
        let mut candidates = Sorter::new(Duplicates::Remove);
        for steps in &mut plans {
            for page in unseen.pages() {
                feed(steps, &page.load(), &mut |cells| {
                    job.control().check();
                    candidates.push(Run::from_cells(cells, width));
                    true
                });
            }
        }
        unseen = novelty.new_rows(candidates.take(), [&excluded, found.runs()].concat());
        found.push(unseen.clone());
    }
    // These are no reason to postpone the target.
    novelty.repeats = 0;
    Share { found: found.take(), unseen, rounds, is_deep: thin_rounds == MOST_THIN_ROUNDS }
}

impl Share {
    fn share(self, worker: &mut Worker, target: usize, width: usize) -> Closure {
        let reports = worker.all_gather(([self.found.len(), self.unseen.len()], self.rounds, self.is_deep));
        let table = |number: usize, run: Run| {
            let rows = reports.iter().map(|(rows, ..)| rows[number]).sum();
            Table::of_indexes(width, rows, vec![(identity(width), run)])
        };
        Closure {
            target,
            progress: Progress::new(table(0, self.found), table(1, self.unseen)),
            rounds: reports.iter().map(|(_, rounds, _)| *rounds).fold(0, u64::max),
            is_deep: reports.iter().any(|(.., is_deep)| *is_deep),
        }
    }
}
