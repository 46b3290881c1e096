//! Statements to safe, flat rules, and those to components in the order of evaluation.

mod aggregate;
mod bodies;
mod built_in;
mod check;
mod claims;
pub mod components;
pub mod constant;
pub mod counters;
mod cycles;
mod decimals;
mod dependencies;
mod expression;
pub mod ir;
pub mod link;
mod lower;
mod monotony;
mod negation;
mod query;
pub mod safety;
mod scope;
pub mod search_order;
pub mod suggest;
mod terms;

pub use check::{Checked, Declaration, GroundFact, check};
pub use components::Component;
pub use link::{Linked, Selection};
