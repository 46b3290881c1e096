//! Text to statements, with spans.

pub mod ast;
mod directive;
mod files;
mod lexer;
mod parser;
mod term;
mod tokens;

pub use files::{read_program, read_source};
pub use lexer::unquote;
pub use parser::{ends_statement, parse, parse_atom};
