//! Some rounds of a fixpoint, with one plan for each clause.

use std::rc::Rc;

use super::clause::BoundGoal;
use super::extremes::keep_extremes;
use super::progress::Progress;
use super::rent::plan_epoch;
use super::target::Target;
use super::{Clause, Source};
use crate::dataflow::pipeline::{self, Pipeline, Probed, Sink};
use crate::dataflow::traces::Admission;
use crate::dataflow::{
    Access, Job, Order, Probe, Route, Step, Table, Worker, build_copies, build_indexes, build_replicas, identity,
};
use crate::plan::{Plan, replicas_of};
use crate::rows::{Judge, Run};

/// The indexes that new rows are checked against.
pub fn plain_indexes(excluded: &[Table]) -> impl Iterator<Item = (&Table, Order)> {
    excluded.iter().map(|table| (table, identity(table.width)))
}

pub fn excluded(targets: &[Target], found: &[Table]) -> Vec<Table> {
    targets.iter().zip(found).map(|(target, found)| target.known.with(found)).collect()
}

/// Runs `clauses` for up to `rounds` rounds.
pub fn epoch(
    worker: &mut Worker,
    mut clauses: Vec<Clause<'_>>,
    targets: &[Target],
    found: &[Table],
    mut rounds: u32,
    allowance: usize,
) -> Option<(Vec<Progress>, u64)> {
    let is_cut_off = retain_reachable(&mut clauses, targets.len(), rounds);
    if clauses.is_empty() {
        return Some((targets.iter().map(Progress::none).collect(), 0));
    }
    Clause::measure_all(worker, &clauses, true);
    keep_extremes(worker, &mut clauses);
    let mut plans = plan_epoch(worker, &clauses, targets);
    if clauses.iter().zip(&plans).any(|(clause, plan)| misses_later_rounds(clause, plan, &worker.job)) {
        rounds = 1;
        (clauses, plans) = clauses.into_iter().zip(plans).filter(|(clause, _)| clause.can_fire()).unzip();
    }
    let excluded = excluded(targets, found);
    // A bag that is scanned must be held before an index takes its place.
    let scans: Vec<Option<Vec<Run>>> = clauses.iter().zip(&plans).map(|(clause, plan)| scan(clause, plan)).collect();
    let sources = clauses.iter().zip(&plans).zip(&scans).filter(|(_, scan)| scan.is_none());
    let sources = sources.map(|((clause, plan), _)| (&clause.goals[plan.source].source.table, plan.order.clone()));
    let planned = || clauses.iter().zip(&plans);
    let probed = planned().flat_map(|(clause, plan)| clause.probed_indexes(plan));
    build_indexes(worker, probed.chain(plain_indexes(&excluded)).chain(sources));
    let has_heavy = worker.job.partitioner.has_heavy();
    let copies = planned().filter(|_| has_heavy).flat_map(|(clause, plan)| {
        plan.copies().map(|(input, order, key)| (&clause.goals[input].source.table, order, key))
    });
    build_copies(worker, copies);
    build_replicas(
        worker,
        planned().flat_map(|(clause, plan)| {
            plan.replicas().map(|(input, shape)| (&clause.goals[input].source.table, shape))
        }),
    );

    let pipelines = clauses.into_iter().zip(plans).zip(scans);
    let pipelines: Vec<Pipeline> = pipelines
        .map(|((clause, plan), scan)| pipeline(&clause, plan, scan, &targets[clause.target], rounds > 1, has_heavy))
        .collect();
    let sinks =
        pipelines.iter().map(|own| (own.sink, sink(&worker.job, &targets[own.sink], &excluded[own.sink]))).collect();
    drop(excluded);
    let mut outputs = pipeline::run(worker, pipelines, sinks, rounds, allowance);
    for (_, output) in outputs.iter_mut().flatten().filter(|(target, _)| is_cut_off[**target]) {
        output.unseen = output.rows.clone();
    }
    Progress::gather(worker, targets, found, outputs)
}

fn sink(job: &Job, target: &Target, excluded: &Table) -> Sink {
    match target.best {
        Some(best) => Sink::Set(Admission::Better(excluded.plain_runs(), Judge::new(best.order(), &job.dictionary))),
        None if target.may_be_bag => Sink::Bag,
        None => Sink::Set(Admission::New(excluded.plain_runs(), Rc::clone(&target.novelty))),
    }
}

/// Leaves out the clauses whose new rows are not expected within `rounds`.
///
/// Rows can come early. So this returns which targets such a clause follows, whose rows must all count as unseen.
fn retain_reachable(clauses: &mut Vec<Clause<'_>>, targets: usize, rounds: u32) -> Vec<bool> {
    let mut is_kept = Vec::new();
    let mut fires_next: Vec<bool> = clauses.iter().map(Clause::can_fire).collect();
    let mut may_grow = vec![false; targets];
    for _ in 0..rounds {
        is_kept = fires_next;
        for (clause, _) in clauses.iter().zip(&is_kept).filter(|(_, is_kept)| **is_kept) {
            may_grow[clause.target] = true;
        }
        let may_hold = |goal: &BoundGoal<'_>| {
            !goal.source.table.is_empty() || goal.source.growing.is_some_and(|target| may_grow[target])
        };
        fires_next = clauses.iter().map(|clause| clause.goals.iter().all(may_hold)).collect();
    }
    let mut is_cut_off = vec![false; targets];
    for (number, clause) in clauses.iter().enumerate() {
        let is_just_out_of_reach = fires_next[number] && !is_kept[number];
        if is_just_out_of_reach && let Some(followed) = clause.followed() {
            is_cut_off[followed] = true;
        }
    }
    let mut is_kept = is_kept.into_iter();
    clauses.retain(|_| is_kept.next() == Some(true));
    is_cut_off
}

/// Whether `plan` starts elsewhere than from the new rows, or reads copies, which are made between epochs, of what grows.
fn misses_later_rounds(clause: &Clause<'_>, plan: &Plan, job: &Job) -> bool {
    let copied = plan.copies().filter(|_| job.partitioner.has_heavy()).map(|(input, ..)| input);
    let mut inputs = copied.chain(plan.replicas().map(|(input, _)| input));
    let starts_elsewhere = clause.delta.is_some_and(|delta| delta != plan.source);
    starts_elsewhere || inputs.any(|input| clause.goals[input].source.growing.is_some())
}

/// The rows that `plan` starts from, if they need no new index.
fn scan(clause: &Clause<'_>, plan: &Plan) -> Option<Vec<Run>> {
    let parts = clause.goals[plan.source].source.table.parts.iter();
    parts.map(|part| if plan.reads_index { part.index(&plan.order) } else { part.scan(&plan.order) }).collect()
}

fn pipeline(
    clause: &Clause<'_>,
    mut plan: Plan,
    scan: Option<Vec<Run>>,
    target: &Target,
    loops: bool,
    has_heavy: bool,
) -> Pipeline {
    if let Some(last) = plan.steps.last_mut().filter(|_| target.may_be_bag) {
        last.route = Route::Unsorted;
    }
    let source = &clause.goals[plan.source].source;
    let mut rows = scan.unwrap_or_else(|| source.table.runs(&plan.order));
    if let Some(Probe { key, access: Access::CopyRows, .. }) = plan.steps[0].probe.as_ref().filter(|_| has_heavy) {
        rows.extend(source.table.copies(&plan.order, *key));
    }
    let probed = |probe: &Probe| {
        if probe.lookup().is_some() {
            let replicas =
                replicas_of(probe).into_iter().map(|(input, shape)| clause.goals[input].source.table.replicas(&shape));
            return Probed { replicas: replicas.collect(), ..Probed::default() };
        }
        let Source { table, growing } = &clause.goals[probe.input].source;
        let mut fixed = table.runs(&probe.order);
        if has_heavy && matches!(probe.access, Access::CopyIndex) {
            fixed.extend(table.copies(&probe.order, probe.key));
        }
        Probed {
            fixed,
            growing: growing.filter(|_| loops).map(|target| (target, probe.order.clone())),
            replicas: Vec::new(),
        }
    };
    let with_index = |step: Step| {
        let probed = step.probe.as_ref().map(probed).unwrap_or_default();
        (step, probed)
    };
    Pipeline {
        sink: clause.target,
        source: rows,
        total_rows: source.table.len(),
        follows: source.growing.filter(|_| loops),
        steps: plan.steps.into_iter().map(with_index).collect(),
    }
}
