//! A number or a text, as users see it.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::Number;
pub use super::compound::ValueRef;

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
