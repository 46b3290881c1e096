//! Statements to safe, flat rules, and those to components in the order of evaluation.

mod aggregate;
mod built_in;
mod check;
pub mod components;
pub mod constant;
pub mod counters;
mod decimals;
mod dependencies;
pub mod ir;
pub mod link;
mod lower;
pub mod safety;
pub mod search_order;
pub mod suggest;

pub use check::{Checked, Declaration, GroundFact, check};
pub use components::Component;
pub use link::{Linked, Selection};
