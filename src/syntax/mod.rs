//! Text to statements, with spans.

mod aggregate;
pub mod ast;
mod body;
mod dialect;
mod directive;
mod files;
mod layout;
mod lexer;
mod parser;
mod pools;
mod prolog;
pub mod souffle;
mod term;
mod tokens;
mod words;

pub use body::any_of;
pub use dialect::{Dialect, Syntax};
pub use files::{read_program, read_source};
pub use lexer::unquote;
pub use parser::{ends_statement, parse, parse_atom, parse_term};
