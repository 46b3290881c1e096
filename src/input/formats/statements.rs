//! Files of facts in the program's own syntax.
//!
//! Plain facts are read without building a syntax tree. At the first statement that is anything
//! else, the full parser takes over for the rest of the block.

use std::sync::Arc;

use crate::analysis::GroundFact;
use crate::analysis::constant::Constants;
use crate::base::diagnostic::refuse;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, MAX_ARITY, Map, Number, Result, Severity, Signature, Source, Truth};
use crate::input::blocks::{Block, BlockParser, count_lines};
use crate::input::sink::Sink;
use crate::rows::Staged;
use crate::syntax::ast::{Statement, StatementKind};
use crate::syntax::{Dialect, parse};

pub struct Statements;

impl BlockParser for Statements {
    fn boundary(&self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        let mut is_between = true;
        let mut line_end = None;
        let mut statement_end = None;
        while let Some(byte) = bytes.get(at) {
            let rest = &bytes[at + 1..];
            let skipped = match (byte, rest.first()) {
                (b'\n', _) if is_between => {
                    line_end = Some(at + 1);
                    Some(0)
                }
                (b' ' | b'\t' | b'\r' | b'\n', _) => Some(0),
                (b'%', _) => memchr::memchr2(b'\n', b'\r', rest),
                (b'/', Some(b'*')) => memchr::memmem::find(&rest[1..], b"*/").map(|end| end + 3),
                (b'.', Some(b'.' | b'0'..=b'9')) => Some(1),
                (b'.', Some(_)) => {
                    is_between = true;
                    statement_end = Some(at + 1);
                    Some(0)
                }
                (quote, _) => {
                    is_between = false;
                    if matches!(quote, b'"' | b'\'') { quoted_length(rest, *quote) } else { Some(0) }
                }
            };
            let Some(skipped) = skipped else { break };
            at += 1 + skipped;
        }
        // Whole lines make better excerpts, but a file may be one long line.
        line_end.or(statement_end)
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
    let mut rest = block.text;
    let mut values = Vec::new();
    let mut staged: Map<(&str, usize, Truth), Staged> = Map::default();
    let may_be_constant = |value: &ValueRef<'_>| matches!(value, ValueRef::Text(name) if constants.contains_key(*name));
    loop {
        rest = rest.trim_ascii_start();
        if rest.starts_with('%') && !rest.starts_with("%*") {
            rest = rest.trim_start_matches(|character| character != '\n' && character != '\r');
            continue;
        }
        let Some((name, truth, after)) = plain_fact(rest, &mut values) else { break };
        if values.iter().any(may_be_constant) {
            break;
        }
        staged.entry((name, values.len(), truth)).or_default().push_row(values.iter().copied());
        rest = after;
    }
    for ((name, arity, truth), staged) in staged {
        sink.add(&(Signature::new(name, arity), truth), staged);
    }
    if rest.is_empty() {
        Ok(Vec::new())
    } else {
        parse_fully(block, block.text.len() - rest.len(), dialect, constants, sink)
    }
}

/// The bytes up to and including the closing quote, or up to the end of the line.
fn quoted_length(bytes: &[u8], quote: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr3(quote, b'\\', b'\n', bytes.get(at..)?)?;
        match bytes[at] {
            b'\\' => at += 2,
            b'\n' => return Some(at),
            _ => return Some(at + 1),
        }
    }
}

fn split_name(text: &str) -> Option<(&str, &str)> {
    let length = text.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count();
    text.as_bytes().first()?.is_ascii_lowercase().then(|| text.split_at(length))
}

fn split_value(text: &str) -> Option<(ValueRef<'_>, &str)> {
    match text.as_bytes().first()? {
        quote @ (b'"' | b'\'') => {
            let length =
                text.bytes().skip(1).position(|byte| byte == *quote || matches!(byte, b'\\' | b'\n' | b'\r'))?;
            (text.as_bytes()[1 + length] == *quote).then(|| (ValueRef::Text(&text[1..=length]), &text[length + 2..]))
        }
        b'-' | b'0'..=b'9' => {
            let (digits, rest) = text.split_at(text.bytes().position(|byte| matches!(byte, b',' | b')' | b' '))?);
            Some((ValueRef::Number(Number::parse(digits)?), rest))
        }
        _ => split_name(text).map(|(name, rest)| (ValueRef::Text(name), rest)),
    }
}

/// Reads `name(values).` or `name(values) :- undefined.`, and returns what follows too.
fn plain_fact<'a>(text: &'a str, values: &mut Vec<ValueRef<'a>>) -> Option<(&'a str, Truth, &'a str)> {
    let (name, rest) = split_name(text).filter(|(name, _)| !matches!(*name, "not" | "tnot"))?;
    let mut rest = rest.strip_prefix('(')?;
    values.clear();
    let rest = loop {
        let (value, after) = split_value(rest.trim_ascii_start()).filter(|_| values.len() < MAX_ARITY)?;
        values.push(value);
        match after.trim_ascii_start().split_at_checked(1)? {
            (",", after) => rest = after,
            (")", after) => break after,
            _ => return None,
        }
    };
    let (truth, rest) = rest.strip_prefix(" :- undefined").map_or((Truth::True, rest), |rest| (Truth::Undefined, rest));
    rest.strip_prefix('.').filter(|rest| !rest.starts_with('.')).map(|rest| (name, truth, rest))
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
