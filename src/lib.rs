//! The well-founded model of Datalog programs with recursion through negation, computed in parallel.
//!
//! Parse a [`Program`], give it [`Facts`], and read the [`Model`]: each atom is true, undefined or
//! false. [`Program::watch`] keeps a model current, and [`Program::explain`] says why an atom has
//! its value.
//!
//! ```
//! use tertium::{Atom, Facts, Options, Program, Truth};
//!
//! let program = Program::parse("win(X) :- move(X,Y), not win(Y).")?;
//! let mut facts = Facts::new();
//! for (from, to) in [(1, 2), (2, 1), (3, 4)] {
//!     facts.insert(&Atom::new("move", [from, to]));
//! }
//!
//! let model = program.solve(&facts, &Options::default())?;
//! assert_eq!(model.value(&Atom::new("win", [1]))?, Truth::Undefined);
//! assert_eq!(model.value(&Atom::new("win", [3]))?, Truth::True);
//! assert_eq!(model.value(&Atom::new("win", [4]))?, Truth::False);
//! # Ok::<(), tertium::Error>(())
//! ```

#![warn(missing_docs)]
#![deny(unsafe_code)]

// In the order of the pipeline. Each module uses only those before it.
mod base;

mod syntax;

mod analysis;

mod rows;

mod cluster;

mod input;

mod dataflow;

mod checkpoint;

mod rewrite;

mod plan;

mod engine;

mod output;

mod explain;

mod api;

#[doc(hidden)]
pub mod cli;

pub use api::{Change, Live, Model, Options, Program};
pub use base::{
    Atom, Compound, Datum as Term, Diagnostic, Error, ErrorKind, Fact, Result, Severity, Signature, Truth, Value,
};
pub use explain::{Cutoff, Explanation};
pub use input::{DecimalMark, FactSource, Facts, Header, Quoting, ReadOptions, RowWriter};
pub use plan::Strategy;
pub use syntax::{Dialect, Syntax};
