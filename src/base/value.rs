//! Values, atoms and truth values, as users see them.

use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::compound::{self, Compound, Token, Tokens};
use super::{Datum, Number};

/// An argument of an atom. Numbers sort before texts, and texts by their UTF-8 bytes.
///
/// `Decimal(2.0)` equals `Integer(2)`; results always hold the latter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Value {
    /// A 64-bit integer.
    Integer(i64),
    /// A finite double.
    Decimal(f64),
    /// A text.
    Text(String),
}

/// A [`Datum`] that borrows its bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ValueRef<'a> {
    Number(Number),
    Text(&'a str),
    Compound(&'a [u8]),
}

impl Value {
    pub(crate) fn as_ref(&self) -> ValueRef<'_> {
        match self {
            Self::Integer(integer) => ValueRef::Number(Number::Integer(*integer)),
            Self::Decimal(decimal) => ValueRef::Number(Number::from_f64(*decimal).unwrap_or(Number::Decimal(*decimal))),
            Self::Text(text) => ValueRef::Text(text),
        }
    }
}

impl ValueRef<'_> {
    pub fn to_value(self) -> Value {
        match self {
            Self::Number(Number::Integer(integer)) => Value::Integer(integer),
            Self::Number(Number::Decimal(decimal)) => Value::Decimal(decimal),
            Self::Text(text) => Value::Text(text.to_owned()),
            Self::Compound(_) => Value::Text(self.to_string()),
        }
    }

    pub fn to_datum(self) -> Datum {
        match self {
            Self::Compound(bytes) => Datum::Compound(Compound(bytes.to_vec())),
            _ => self.to_value().into(),
        }
    }

    fn is_finite(self) -> bool {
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
            (Self::Compound(left), ValueRef::Compound(right)) => compound::compare(left, right),
            (Self::Number(_), _) | (_, ValueRef::Compound(_)) => Ordering::Less,
            (_, ValueRef::Number(_)) | (Self::Compound(_), _) => Ordering::Greater,
        }
    }
}

/// Whether `text` can be written without quotes.
pub fn is_bare(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_lowercase())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// The name of a predicate or a compound term. That of a classical negation keeps its sign.
pub fn spell_name(name: &str) -> String {
    if name.strip_prefix('-').is_some_and(is_bare) { name.to_owned() } else { ValueRef::Text(name).to_string() }
}

impl fmt::Display for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Compound(bytes) => compound::spell(bytes, f),
            Self::Text(text) if is_bare(text) => f.write_str(text),
            Self::Text(text) => {
                f.write_char('"')?;
                for character in text.chars() {
                    match character {
                        '"' => f.write_str("\\\"")?,
                        '\\' => f.write_str("\\\\")?,
                        '\n' => f.write_str("\\n")?,
                        '\r' => f.write_str("\\r")?,
                        '\t' => f.write_str("\\t")?,
                        _ if character.is_control() => write!(f, "\\u{:04x}", u32::from(character))?,
                        _ => f.write_char(character)?,
                    }
                }
                f.write_char('"')
            }
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_ref().fmt(f)
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_ref().compare(other.as_ref())
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_ref().hash(state);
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

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from!(i64 => Integer, i32 => Integer, u32 => Integer, f64 => Decimal, &str => Text, String => Text);

/// The value of an atom in the well-founded model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Truth {
    /// Nothing can derive the atom.
    False,
    /// The atom hangs on a loop through negation, or on an undefined fact.
    Undefined,
    /// The atom follows from the facts.
    True,
}

impl Truth {
    /// Whether any atom holds, given the numbers of true and of undefined ones.
    pub(crate) fn of_counts(counts: (usize, usize)) -> Self {
        match counts {
            (0, 0) => Self::False,
            (0, _) => Self::Undefined,
            _ => Self::True,
        }
    }
}

impl std::ops::Not for Truth {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::False => Self::True,
            Self::Undefined => Self::Undefined,
            Self::True => Self::False,
        }
    }
}

impl fmt::Display for Truth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::False => "false",
            Self::Undefined => "undefined",
            Self::True => "true",
        })
    }
}

/// A predicate's name and arity. It displays as `win/1`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Signature {
    /// The name.
    pub name: String,
    /// The number of arguments.
    pub arity: usize,
}

impl Signature {
    pub(crate) fn new(name: impl Into<String>, arity: usize) -> Self {
        Self { name: name.into(), arity }
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", spell_name(&self.name), self.arity)
    }
}

/// A ground atom. It displays as `move(1,"exit door")`, and parses from the same.
///
/// In an `Atom<Term>`, which is also called a [`Fact`], arguments can be compound terms.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Atom<Argument = Value> {
    /// The predicate's name.
    pub predicate: String,
    /// The arguments.
    pub arguments: Vec<Argument>,
}

/// An atom whose arguments can be compound terms.
pub type Fact = Atom<Datum>;

impl Atom {
    /// An atom of `predicate`.
    pub fn new(predicate: impl Into<String>, arguments: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        Self { predicate: predicate.into(), arguments: arguments.into_iter().map(Into::into).collect() }
    }

    /// The same atom. No text becomes a compound term, whatever it looks like.
    pub fn to_fact(&self) -> Fact {
        Fact { predicate: self.predicate.clone(), arguments: self.arguments.iter().cloned().map(Datum::from).collect() }
    }
}

impl Fact {
    /// The same atom, with each compound term as the text that it prints as.
    pub fn to_atom(&self) -> Atom {
        Atom::new(&self.predicate, self.arguments.iter().map(Datum::to_value))
    }

    /// False if a number in it is infinite or not a number.
    pub(crate) fn is_valid(&self) -> bool {
        self.arguments.iter().all(|value| value.as_ref().is_finite())
    }

    pub(crate) fn invalid(&self) -> super::Error {
        super::Error::input(format!("`{self}` has a number that is not finite"))
    }

    pub(crate) fn signature(&self) -> Signature {
        Signature::new(&self.predicate, self.arguments.len())
    }
}

impl<Argument: Ord> Ord for Atom<Argument> {
    fn cmp(&self, other: &Self) -> Ordering {
        let left = (&self.predicate, self.arguments.len(), &self.arguments);
        left.cmp(&(&other.predicate, other.arguments.len(), &other.arguments))
    }
}

impl<Argument: Ord> PartialOrd for Atom<Argument> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<Argument: fmt::Display> fmt::Display for Atom<Argument> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&spell_atom(&self.predicate, &self.arguments))
    }
}

/// `name(a,b)`, or `name` alone.
pub fn spell_atom(name: &str, arguments: impl IntoIterator<Item = impl fmt::Display>) -> String {
    let arguments: Vec<String> = arguments.into_iter().map(|argument| argument.to_string()).collect();
    let name = spell_name(name);
    if arguments.is_empty() { name } else { format!("{name}({})", arguments.join(",")) }
}
