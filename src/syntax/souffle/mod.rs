//! Soufflé programs, as the statements that native ones give.

mod aggregates;
mod clauses;
mod components;
mod condition;
mod cursor;
mod functors;
mod items;
mod lexer;
mod lower;
mod macros;
mod preprocessor;
mod schema;
mod terms;
mod types;

use std::sync::Arc;

pub use schema::{Kind, Layout, Schema};

use super::ast::{Atom, Statement};
use super::tokens::Parsed;
use super::{Dialect, Syntax, parse};
use crate::base::{Diagnostic, Severity, Source};
use cursor::Cursor;

/// Reading stops after this many errors.
const MAX_ERRORS: usize = 20;

/// Whether `source` has a line that only Soufflé would read. In a native program it could stand in a comment.
pub fn is_recognised(source: &Arc<Source>) -> bool {
    let is_included = |line: &str| line.starts_with("#include") && line.ends_with(['"', '>']);
    let has_mark = |line: &str| line.contains(".decl") || line.starts_with(".include") || is_included(line);
    if !source.text.lines().map(str::trim).any(has_mark) {
        return false;
    }
    let mut diagnostics = Vec::new();
    parse(source, Dialect::Tertium, &mut diagnostics, drop);
    diagnostics.iter().any(|found| found.severity() == Severity::Error)
}

/// Included files are appended to `sources`.
pub fn read_program(
    sources: &mut Vec<Arc<Source>>,
    syntax: &Syntax,
    diagnostics: &mut Vec<Diagnostic>,
) -> (Vec<Statement>, Schema) {
    let read = preprocessor::preprocess(sources, syntax, diagnostics).map_err(|error| vec![error]);
    let items = read.and_then(|tokens| Cursor::new(&tokens).program());
    let items = items.and_then(|items| components::instantiate(&items).map_err(|error| vec![error]));
    match items {
        Ok(items) => lower::lower(items, diagnostics),
        Err(errors) => {
            diagnostics.extend(errors);
            Default::default()
        }
    }
}

/// Parses a text that is one atom, with or without a full stop.
pub fn parse_atom(source: &Source) -> Parsed<Atom> {
    let source =
        Arc::new(Source { name: source.name.clone(), text: source.text.clone(), first_line: source.first_line });
    let tokens = lexer::tokens(&source);
    let mut cursor = Cursor::new(&tokens);
    let atom = cursor.atom()?;
    cursor.eat(".");
    if cursor.is_at_end() && cursor.hoisted.is_empty() {
        Ok(atom)
    } else {
        Err(cursor.unexpected("one atom, and nothing after it"))
    }
}
