//! Compound terms, written out in prefix order. Nothing here recurses, so no depth overflows a stack.

use std::cmp::Ordering;
use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};

use super::value::{ValueRef, spell_name};
use super::{Datum, Number};

/// The names that tuples and lists are made of.
pub const TUPLE: &str = "";
pub const LIST: &str = "[|]";
pub const EMPTY_LIST: &str = "[]";

/// Those of Soufflé's records. The name of a branch starts with `$`.
pub const RECORD: &str = "[,]";
pub const NIL: &str = "[nil]";

pub const TEXT: u8 = 0;
pub const INTEGER: u8 = 1;
pub const DECIMAL: u8 = 2;
pub const FUNCTOR: u8 = 3;

/// A name with arguments. A tuple has the empty name, and a list is made of `[|]` and `[]`.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Compound(pub(crate) Vec<u8>);

#[derive(Clone, Copy)]
pub enum Token<'a> {
    Atomic(ValueRef<'a>),
    /// Its arguments follow.
    Functor(&'a str, usize),
}

#[derive(Clone)]
pub struct Tokens<'a>(pub &'a [u8]);

impl Compound {
    /// The name.
    pub fn name(&self) -> &str {
        self.functor().0
    }

    /// The arguments.
    pub fn arguments(&self) -> Vec<Datum> {
        let mut tokens = Tokens(&self.0);
        tokens.next();
        (0..self.functor().1).map(|_| tokens.take_value().to_datum()).collect()
    }

    /// The members, if this is a list that ends in `[]`.
    pub fn members(&self) -> Option<Vec<Datum>> {
        let mut tokens = Tokens(&self.0);
        let mut members = Vec::new();
        loop {
            match tokens.next()? {
                Token::Functor(LIST, 2) => members.push(tokens.take_value().to_datum()),
                Token::Functor(EMPTY_LIST, 0) => return Some(members),
                _ => return None,
            }
        }
    }

    fn functor(&self) -> (&str, usize) {
        match Tokens(&self.0).next() {
            Some(Token::Functor(name, arity)) => (name, arity),
            _ => unreachable!("a compound starts with its name"),
        }
    }
}

impl fmt::Debug for Compound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        spell(&self.0, f)
    }
}

fn push_text(text: &str, out: &mut Vec<u8>) {
    out.extend((text.len() as u32).to_le_bytes());
    out.extend(text.bytes());
}

pub fn push_functor(name: &str, arity: usize, out: &mut Vec<u8>) {
    out.push(FUNCTOR);
    out.extend((arity as u32).to_le_bytes());
    push_text(name, out);
}

pub fn push_value(value: ValueRef<'_>, out: &mut Vec<u8>) {
    match value {
        ValueRef::Number(Number::Integer(integer)) => out.extend([INTEGER].into_iter().chain(integer.to_le_bytes())),
        ValueRef::Number(Number::Decimal(decimal)) => out.extend([DECIMAL].into_iter().chain(decimal.to_le_bytes())),
        ValueRef::Text(text) => {
            out.push(TEXT);
            push_text(text, out);
        }
        ValueRef::Compound(bytes) => out.extend_from_slice(bytes),
    }
}

impl<'a> Tokens<'a> {
    fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let (bytes, rest) = self.0.split_first_chunk().expect("a token is whole");
        self.0 = rest;
        *bytes
    }

    fn text(&mut self) -> &'a str {
        let length = u32::from_le_bytes(self.bytes()) as usize;
        let (text, rest) = self.0.split_at(length);
        self.0 = rest;
        str::from_utf8(text).expect("texts are made from strings")
    }

    /// The next value, with all its arguments.
    pub fn take_value(&mut self) -> ValueRef<'a> {
        let start = self.0;
        let mut missing = match self.next().expect("an argument follows") {
            Token::Atomic(value) => return value,
            Token::Functor(_, arity) => arity,
        };
        while missing > 0 {
            missing -= 1;
            if let Some(Token::Functor(_, arity)) = self.next() {
                missing += arity;
            }
        }
        ValueRef::Compound(&start[..start.len() - self.0.len()])
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        Some(match *self.0.split_off_first()? {
            TEXT => Token::Atomic(ValueRef::Text(self.text())),
            INTEGER => Token::Atomic(ValueRef::Number(Number::Integer(i64::from_le_bytes(self.bytes())))),
            DECIMAL => Token::Atomic(ValueRef::Number(Number::Decimal(f64::from_le_bytes(self.bytes())))),
            _ => {
                let arity = u32::from_le_bytes(self.bytes()) as usize;
                Token::Functor(self.text(), arity)
            }
        })
    }
}

/// By arity, name and arguments.
pub fn compare(left: &[u8], right: &[u8]) -> Ordering {
    let mut orders = Tokens(left).zip(Tokens(right)).map(|pair| match pair {
        (Token::Atomic(left), Token::Atomic(right)) => left.compare(right),
        (Token::Atomic(_), Token::Functor(..)) => Ordering::Less,
        (Token::Functor(..), Token::Atomic(_)) => Ordering::Greater,
        (Token::Functor(name, arity), Token::Functor(other, its_arity)) => (arity, name).cmp(&(its_arity, other)),
    });
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

/// What is still to be written.
enum Due<'a> {
    /// An operator that binds less tightly than this needs parentheses.
    Value(u8),
    RestOfList,
    Mark(&'a str),
}

/// How tightly an operator of Prolog's terms binds.
fn binding(name: &str) -> Option<u8> {
    match name {
        "+" | "-" => Some(1),
        "*" | "/" => Some(2),
        _ => None,
    }
}

pub fn spell(bytes: &[u8], out: &mut dyn Write) -> fmt::Result {
    let mut tokens = Tokens(bytes);
    let mut due = vec![Due::Value(0)];
    while let Some(next) = due.pop() {
        let mut ahead = tokens.clone();
        match (next, ahead.next()) {
            (Due::Mark(mark), _) => {
                out.write_str(mark)?;
                continue;
            }
            (Due::RestOfList, Some(Token::Functor(EMPTY_LIST, 0))) => {}
            (Due::RestOfList, Some(Token::Functor(LIST, 2))) => {
                due.extend([Due::RestOfList, Due::Value(0), Due::Mark(",")])
            }
            (Due::RestOfList, _) => {
                due.extend([Due::Value(0), Due::Mark("|")]);
                continue;
            }
            (Due::Value(_), Some(Token::Atomic(value))) => write!(out, "{value}")?,
            (Due::Value(least), Some(Token::Functor(name, arity))) => open(name, arity, least, &mut due, out)?,
            (Due::Value(_), None) => unreachable!("an argument follows"),
        }
        tokens = ahead;
    }
    Ok(())
}

/// Writes what stands before the first argument, and notes the rest.
fn open<'a>(name: &'a str, arity: usize, least: u8, due: &mut Vec<Due<'a>>, out: &mut dyn Write) -> fmt::Result {
    if let Some(own) = binding(name).filter(|_| arity == 2) {
        let (before, after) = if own < least { ("(", ")") } else { ("", "") };
        due.extend([Due::Mark(after), Due::Value(own + 1), Due::Mark(name), Due::Value(own)]);
        return out.write_str(before);
    }
    match (name, arity) {
        (EMPTY_LIST, 0) => return out.write_str("[]"),
        (NIL, 0) => return out.write_str("nil"),
        (RECORD, _) => due.push(Due::Mark("]")),
        (_, 0) if name.starts_with('$') => return out.write_str(name),
        (LIST, 2) => {
            due.extend([Due::Mark("]"), Due::RestOfList, Due::Value(0)]);
            return out.write_str("[");
        }
        (TUPLE, _) => due.push(Due::Mark(if arity == 1 { ",)" } else { ")" })),
        (_, 0) if name.starts_with('-') => return out.write_str(&spell_name(name)),
        _ => {
            out.write_str(&if name.starts_with('$') { name.to_owned() } else { spell_name(name) })?;
            due.push(Due::Mark(")"));
        }
    }
    for position in 0..arity {
        due.extend((position > 0).then_some(Due::Mark(",")));
        due.push(Due::Value(0));
    }
    out.write_str(if name == RECORD { "[" } else { "(" })
}
