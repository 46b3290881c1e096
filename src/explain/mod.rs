//! Why an atom has its value.
//!
//! An ordinary run computes the model, and records nothing more. The reasons are then found
//! backwards from the atom, and only as far as they are shown or needed to rule out a circle.

mod atoms;
mod build;
mod database;
mod instances;
mod justify;
mod moves;
mod open_loop;
mod render;
mod spell;
mod tree;

pub use build::{Cutoff, explain};
pub use tree::Explanation;
