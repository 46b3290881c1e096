//! Least fixpoints of rules whose negated goals are fixed: sets that only grow.
//!
//! Rows carry no time and no difference. Each recursive goal gets a plan that starts from its new
//! rows and joins them with arrangements of the rest, so no intermediate result is kept.

mod clause;
mod dataflow;
mod fixpoint;
mod indexes;
mod sequential;
mod stage;

pub use clause::{Clause, Source};
pub use fixpoint::{Fixpoint, Target};
pub use indexes::{build_indexes, build_plain_indexes};
