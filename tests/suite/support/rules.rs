//! Programs as the tests build them, and their text.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

/// Every number in the tests is a multiple of a half, and small enough for a double to be exact.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Constant {
    Halves(i64),
    Text(String),
}

pub fn int(integer: i64) -> Constant {
    Constant::Halves(2 * integer)
}

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Constant(Constant),
    Variable(String),
    Wildcard,
}

#[derive(Clone, Debug)]
pub struct Pattern {
    pub name: String,
    pub terms: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fact {
    pub name: String,
    pub values: Vec<Constant>,
}

#[derive(Clone, Debug)]
pub enum Literal {
    /// `test` is "", "#true " or "#undefined ".
    Atom {
        pattern: Pattern,
        negated: bool,
        test: &'static str,
    },
    Undefined,
    Compare(Term, &'static str, Term),
    /// `target = (left op right) mod modulus`, which keeps recursion finite.
    Compute {
        target: String,
        left: Term,
        op: char,
        right: Term,
        modulus: i64,
    },
    /// `result op function{ tuple : body }`. With `=` it may bind a variable.
    Aggregate {
        result: Term,
        op: &'static str,
        function: &'static str,
        tuple: Vec<Term>,
        body: Vec<Literal>,
    },
}

/// Each literal uses only variables that those before it bind. `order` is the one they are written in.
#[derive(Clone, Debug)]
pub struct Rule {
    pub head: Pattern,
    pub body: Vec<Literal>,
    pub order: Vec<usize>,
    /// Aggregates and two-valued tests look only at lower layers.
    pub layer: usize,
}

#[derive(Clone, Debug, Default)]
pub struct TestProgram {
    /// Rule number `n` is on line `n + 1`.
    pub rules: Vec<Rule>,
    pub facts: BTreeSet<Fact>,
    pub undefined_facts: BTreeSet<Fact>,
    pub predicates: Vec<(String, usize)>,
    pub domain: Vec<Constant>,
    /// Without it, all predicates are shown.
    pub only_shown: Option<&'static str>,
}

impl TestProgram {
    pub fn shows(&self, name: &str) -> bool {
        self.only_shown.is_none_or(|shown| shown == name)
    }
}

pub fn compare(order: Ordering, op: &str) -> bool {
    match op {
        "=" => order.is_eq(),
        "!=" => order.is_ne(),
        "<" => order.is_lt(),
        "<=" => order.is_le(),
        ">" => order.is_gt(),
        ">=" => order.is_ge(),
        _ => panic!("no such comparison: {op}"),
    }
}

pub fn joined(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

fn write_atom(f: &mut Formatter<'_>, name: &str, arguments: &[impl Display]) -> fmt::Result {
    if arguments.is_empty() { write!(f, "{name}") } else { write!(f, "{name}({})", joined(arguments, ",")) }
}

impl Display for Constant {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Halves(halves) => write!(f, "{}", *halves as f64 / 2.0),
            Self::Text(text) if text.bytes().all(|byte| byte.is_ascii_lowercase()) => write!(f, "{text}"),
            Self::Text(text) => write!(f, "\"{text}\""),
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Constant(constant) => constant.fmt(f),
            Self::Variable(name) => write!(f, "{name}"),
            Self::Wildcard => write!(f, "_"),
        }
    }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_atom(f, &self.name, &self.terms)
    }
}

impl Display for Fact {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_atom(f, &self.name, &self.values)
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Atom { pattern, negated, test } => write!(f, "{}{test}{pattern}", if *negated { "not " } else { "" }),
            Self::Undefined => write!(f, "undefined"),
            Self::Compare(left, op, right) => write!(f, "{left} {op} {right}"),
            Self::Compute { target, left, op, right, modulus } => {
                write!(f, "{target} = ({left} {op} {right}) mod {modulus}")
            }
            Self::Aggregate { result, op, function, tuple, body } => {
                write!(f, "{result} {op} {function}{{ {} : {} }}", joined(tuple, ","), joined(body, ", "))
            }
        }
    }
}

impl Display for TestProgram {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for rule in &self.rules {
            writeln!(f, "{} :- {}.", rule.head, joined(rule.order.iter().map(|literal| &rule.body[*literal]), ", "))?;
        }
        self.facts.iter().try_for_each(|fact| write!(f, "{fact}. "))?;
        self.undefined_facts.iter().try_for_each(|fact| write!(f, "{fact} :- undefined. "))?;
        self.predicates
            .iter()
            .filter(|(name, _)| self.shows(name))
            .try_for_each(|(name, arity)| write!(f, "#show {name}/{arity}. "))
    }
}
