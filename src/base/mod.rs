//! What every stage shares: values, diagnostics, and the state of a run in progress.

mod apart;
pub mod arithmetic;
mod atom;
pub mod compound;
pub mod control;
mod datum;
pub mod diagnostic;
pub mod findings;
#[allow(unsafe_code)]
pub mod fork;
pub mod functions;
pub mod notation;
mod number;
mod patience;
#[allow(unsafe_code)]
pub mod processor;
pub mod source;
pub mod spelling;
pub mod text;
mod traffic;
pub mod tuning;
pub mod value;

pub use apart::apart;
pub use atom::{Atom, Fact, Signature, Truth};
pub use control::Control;
pub use datum::{Compound, Datum};
pub use diagnostic::{Diagnostic, Error, ErrorKind, Result, Severity};
pub use notation::Notation;
pub use number::Number;
use patience::Patience;
pub use source::{Source, Span};
pub use tuning::Tuning;
pub use value::Value;

pub type Map<K, V> = foldhash::HashMap<K, V>;
pub type Set<T> = foldhash::HashSet<T>;

/// The most arguments that a predicate may have.
pub const MAX_ARITY: usize = 1024;
/// The longest text, line or statement, in bytes.
pub const MAX_FIELD_BYTES: usize = 16 << 20;
/// How deep a compound term may be. A list is as deep as it is long.
pub const MAX_TERM_DEPTH: u32 = 1_000_000;
