//! Atoms, their predicates and their truth values, as users see them.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::spelling::{spell_atom, spell_name};
use super::{Datum, Value};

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
