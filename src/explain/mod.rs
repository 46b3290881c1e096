//! Why an atom has its value.
//!
//! A run computes the model, and notes the stage at which it decided each atom. The reasons are then
//! found backwards from the atom, and only as far as they are shown or needed to rule out a circle.

mod atoms;
mod build;
mod database;
mod instances;
mod justify;
mod moves;
mod open_loop;
mod render;
mod spell;
mod stages;
mod tree;

pub use build::{Cutoff, explain};
pub use tree::Explanation;
