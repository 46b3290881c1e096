//! Plans that only look rows up in replicas, so that a worker runs them without the others.

use std::sync::Arc;

use super::Clause;
use crate::dataflow::{Job, Operator, Replicas, Route, Step, Table, Worker, build_indexes, build_replicas};
use crate::plan::{Plan, plan_locally, replicas_of};

/// With more keys than this for each row, a merge skips so far that it misses the cache too.
const KEYS_PER_MERGED_ROW: usize = 16;
/// Copies pay if the recursion has had a row for every so many of theirs.
const COPIES_PER_ROW: usize = 16;

/// Each plan's steps, from which any worker of the process can make operators.
pub struct LocalPlans(Vec<Vec<LocalStep>>);

struct LocalStep {
    step: Step,
    replicas: Vec<Vec<Replicas>>,
}

impl LocalPlans {
    /// Those of each plan.
    pub fn operators(&self, job: &Job) -> Vec<Vec<Operator>> {
        let operator = |local: &LocalStep| Operator::new(job, &local.step, local.replicas.clone());
        self.0.iter().map(|steps| steps.iter().map(operator).collect()).collect()
    }
}

/// The tables that `variants` join their new rows with.
fn partners<'c>(variants: &'c [Clause<'_>]) -> impl Iterator<Item = &'c Table> + Clone {
    variants.iter().flat_map(|variant| {
        let others = variant.goals.iter().enumerate().filter(|(goal, _)| variant.delta != Some(*goal));
        others.map(|(_, goal)| &goal.source.table)
    })
}

/// Whether a recursion that has had so many `rows` is worth the replicas that it still lacks.
pub fn copies_pay(job: &Job, variants: &[Clause<'_>], rows: usize) -> bool {
    let to_copy: usize = partners(variants).map(Table::rows_never_copied).sum();
    to_copy * job.processes <= COPIES_PER_ROW * rows
}

/// Each lookup among very many keys misses the cache, while a merge with about as many rows reads them in order.
pub fn merges_are_cheaper(worker: &mut Worker, variants: &[Clause<'_>], unseen_rows: usize) -> bool {
    let cached_keys = worker.job.tuning().cached_keys;
    let large = partners(variants).filter(|table| table.len() > cached_keys);
    Table::measure(worker, large.clone());
    let keys = large.flat_map(|table| table.statistics().distinct).fold(0.0, f64::max) as usize;
    keys > cached_keys && keys <= KEYS_PER_MERGED_ROW * unseen_rows
}

/// Results take `route` in place of going to their owners. `None` if the replicas do not fit.
pub fn plan_and_replicate(worker: &mut Worker, variants: &[Clause<'_>], route: Route) -> Option<LocalPlans> {
    let goals = variants.iter().filter(|variant| variant.has_choice()).flat_map(|variant| variant.goals.iter());
    Table::measure(worker, goals.filter(|goal| !goal.negated).map(|goal| &goal.source.table));
    let mut room = worker.job.budget.replica_cells;
    let job = Arc::clone(&worker.job);
    let plans = variants.iter().map(|variant| plan_locally(&variant.query(), &job, &mut room));
    let plans: Vec<Plan> = worker.make_once(|| plans.collect::<Option<_>>())?;
    let replicas = || {
        let planned = variants.iter().zip(&plans);
        planned.flat_map(|(variant, plan)| {
            plan.replicas().map(|(input, shape)| (&variant.goals[input].source.table, shape))
        })
    };
    build_indexes(worker, replicas().map(|(table, shape)| (table, shape.order)));
    build_replicas(worker, replicas());
    Some(LocalPlans(variants.iter().zip(plans).map(|(variant, plan)| steps(variant, plan, route)).collect()))
}

fn steps(variant: &Clause<'_>, plan: Plan, route: Route) -> Vec<LocalStep> {
    let mut steps = Vec::new();
    for mut step in plan.steps {
        if step.route == Route::Owner {
            step.route = route;
        }
        let wanted = step.probe.iter().flat_map(replicas_of);
        let replicas = wanted.map(|(input, shape)| variant.goals[input].source.table.replicas(&shape)).collect();
        steps.push(LocalStep { step, replicas });
    }
    steps
}
