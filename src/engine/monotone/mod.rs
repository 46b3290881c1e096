//! Least fixpoints of rules whose negated goals are fixed: sets that only grow.
//!
//! Rows carry no time and no difference. Each recursive goal gets a plan that joins its new
//! rows with arrangements of the rest, so no intermediate result is kept.

mod clause;
mod epoch;
mod extremes;
mod fixpoint;
mod groups;
mod local_plans;
mod local_rounds;
mod outdated;
mod pace;
mod postponement;
mod progress;
mod rent;
mod search;
mod seeder;
mod seen;
mod sequential;
mod target;
mod track;
mod walk;

pub use clause::{Clause, Source};
pub use fixpoint::{Course, Fixpoint, Midway};
pub use target::Target;
