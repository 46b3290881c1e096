//! Rounds that need no exchange, within a recursion whose other clauses do.
//!
//! A clause that extends a row and keeps its first column derives only rows of the same worker. Each worker takes
//! such clauses to their fixpoint before an epoch, which leaves fewer and larger rounds to the others.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Clause;
use super::clause::BoundGoal;
use super::groups::{Groups, Past};
use super::local_plans::{LocalPlans, copies_pay, merges_are_cheaper, plan_and_replicate};
use super::progress::Progress;
use super::target::Target;
use crate::base::fork;
use crate::dataflow::{Job, Operator, Route, Table, Worker, build_plain_indexes, identity, split_off_spread};
use crate::rows::merge::union;
use crate::rows::sort::Duplicates;
use crate::rows::{Run, Sorter};

/// What local rounds have added to a target.
pub struct LocalRounds {
    pub target: usize,
    /// `unseen` has the rows that the local clauses were stopped before.
    pub progress: Progress,
    pub rounds: u64,
    /// Whether they were stopped for being many and thin.
    pub is_deep: bool,
}

fn is_local(variant: &Clause<'_>, target: usize) -> bool {
    let mut own = variant.goals.iter().enumerate().filter(|(_, goal)| goal.source.growing == Some(target));
    let (Some((number, goal)), None) = (own.next(), own.next()) else { return false };
    let keeps_owner = variant.head[0].variable().is_some() && variant.head[0] == goal.arguments[0];
    variant.target == target && variant.delta == Some(number) && keeps_owner
}

/// Runs the local ones of `variants` for target `number`, if that pays. They are then left only the rows of heavy
/// keys, and the others get the new rows. `found` has the target's rows so far.
pub fn run(
    worker: &mut Worker,
    variants: &mut Vec<Clause<'_>>,
    (number, target): (usize, &Target),
    found: &Table,
) -> Option<LocalRounds> {
    let excluded = target.known.with(found);
    if excluded.len() < worker.job.tuning().local_rows {
        return None;
    }
    let local: Vec<Clause<'_>> = variants.iter().filter(|variant| is_local(variant, number)).cloned().collect();
    let unseen = local.first()?.new_rows()?;
    if local.len() == variants.len() || !is_worthwhile(worker, &local, unseen, &excluded) {
        return None;
    }
    let [unseen, spread] = &split_off_spread(worker, unseen);
    let done = if unseen.is_empty() {
        let progress = Progress::new(unseen.clone(), unseen.clone());
        LocalRounds { target: number, progress, rounds: 0, is_deep: false }
    } else if let Some((progress, rounds)) = by_groups(worker, &local, unseen, &excluded) {
        LocalRounds { target: number, progress, rounds, is_deep: false }
    } else {
        build_plain_indexes(worker, [unseen, &excluded]);
        let plans = plan_and_replicate(worker, &local, Route::Local)?;
        worker.idle();
        let own = Share::compute(&worker.job, &plans, target, union(unseen.plain_runs()), excluded.plain_runs());
        own.combine(worker, number, found.width)
    };
    variants.retain(|variant| !is_local(variant, number) || !spread.is_empty());
    let reads_target = |goal: &BoundGoal<'_>| goal.source.growing == Some(number);
    for variant in variants.iter_mut().filter(|variant| variant.goals.iter().any(reads_target)) {
        let has_run = is_local(variant, number);
        for goal in Rc::make_mut(&mut variant.goals).iter_mut().filter(|goal| reads_target(goal)) {
            goal.source.table = if has_run { spread.clone() } else { goal.source.table.with(&done.progress.found) };
        }
    }
    Some(done)
}

/// Groups read all their earlier rows, so this is `None` unless most rows are new. So it is if no group fits.
fn by_groups(worker: &mut Worker, local: &[Clause<'_>], unseen: &Table, excluded: &Table) -> Option<(Progress, u64)> {
    if excluded.len() > 2 * unseen.len() {
        return None;
    }
    let (progress, rounds) = Groups::new(worker, local, |_| excluded.clone(), Past::default())?.advance(worker);
    let progress = progress.into_values().next()?;
    (!progress.found.is_empty() || progress.unseen.is_empty()).then_some((progress, rounds))
}

/// There must be first values enough to share out.
fn is_worthwhile(worker: &mut Worker, local: &[Clause<'_>], unseen: &Table, excluded: &Table) -> bool {
    let groups = worker.job.tuning().groups_per_worker * worker.job.total_workers();
    if !copies_pay(&worker.job, local, excluded.len()) {
        return false;
    }
    Table::measure(worker, [excluded]);
    excluded.statistics().distinct[0] >= groups as f64 && !merges_are_cheaper(worker, local, unseen.len())
}

/// The set of rows that one round derives from `unseen`. `operators` are this thread's, of those `plans`.
fn derive(job: &Job, plans: &LocalPlans, operators: &mut [Vec<Operator>], unseen: Run) -> Run {
    /// A cell takes this many times as long as in a merge.
    const CELL_COST: usize = 16;
    if unseen.len() > 1 && fork::is_wanted(unseen.cell_count() * CELL_COST) {
        let half = unseen.len() / 2;
        let (front, back) = unseen.split_at(half);
        let halves =
            fork::join(|| derive(job, plans, operators, front), || derive(job, plans, &mut plans.operators(job), back));
        return union(<[Run; 2]>::from(halves));
    }
    let mut candidates = Sorter::new(Duplicates::Remove);
    for steps in operators {
        for page in unseen.pages() {
            Operator::feed(steps, &page.load(), &mut |cells| {
                job.control().check();
                candidates.push(Run::from_cells(cells, page.width()));
                true
            });
        }
    }
    candidates.take()
}

/// One worker's part of a [`LocalRounds`].
struct Share {
    found: Run,
    unseen: Run,
    rounds: u64,
    is_deep: bool,
}

/// What the workers tell each other of their shares.
#[derive(Clone, Serialize, Deserialize)]
struct Report {
    found: usize,
    unseen: usize,
    rounds: u64,
    is_deep: bool,
}

impl Share {
    fn compute(job: &Job, plans: &LocalPlans, target: &Target, mut unseen: Run, excluded: Vec<Run>) -> Self {
        let tuning = job.tuning();
        let novelty = &mut *target.novelty.borrow_mut();
        let mut operators = plans.operators(job);
        let mut found = Sorter::new(Duplicates::Keep);
        let mut rounds = 0;
        let mut thin_rounds = 0;
        // Checkpoints are taken only between epochs.
        while !unseen.is_empty() && found.len() < tuning.group_rows && thin_rounds < tuning.thin_local_rounds {
            rounds += 1;
            thin_rounds = if unseen.len() < tuning.thin_rows { thin_rounds + 1 } else { 0 };
            let candidates = derive(job, plans, &mut operators, unseen);
            unseen = novelty.new_rows(candidates, [&excluded, found.runs()].concat());
            found.push(unseen.clone());
        }
        // These are no reason to postpone the target.
        novelty.repeats = 0;
        Self { found: found.take(), unseen, rounds, is_deep: thin_rounds == tuning.thin_local_rounds }
    }

    fn combine(self, worker: &mut Worker, target: usize, width: usize) -> LocalRounds {
        let Self { found, unseen, rounds, is_deep } = self;
        let reports = worker.all_gather(Report { found: found.len(), unseen: unseen.len(), rounds, is_deep });
        let table = |rows: usize, run: Run| Table::of_indexes(width, rows, vec![(identity(width), run)]);
        let found = table(reports.iter().map(|report| report.found).sum(), found);
        let unseen = table(reports.iter().map(|report| report.unseen).sum(), unseen);
        LocalRounds {
            target,
            progress: Progress::new(found, unseen),
            rounds: reports.iter().map(|report| report.rounds).fold(0, u64::max),
            is_deep: reports.iter().any(|report| report.is_deep),
        }
    }
}
