//! Borrowed values. A compound term is written out in prefix order, and nothing recurses along one.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::Number;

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

/// Any value, which borrows its bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ValueRef<'a> {
    Number(Number),
    Text(&'a str),
    Compound(&'a [u8]),
}

impl ValueRef<'_> {
    pub(super) fn is_finite(self) -> bool {
        match self {
            Self::Number(number) => number.to_f64().is_finite(),
            Self::Text(_) => true,
            Self::Compound(bytes) => {
                Tokens(bytes).all(|token| !matches!(token, Token::Atomic(value) if !value.is_finite()))
            }
        }
    }

    /// A field of a table: a number if it is spelled as one.
    pub fn of_field(field: &str) -> ValueRef<'_> {
        Number::parse(field).map_or(ValueRef::Text(field), ValueRef::Number)
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Text(_))
    }

    pub fn compare(self, other: ValueRef<'_>) -> Ordering {
        match (self, other) {
            (Self::Number(left), ValueRef::Number(right)) => left.compare(right),
            (Self::Text(left), ValueRef::Text(right)) => left.cmp(right),
            (Self::Compound(left), ValueRef::Compound(right)) => compare(left, right),
            (Self::Number(_), _) | (_, ValueRef::Compound(_)) => Ordering::Less,
            (_, ValueRef::Number(_)) | (Self::Compound(_), _) => Ordering::Greater,
        }
    }
}

impl Hash for ValueRef<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Number(Number::Integer(integer)) => integer.hash(state),
            Self::Number(Number::Decimal(decimal)) => decimal.to_bits().hash(state),
            Self::Text(text) => text.hash(state),
            Self::Compound(bytes) => bytes.hash(state),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Token<'a> {
    Atomic(ValueRef<'a>),
    /// Its arguments follow.
    Functor(&'a str, usize),
}

#[derive(Clone)]
pub struct Tokens<'a>(pub &'a [u8]);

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
fn compare(left: &[u8], right: &[u8]) -> Ordering {
    let mut orders = Tokens(left).zip(Tokens(right)).map(|pair| match pair {
        (Token::Atomic(left), Token::Atomic(right)) => left.compare(right),
        (Token::Atomic(_), Token::Functor(..)) => Ordering::Less,
        (Token::Functor(..), Token::Atomic(_)) => Ordering::Greater,
        (Token::Functor(name, arity), Token::Functor(other, its_arity)) => (arity, name).cmp(&(its_arity, other)),
    });
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}
