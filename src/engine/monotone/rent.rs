//! Doing without an index of a large table that grows.
//!
//! A plan that starts from a few new rows needs such an index, which is sorted and exchanged, and again as the table's
//! parts merge. A plan for one round can read the table as it is, and look the new rows up. That costs less, but is
//! paid in each round, as *rent*. So a target's clauses pay it only up to a few times the price of the index.

use std::sync::Arc;

use super::Clause;
use super::target::Target;
use crate::dataflow::{Job, Worker};
use crate::plan::{Plan, plan, plan_lookups, price};

/// A plan for each of `clauses`, which must have been measured. Charges the rent to their targets.
pub fn plan_epoch(worker: &mut Worker, clauses: &[Clause<'_>], targets: &[Target]) -> Vec<Plan> {
    let job = Arc::clone(&worker.job);
    let mut room = job.budget.replica_cells;
    let choose = |clause: &Clause<'_>| {
        let mut room_if_rented = room;
        let usual = plan(&clause.query(), &job, &mut room);
        let paid = targets[clause.target].rent.get();
        let Some(rented) = rented(&job, clause, &usual, paid, &mut room_if_rented) else { return (usual, 0.0) };
        room = room_if_rented;
        rented
    };
    let (plans, rents): (Vec<Plan>, Vec<f64>) = worker.make_once(|| clauses.iter().map(choose).unzip());
    for (clause, rent) in clauses.iter().zip(rents) {
        targets[clause.target].rent.update(|paid| paid + rent);
    }
    plans
}

/// A plan in place of the `usual` one, and its rent, for a clause whose target has `paid` so much before.
fn rented(job: &Job, clause: &Clause<'_>, usual: &Plan, paid: f64, room: &mut usize) -> Option<(Plan, f64)> {
    let delta = clause.delta?;
    let grows = |goal: usize| goal != delta && clause.goals[goal].source.growing.is_some();
    let index = price_of_missing(job, clause, usual, grows);
    let credit = job.tuning().rent_ratio as f64 * index - paid;
    // Such a plan ends its epoch after one round.
    let epoch = price::epoch(job.tuning());
    if index.min(credit) <= epoch {
        return None;
    }
    let other = plan_lookups(&clause.query_from_anywhere(), job, room).filter(|other| other.source != delta)?;
    let slower_by = (other.running_cost - usual.running_cost / price::OVERESTIMATE).max(0.0);
    let rent = epoch + slower_by + price_of_missing(job, clause, &other, |_| true);
    // Without new rows it does not run.
    let due = if clause.goals[delta].source.table.is_empty() { epoch } else { rent };
    (rent < index && due < credit).then_some((other, due))
}

/// The price of the indexes and replicas that `plan` needs and does not find, for the goals that `count`.
fn price_of_missing(job: &Job, clause: &Clause<'_>, plan: &Plan, counts: impl Fn(usize) -> bool) -> f64 {
    let table = |goal: usize| &clause.goals[goal].source.table;
    let source = plan.reads_index.then(|| (plan.source, plan.order.clone()));
    let mut sum = 0.0;
    for (goal, order) in plan.indexes().chain(source).filter(|(goal, _)| counts(*goal)) {
        sum += table(goal).rows_without_index(&order) as f64 * price::EXCHANGE;
    }
    for (goal, shape) in plan.replicas().filter(|(goal, _)| counts(*goal)) {
        sum += table(goal).rows_without_replica(&shape) as f64 * price::copy(shape.extent, job.total_workers());
    }
    sum
}
