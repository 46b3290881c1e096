//! Files of facts in the program's own syntax.
//!
//! Plain facts are read without building a syntax tree. At the first statement that is anything
//! else, the full parser takes over for the rest of the block.

mod ends;
mod plain;

use std::sync::Arc;

use self::plain::{Kind, PlainFacts};
use crate::analysis::GroundFact;
use crate::analysis::constant::Constants;
use crate::base::diagnostic::refuse;
use crate::base::{Diagnostic, Map, Result, Severity, Signature, Source};
use crate::input::blocks::{Block, BlockParser, count_lines};
use crate::input::sink::Sink;
use crate::rows::Staged;
use crate::syntax::ast::{Statement, StatementKind};
use crate::syntax::{Dialect, parse};

pub struct Statements;

impl BlockParser for Statements {
    fn boundary(&self, bytes: &[u8]) -> Option<usize> {
        ends::boundary(bytes)
    }

    fn parse(&self, block: &Block<'_>, sink: &mut Sink<'_>) -> Result<()> {
        let warnings = read_statements(block, Dialect::Tertium, &Constants::default(), sink)?;
        if let Some(first) = warnings.into_iter().next() {
            sink.control.warn(first);
        }
        Ok(())
    }
}

/// Adds the facts in `block`, and returns the warnings about them.
pub fn read_statements(
    block: &Block<'_>,
    dialect: Dialect,
    constants: &Constants,
    sink: &mut Sink<'_>,
) -> Result<Vec<Diagnostic>> {
    let mut facts = PlainFacts::new(block.text, constants);
    let mut staged: Map<Kind<'_>, Staged> = Map::default();
    let mut next = facts.read();
    while let Some(kind) = next {
        let rows = staged.entry(kind).or_default();
        // Facts of one predicate mostly come together.
        while next.is_some_and(|other| other.is_repeat_of(kind)) {
            rows.push_row(facts.values.iter().copied());
            next = facts.read();
        }
    }
    let rest = facts.rest;
    for (Kind { name, arity, truth }, staged) in staged {
        sink.add(&(Signature::new(name, arity), truth), staged);
    }
    if rest.is_empty() {
        Ok(Vec::new())
    } else {
        parse_fully(block, block.text.len() - rest.len(), dialect, constants, sink)
    }
}

fn parse_fully(
    block: &Block<'_>,
    start: usize,
    dialect: Dialect,
    constants: &Constants,
    sink: &mut Sink<'_>,
) -> Result<Vec<Diagnostic>> {
    let first_line = block.first_line + count_lines(&block.text.as_bytes()[..start]);
    let text = block.text[start..].replace("\r\n", "\n").replace('\r', "\n");
    let source = Arc::new(Source { name: block.file.to_owned(), text, first_line });
    let mut diagnostics = Vec::new();
    let mut facts = Vec::new();
    let mut first_error = None;
    let mut take = |statement: Statement| {
        let fact = match &statement.kind {
            _ if first_error.is_some() => return,
            StatementKind::Declare(_) => return,
            StatementKind::Rule { head, body } => GroundFact::of(head, body, constants, &source),
            _ => None,
        };
        let not_a_fact = || {
            let problem = Diagnostic::error("a file of facts may hold only facts without variables");
            Err(source.place(statement.span, problem.hint("pass a file with rules or directives as a program")))
        };
        match fact.unwrap_or_else(not_a_fact) {
            Ok(fact) => facts.push(fact),
            Err(error) => first_error = Some(error),
        }
    };
    parse(&source, dialect, &mut diagnostics, |statements| statements.into_iter().for_each(&mut take));
    let (errors, warnings) =
        diagnostics.into_iter().chain(first_error).partition(|found| found.severity() == Severity::Error);
    refuse(errors)?;
    sink.add_written(&facts, 0, 1);
    Ok(warnings)
}
