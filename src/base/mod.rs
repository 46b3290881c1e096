//! What every stage shares: values, diagnostics, and the state of a run in progress.

pub mod arithmetic;
pub mod control;
pub mod diagnostic;
pub mod findings;
mod number;
pub mod source;
pub mod text;
mod traffic;
pub mod tuning;
pub mod value;

pub use control::Control;
pub use diagnostic::{Diagnostic, Error, ErrorKind, Result, Severity};
pub use number::Number;
pub use source::{Source, Span};
pub use tuning::Tuning;
pub use value::{Atom, Signature, Truth, Value};

pub type Map<K, V> = foldhash::HashMap<K, V>;
pub type Set<T> = foldhash::HashSet<T>;

/// The most arguments that a predicate may have.
pub const MAX_ARITY: usize = 1024;
/// The longest text, line or statement, in bytes.
pub const MAX_FIELD_BYTES: usize = 16 << 20;
