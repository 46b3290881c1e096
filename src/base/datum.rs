//! Any argument of an atom. The released [`Value`] has no room for compound terms.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::compound::{self, EMPTY_LIST, LIST, TUPLE, Token, Tokens, ValueRef};
use super::{Number, Value};

/// A [`Value`], or a compound term, tuple or list. Those sort after texts, by arity, name and arguments.
///
/// ```
/// use tertium::Term;
///
/// let book = Term::compound("book", [Term::from("Emma"), Term::from(1815)]);
/// assert_eq!(book.to_string(), r#"book("Emma",1815)"#);
/// let Term::Compound(parts) = "[a,b]".parse()? else { panic!() };
/// assert_eq!(parts.members(), Some(vec![Term::from("a"), Term::from("b")]));
/// # Ok::<(), tertium::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Datum {
    /// A 64-bit integer.
    Integer(i64),
    /// A finite double.
    Decimal(f64),
    /// A text.
    Text(String),
    /// A compound term, a tuple or a list.
    Compound(Compound),
}

impl Datum {
    /// `name(arguments)`.
    pub fn compound(name: &str, arguments: impl IntoIterator<Item = Self>) -> Self {
        let arguments: Vec<Self> = arguments.into_iter().collect();
        let mut bytes = Vec::new();
        compound::push_functor(name, arguments.len(), &mut bytes);
        for argument in &arguments {
            compound::push_value(argument.as_ref(), &mut bytes);
        }
        Self::Compound(Compound(bytes))
    }

    /// `(members)`.
    pub fn tuple(members: impl IntoIterator<Item = Self>) -> Self {
        Self::compound(TUPLE, members)
    }

    /// `[members]`.
    pub fn list(members: impl IntoIterator<Item = Self>) -> Self {
        Self::list_before(members, &Self::compound(EMPTY_LIST, []))
    }

    pub(crate) fn list_before(members: impl IntoIterator<Item = Self>, rest: &Self) -> Self {
        let mut bytes = Vec::new();
        for member in members {
            compound::push_functor(LIST, 2, &mut bytes);
            compound::push_value(member.as_ref(), &mut bytes);
        }
        compound::push_value(rest.as_ref(), &mut bytes);
        Tokens(&bytes).take_value().to_datum()
    }

    /// The same value. A compound term becomes the text that it prints as.
    pub fn to_value(&self) -> Value {
        self.as_ref().to_value()
    }

    pub(crate) fn as_ref(&self) -> ValueRef<'_> {
        match self {
            Self::Integer(integer) => ValueRef::Number(Number::Integer(*integer)),
            Self::Decimal(decimal) => ValueRef::Number(Number::from_f64(*decimal).unwrap_or(Number::Decimal(*decimal))),
            Self::Text(text) => ValueRef::Text(text),
            Self::Compound(compound) => ValueRef::Compound(&compound.0),
        }
    }

    /// In a program, `Decimal(2.0)` stands for a number that was written as a decimal.
    pub(crate) fn written(number: Number, is_decimal: bool) -> Self {
        match number {
            Number::Integer(integer) if is_decimal && Number::from_f64(integer as f64) == Some(number) => {
                Self::Decimal(integer as f64)
            }
            _ => ValueRef::Number(number).to_datum(),
        }
    }

    pub(crate) fn is_decimal(&self) -> bool {
        matches!(self, Self::Decimal(_))
    }

    /// With a whole number as an `Integer`.
    pub(crate) fn canonical(&self) -> Self {
        self.as_ref().to_datum()
    }
}

/// A name with arguments. A tuple has the empty name, and a list is made of `[|]` and `[]`.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Compound(pub(crate) Vec<u8>);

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
        write!(f, "{}", ValueRef::Compound(&self.0))
    }
}

impl ValueRef<'_> {
    pub fn to_datum(self) -> Datum {
        match self {
            Self::Compound(bytes) => Datum::Compound(Compound(bytes.to_vec())),
            _ => self.to_value().into(),
        }
    }
}

impl<V: Into<Value>> From<V> for Datum {
    fn from(value: V) -> Self {
        match value.into() {
            Value::Integer(integer) => Self::Integer(integer),
            Value::Decimal(decimal) => Self::Decimal(decimal),
            Value::Text(text) => Self::Text(text),
        }
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_ref().fmt(f)
    }
}

impl Ord for Datum {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_ref().compare(other.as_ref())
    }
}

impl PartialOrd for Datum {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Datum {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Datum {}

impl Hash for Datum {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_ref().hash(state);
    }
}
