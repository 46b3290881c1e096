//! Driving clauses to their least fixpoint.
//!
//! The loop runs in epochs of a few rounds. Between two, the workers compare sizes: they plan
//! again as the recursive predicates grow, and notice when the rounds have turned thin.

use std::sync::atomic::Ordering::Relaxed;

use super::dataflow::{self, Lookup, Pipeline, Sink};
use super::{Clause, build_indexes, sequential};
use crate::engine::Worker;
use crate::engine::table::Table;
use crate::plan::{Order, Plan, Route, identity};
use crate::rows::Run;

/// A predicate that a fixpoint adds rows to.
pub struct Target {
    /// Rows that are not to be found again.
    pub known: Table,
    /// Whether the rows may stay unsorted, where that saves work.
    pub may_be_bag: bool,
}

pub struct Fixpoint<'a> {
    pub targets: Vec<Target>,
    /// Evaluated once. Their goals read nothing that grows.
    pub seeds: Vec<Clause<'a>>,
    /// Evaluated for each new row that one of their growing goals reads.
    pub steps: Vec<Clause<'a>>,
}

/// What a stretch of rounds added to a target.
pub struct Progress {
    pub found: Table,
    /// The part of it whose consequences are still to be drawn.
    pub unseen: Table,
}

/// A round costs about as much as sending this many rows to another process.
const ROWS_PER_ROUND: usize = 4096;

impl<'a> Fixpoint<'a> {
    /// The new rows of each target, and the number of rounds.
    pub fn solve(self, worker: &mut Worker) -> (Vec<Table>, u64) {
        self.drive(worker, usize::MAX, None).expect("there is no allowance to exceed")
    }

    /// The same, a round at a time. `history` gets the rows of each, and those of sequential rounds together.
    pub fn solve_stepwise(self, worker: &mut Worker, history: &mut Vec<Vec<Table>>) -> (Vec<Table>, u64) {
        self.drive(worker, usize::MAX, Some(history)).expect("there is no allowance to exceed")
    }

    /// `None` if the seeds make some worker produce more than `allowance` rows.
    pub fn solve_within(self, worker: &mut Worker, allowance: usize) -> Option<(Vec<Table>, u64)> {
        self.drive(worker, allowance, None)
    }

    fn drive(
        self,
        worker: &mut Worker,
        allowance: usize,
        mut history: Option<&mut Vec<Vec<Table>>>,
    ) -> Option<(Vec<Table>, u64)> {
        let Self { mut targets, seeds, steps } = self;
        let seeds: Vec<Clause<'_>> = seeds.into_iter().filter_map(Clause::simplified).collect();
        let steps: Vec<Clause<'_>> = steps.into_iter().filter_map(Clause::simplified).collect();
        let is_copy = |seed: &Clause<'_>| seed.goals.len() == 1;
        let is_recursive = steps.iter().flat_map(|step| &step.goals).any(|goal| goal.source.growing.is_some());
        let only_copies = !is_recursive && seeds.len() == 1 && seeds.iter().all(is_copy);
        targets.iter_mut().for_each(|target| target.may_be_bag &= only_copies && target.known.is_empty());

        let mut found: Vec<Table> = targets.iter().map(|target| Table::empty(target.known.width)).collect();
        let (mut progress, mut rounds) = epoch(worker, seeds, &targets, &found, 1, allowance)?;
        let tuning = worker.job.tuning().clone();
        let longest = if history.is_some() { 1 } else { tuning.epoch_rounds };
        let mut length = if steps.iter().any(Clause::has_choice) { 1 } else { longest.min(8) };
        let mut absorb = |found: &mut [Table], progress: Vec<Progress>| -> Vec<Table> {
            if let Some(history) = &mut history {
                history.push(progress.iter().map(|new| new.found.clone()).collect());
            }
            found.iter_mut().zip(progress).map(|(found, new)| found.absorb_progress(new)).collect()
        };
        let mut thin_rounds = 0;
        loop {
            let unseen = absorb(&mut found, progress);
            let unseen_rows: usize = unseen.iter().map(Table::len).sum();
            if unseen_rows == 0 || !is_recursive {
                return Some((found, rounds));
            }
            let variants = delta_variants(&steps, &found, unseen);
            thin_rounds = if unseen_rows < tuning.thin_rows { thin_rounds + 1 } else { 0 };
            let wasted = thin_rounds * variants.len();
            let more;
            if wasted >= tuning.epoch_rounds as usize && is_worth_gathering(worker, &variants, &targets, &found, wasted)
            {
                (progress, more) = sequential::finish(worker, variants, &targets, &found);
                thin_rounds = 0;
                // Rows were handed back because the rounds had turned thick: let the dataflow have them.
                if progress.iter().any(|progress| !progress.unseen.is_empty()) {
                    let unseen = absorb(&mut found, progress);
                    progress =
                        epoch(worker, delta_variants(&steps, &found, unseen), &targets, &found, 1, usize::MAX)?.0;
                }
            } else {
                (progress, more) = epoch(worker, variants, &targets, &found, length, usize::MAX)?;
                let is_thin = progress.iter().map(|progress| progress.found.len()).sum::<usize>()
                    < tuning.thin_rows * length as usize;
                thin_rounds = if is_thin { thin_rounds + length as usize - 1 } else { 0 };
                length = (2 * length).min(longest);
            }
            rounds += more;
            if worker.local_index() == 0 {
                worker.job.control().round.fetch_add(more, Relaxed);
            }
        }
    }
}

impl Table {
    fn absorb_progress(&mut self, progress: Progress) -> Table {
        self.absorb(progress.found);
        progress.unseen
    }
}

/// A clause for each growing goal of `steps`, in which that goal reads only the `unseen` rows.
fn delta_variants<'a>(steps: &[Clause<'a>], found: &[Table], unseen: Vec<Table>) -> Vec<Clause<'a>> {
    let mut variants = Vec::new();
    for step in steps {
        let mut step = step.clone();
        for source in step.goals.iter_mut().map(|goal| &mut goal.source) {
            if let Some(target) = source.growing {
                source.table = source.table.with(&found[target]);
            }
        }
        for (goal, target) in
            step.goals.iter().enumerate().filter_map(|(goal, bound)| Some((goal, bound.source.growing?)))
        {
            let mut variant = step.clone();
            variant.goals[goal].source.table = unseen[target].clone();
            variant.delta = Some(goal);
            variants.push(variant);
        }
    }
    variants
}

/// Whether the rounds wasted so far have cost more than bringing the tables to one worker would.
fn is_worth_gathering(
    worker: &mut Worker,
    variants: &[Clause<'_>],
    targets: &[Target],
    found: &[Table],
    wasted: usize,
) -> bool {
    if worker.job.processes == 1 {
        return true;
    }
    let read = variants.iter().flat_map(|variant| &variant.goals).map(|goal| &goal.source.table);
    let tables = read.chain(targets.iter().map(|target| &target.known)).chain(found);
    let (rows, cells) =
        tables.fold((0, 0), |(rows, cells), table| (rows + table.len(), cells + table.len() * table.width));
    let room = worker.job.store.reservable() / 2;
    rows <= wasted * ROWS_PER_ROUND && worker.broadcast(Some(cells * size_of::<u32>() <= room))
}

/// The indexes that `plans` probe, and those that new rows are checked against.
pub(super) fn probed_indexes<'t>(
    clauses: &'t [Clause<'_>],
    plans: &[Plan],
    excluded: &'t [Table],
) -> Vec<(&'t Table, Order)> {
    let probed = clauses.iter().zip(plans).flat_map(|(clause, plan)| {
        plan.probes().map(|probe| (&clause.goals[probe.input].source.table, probe.order.clone()))
    });
    probed.chain(excluded.iter().map(|table| (table, identity(table.width)))).collect()
}

pub(super) fn excluded(targets: &[Target], found: &[Table]) -> Vec<Table> {
    targets.iter().zip(found).map(|(target, found)| target.known.with(found)).collect()
}

/// Runs `clauses` for up to `rounds` rounds.
fn epoch(
    worker: &mut Worker,
    mut clauses: Vec<Clause<'_>>,
    targets: &[Target],
    found: &[Table],
    rounds: u32,
    allowance: usize,
) -> Option<(Vec<Progress>, u64)> {
    clauses.retain(|clause| rounds > 1 || clause.goals.iter().all(|goal| !goal.source.table.is_empty()));
    if clauses.is_empty() {
        let nothing = |table: &Table| Progress { found: Table::empty(table.width), unseen: Table::empty(table.width) };
        return Some((found.iter().map(nothing).collect(), 0));
    }
    let (plans, excluded) = (Clause::plan_all(worker, &clauses), excluded(targets, found));
    // A bag that is scanned must be held before an index takes its place.
    let scans: Vec<Option<Vec<Run>>> = clauses.iter().zip(&plans).map(|(clause, plan)| scan(clause, plan)).collect();
    let sources = clauses.iter().zip(&plans).zip(&scans).filter(|(_, scan)| scan.is_none());
    let sources = sources.map(|((clause, plan), _)| (&clause.goals[plan.source].source.table, plan.order.clone()));
    build_indexes(worker, probed_indexes(&clauses, &plans, &excluded).into_iter().chain(sources));

    let pipelines = clauses.into_iter().zip(plans).zip(scans);
    let pipelines = pipelines
        .map(|((clause, plan), scan)| pipeline(&clause, plan, scan, &targets[clause.target], rounds > 1))
        .collect();
    let sink = |(target, excluded): (&Target, Table)| {
        if target.may_be_bag { Sink::Bag } else { Sink::Set(excluded.plain_runs()) }
    };
    let sinks = targets.iter().zip(excluded).map(sink).collect();
    let yields = dataflow::run(worker, pipelines, sinks, rounds, allowance);

    let counts = yields
        .as_ref()
        .map(|yields| yields.iter().map(|own| (own.rows.len(), own.unseen.len(), own.rounds)).collect::<Vec<_>>());
    let counts: Vec<Vec<(usize, usize, u32)>> = worker.all_gather(counts).into_iter().collect::<Option<_>>()?;
    let progress = targets.iter().zip(yields?).enumerate().map(|(number, (target, mut own))| {
        let (width, plain) = (target.known.width, identity(target.known.width));
        let (rows, unseen) =
            counts.iter().fold((0, 0), |sum, counts| (sum.0 + counts[number].0, sum.1 + counts[number].1));
        let unseen = Table::of_indexes(width, unseen, vec![(plain.clone(), own.unseen)]);
        if target.may_be_bag {
            return Progress { found: Table::of_bag(width, rows, own.rows), unseen };
        }
        own.indexes.insert(0, (plain, own.rows));
        Progress { found: Table::of_indexes(width, rows, own.indexes), unseen }
    });
    Some((progress.collect(), counts.iter().flatten().map(|counts| u64::from(counts.2)).max().unwrap_or(0)))
}

/// The rows that `plan` starts from, if they need no new index.
fn scan(clause: &Clause<'_>, plan: &Plan) -> Option<Vec<Run>> {
    let parts = clause.goals[plan.source].source.table.parts.iter();
    parts.map(|part| if plan.reads_index() { part.index(&plan.order) } else { part.scan(&plan.order) }).collect()
}

fn pipeline(clause: &Clause<'_>, mut plan: Plan, scan: Option<Vec<Run>>, target: &Target, loops: bool) -> Pipeline {
    let source = &clause.goals[plan.source].source;
    if let Some(last) = plan.steps.last_mut().filter(|_| target.may_be_bag) {
        last.route = Route::Unsorted;
    }
    let with_lookup = |step: crate::plan::Step| {
        let lookup = step.probe.as_ref().map(|probe| {
            let source = &clause.goals[probe.input].source;
            let growing = source.growing.filter(|_| loops).map(|target| (target, probe.order.clone()));
            Lookup { fixed: source.table.runs(&probe.order), growing }
        });
        (step, lookup.unwrap_or_default())
    };
    Pipeline {
        sink: clause.target,
        source: scan.unwrap_or_else(|| source.table.runs(&plan.order)),
        follows: source.growing.filter(|_| loops),
        steps: plan.steps.into_iter().map(with_lookup).collect(),
    }
}
