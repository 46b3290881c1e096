//! Some rounds of a fixpoint, as one dataflow with one plan for each clause.

use super::Clause;
use crate::dataflow::pipeline::{self, Lookup, Pipeline, Sink};
use crate::dataflow::{Order, Route, Step, Table, Worker, build_indexes, identity};
use crate::plan::Plan;
use crate::rows::Run;

/// A predicate that a fixpoint adds rows to.
pub struct Target {
    /// Rows that are not to be found again.
    pub known: Table,
    /// Whether the rows may stay unsorted, where that saves work.
    pub may_be_bag: bool,
}

/// What a stretch of rounds added to a target.
pub struct Progress {
    pub found: Table,
    /// The part of it whose consequences are still to be drawn.
    pub unseen: Table,
}

/// The indexes that `plans` probe, and those that new rows are checked against.
pub fn probed_indexes<'t>(clauses: &'t [Clause<'_>], plans: &[Plan], excluded: &'t [Table]) -> Vec<(&'t Table, Order)> {
    let probed = clauses.iter().zip(plans).flat_map(|(clause, plan)| {
        plan.probes().map(|probe| (&clause.goals[probe.input].source.table, probe.order.clone()))
    });
    probed.chain(excluded.iter().map(|table| (table, identity(table.width)))).collect()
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
    let outputs = pipeline::run(worker, pipelines, sinks, rounds, allowance);

    let counts = outputs
        .as_ref()
        .map(|outputs| outputs.iter().map(|own| (own.rows.len(), own.unseen.len(), own.rounds)).collect::<Vec<_>>());
    let counts: Vec<Vec<(usize, usize, u32)>> = worker.all_gather(counts).into_iter().collect::<Option<_>>()?;
    let progress = targets.iter().zip(outputs?).enumerate().map(|(number, (target, mut own))| {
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
    let with_lookup = |step: Step| {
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
