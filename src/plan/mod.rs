//! Rules to sequences of joins, and components to the form that evaluates them.

mod deltas;
mod describe;
mod estimate;
mod form;
mod frame;
mod guards;
mod homes;
mod joins;
mod limits;
mod lookups;
mod merges;
mod order;
pub mod pivot;
pub mod price;
mod query;
mod stages;

pub use describe::{Forecast, describe};
pub use estimate::plan_ahead;
pub use form::{Form, Schedule, Strategy};
pub use query::{Input, Plan, Query, RulePlan, replicas_of};

use crate::dataflow::Job;
use lookups::Rows;

/// Plans one rule. Lookups may replicate `room` cells, and take what they use from it.
pub fn plan(query: &Query<'_>, job: &Job, room: &mut usize) -> Plan {
    let sequences = order::candidates(query);
    let best =
        sequences.iter().min_by(|left, right| left.cost.total_cmp(&right.cost)).expect("a rule has a positive goal");
    let merging = merges::lay_out(query, best, &job.constants);
    let cost = merging.running_cost + merges::building_cost(query, &merging);
    lookups::cheaper_than(cost, query, &sequences, Rows::Owned, job, room).unwrap_or(merging)
}

/// A plan without merges, if its replicas fit `room`.
pub fn plan_lookups(query: &Query<'_>, job: &Job, room: &mut usize) -> Option<Plan> {
    lookups::cheaper_than(f64::INFINITY, query, &order::candidates(query), Rows::Owned, job, room)
}

/// A plan that moves no row between workers, if its replicas fit `room`.
pub fn plan_locally(query: &Query<'_>, job: &Job, room: &mut usize) -> Option<Plan> {
    if query.inputs.len() == 1 {
        return Some(plan(query, job, room));
    }
    lookups::cheaper_than(f64::INFINITY, query, &order::candidates(query), Rows::Anywhere, job, room)
}
