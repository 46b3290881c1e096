//! Rules to sequences of joins, and components to the form that evaluates them.

mod describe;
mod estimate;
mod form;
mod layout;
mod order;
mod query;

pub use describe::describe;
pub use estimate::plan_ahead;
pub use form::{Form, Schedule, Strategy};
pub use query::{Input, Plan, Query};

use crate::rows::Cell;

/// Plans one rule. `constants` holds the cell of each of the program's constants.
pub fn plan(query: &Query<'_>, constants: &[Cell]) -> Plan {
    layout::lay_out(query, order::choose(query), constants)
}
