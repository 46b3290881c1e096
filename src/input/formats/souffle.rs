//! Soufflé's files of facts. The declared types say how each field is read, so nothing is guessed.

use std::sync::Arc;

use super::Opening;
use crate::base::compound::{self, NIL, RECORD};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number, Result, Signature, Truth};
use crate::input::blocks::{Block, BlockParser};
use crate::input::sink::Sink;
use crate::rows::Staged;
use crate::syntax::souffle::{Kind, Layout, Schema};
use crate::syntax::unquote;

struct Rows {
    schema: Arc<Schema>,
    layout: Layout,
    kinds: Vec<Kind>,
}

pub fn open(schema: &Arc<Schema>, layout: &Layout, head: &Block<'_>, is_final: bool, sink: &mut Sink<'_>) -> Opening {
    let kinds: Vec<Kind> = schema.relations[&layout.relation].iter().map(|(_, kind)| *kind).collect();
    let signature = Signature::new(&layout.relation, kinds.len());
    sink.supply(&signature);
    let preamble = match head.text.find('\n') {
        _ if !sink.wanted.is_relevant(&signature) => return Opening::Unwanted,
        _ if !layout.has_header => 0,
        None if !is_final => return Opening::NeedsMore,
        end => end.map_or(head.text.len(), |end| end + 1),
    };
    Opening::blocks(Rows { schema: Arc::clone(schema), layout: layout.clone(), kinds }, preamble)
}

/// The rest of a field that was misread, and why.
type Misread<'a> = (&'a str, String);

impl BlockParser for Rows {
    fn boundary(&self, bytes: &[u8]) -> Option<usize> {
        if !self.layout.is_quoted {
            return memchr::memrchr(b'\n', bytes).map(|end| end + 1);
        }
        let mut is_inside = false;
        let mut boundary = None;
        for at in memchr::memchr2_iter(b'"', b'\n', bytes) {
            is_inside ^= bytes[at] == b'"';
            boundary = if bytes[at] == b'\n' && !is_inside { Some(at + 1) } else { boundary };
        }
        boundary
    }

    fn parse(&self, block: &Block<'_>, sink: &mut Sink<'_>) -> Result<()> {
        let kind = (Signature::new(&self.layout.relation, self.kinds.len()), Truth::True);
        let mut staged = Staged::default();
        let mut rest = block.text;
        while !rest.is_empty() {
            self.row(&mut rest, &mut staged)
                .map_err(|(part, problem)| block.error(part, Diagnostic::error(problem)))?;
            sink.relieve(&kind, &mut staged);
        }
        sink.add(&kind, staged);
        Ok(())
    }
}

fn line_of(text: &str) -> &str {
    let line = &text[..memchr::memchr(b'\n', text.as_bytes()).unwrap_or(text.len())];
    line.strip_suffix('\r').unwrap_or(line)
}

impl Rows {
    fn row<'a>(&self, rest: &mut &'a str, staged: &mut Staged) -> std::result::Result<(), Misread<'a>> {
        let line = line_of(rest);
        let delimiter = self.layout.delimiter.as_str();
        let miscounted = |how: &str| {
            (line, format!("this row has {how} fields than the {} of `{}`", self.kinds.len(), self.layout.relation))
        };
        for (position, kind) in self.kinds.iter().enumerate() {
            if position > 0 {
                *rest = rest.strip_prefix(delimiter).ok_or_else(|| miscounted("fewer"))?;
            }
            let (field, unquoted) = self.field(rest, *kind)?;
            self.push(unquoted.as_deref().unwrap_or(field), *kind, staged).map_err(|problem| (field, problem))?;
        }
        if self.kinds.is_empty() {
            staged.push_row([]);
            *rest = rest.strip_prefix("()").unwrap_or(rest);
        }
        // Soufflé passes over further fields. Only empty ones can be no mistake.
        if !line_of(rest).trim_start_matches(delimiter).is_empty() {
            return Err(miscounted("more"));
        }
        *rest = rest.split_once('\n').map_or("", |(_, next)| next);
        Ok(())
    }

    /// Takes a field as it is written, and gives its text too if it is in quotes.
    fn field<'a>(&self, rest: &mut &'a str, kind: Kind) -> std::result::Result<(&'a str, Option<String>), Misread<'a>> {
        let text = *rest;
        let delimiter = self.layout.delimiter.as_str();
        if self.layout.is_quoted && text.starts_with('"') {
            let mut end = 0;
            while text[end..].starts_with('"') {
                end += 2 + text[end + 1..].find('"').ok_or((&text[..1], "this quote is never closed".to_owned()))?;
            }
            *rest = &text[end..];
            return Ok((&text[..end], Some(text[1..end - 1].replace("\"\"", "\""))));
        }
        let line = line_of(text);
        let is_outside =
            |end: &usize| line[..*end].matches(['[', '(']).count() == line[..*end].matches([']', ')']).count();
        let may_nest = matches!(kind, Kind::Record(_) | Kind::Algebraic(_)) && delimiter != "\t";
        let end = match delimiter.as_bytes() {
            [byte] if !may_nest => memchr::memchr(*byte, line.as_bytes()),
            _ => line.match_indices(delimiter).map(|(end, _)| end).find(|end| !may_nest || is_outside(end)),
        };
        let field;
        (field, *rest) = text.split_at(end.unwrap_or(line.len()));
        Ok((field, None))
    }

    fn push(&self, field: &str, kind: Kind, staged: &mut Staged) -> std::result::Result<(), String> {
        let misread = || {
            format!("`{}` is not of the type `{}`", &field[..field.floor_char_boundary(80)], self.schema.name_of(kind))
        };
        match kind {
            Kind::Record(_) | Kind::Algebraic(_) => {
                staged.push(ValueRef::Compound(&self.compound(field, kind).ok_or_else(misread)?))
            }
            _ => staged.push(atomic(field, kind).ok_or_else(misread)?),
        }
        Ok(())
    }

    fn compound(&self, mut text: &str, kind: Kind) -> Option<Vec<u8>> {
        let mut written = Vec::new();
        let mut due = vec![Ok(kind)];
        while let Some(next) = due.pop() {
            text = text.trim_start();
            let (name, fields, marks): (&str, &[Kind], _) = match next {
                Err(mark) => {
                    text = text.strip_prefix::<char>(mark)?;
                    continue;
                }
                Ok(Kind::Record(_)) if text.starts_with("nil") => {
                    text = &text[3..];
                    (NIL, &[], None)
                }
                Ok(Kind::Record(number)) => (RECORD, &self.schema.records[number].1, Some(['[', ']'])),
                Ok(kind @ Kind::Algebraic(_)) => {
                    let name;
                    (name, text) = text.split_at(text.find(['(', ',', ')', ']', ' ']).unwrap_or(text.len()));
                    let (_, fields) = self.schema.branches.get(name).filter(|(own, _)| *own == kind)?;
                    (name, fields, (!fields.is_empty() || text.starts_with('(')).then_some(['(', ')']))
                }
                Ok(kind) => {
                    let closing = due.last().and_then(|next| next.err())?;
                    let field;
                    (field, text) = match text.starts_with('"').then(|| unquote(text).ok()).flatten() {
                        Some((field, length)) => (field, &text[length..]),
                        None => text.find(closing).map(|end| (text[..end].to_owned(), &text[end..]))?,
                    };
                    compound::push_value(atomic(&field, kind)?, &mut written);
                    continue;
                }
            };
            compound::push_functor(name, fields.len(), &mut written);
            due.extend(marks.map(|[_, close]| Err(close)));
            for (position, field) in fields.iter().enumerate().rev() {
                due.push(Ok(*field));
                due.extend((position > 0).then_some(Err(',')));
            }
            due.extend(marks.map(|[open, _]| Err(open)));
        }
        text.trim().is_empty().then_some(written)
    }
}

fn atomic(field: &str, kind: Kind) -> Option<ValueRef<'_>> {
    let digits = field.trim();
    let number = match (kind, digits.split_at_checked(2)) {
        (Kind::Symbol, _) => return Some(ValueRef::Text(field)),
        (Kind::Float, _) => return Number::from_f64(digits.parse().ok()?).map(ValueRef::Number),
        (_, Some(("0x", digits))) => i64::from_str_radix(digits, 16),
        (_, Some(("0b", digits))) => i64::from_str_radix(digits, 2),
        _ => digits.parse(),
    };
    number
        .ok()
        .filter(|number| *number >= 0 || kind == Kind::Number)
        .map(|number| ValueRef::Number(Number::Integer(number)))
}
