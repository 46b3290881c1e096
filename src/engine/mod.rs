//! Plans to dataflows, and dataflows to models: a module for each form, and two drivers.
//!
//! [`monotone`] grows sets with no difference column, and [`alternating`] and [`naive`] build the
//! alternating fixpoint from it. [`nested`] is the general form. [`batch`] computes a model once,
//! and [`live`] keeps one current.

mod aggregate;
mod alternating;
mod balance;
pub mod batch;
mod components;
mod constraints;
mod history;
mod journal;
pub mod live;
mod monotone;
mod naive;
mod nested;
mod relation;
mod solo;
mod solver;

pub use history::History;
pub use journal::{ComponentReport, Journal};
pub use solver::GroundProgram;
