//! The functions that are written `@name(...)`.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ops::RangeInclusive;

use regex::Regex;

use super::arithmetic::Fault;
use super::value::ValueRef;
use super::{Datum, MAX_ARITY, MAX_FIELD_BYTES, Map, Number};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Builtin {
    Round,
    Floor,
    Ceiling,
    Truncate,
    Sqrt,
    Log,
    Exp,
    Min,
    Max,
    Concat,
    Length,
    Substring,
    Lower,
    Upper,
    Trim,
    Replace,
    Text,
    Number,
    Contains,
    StartsWith,
    EndsWith,
    Matches,
}

/// Each function with its name, and the least and the most arguments that it takes.
const BUILTINS: [(Builtin, &str, usize, usize); 22] = [
    (Builtin::Round, "round", 1, 1),
    (Builtin::Floor, "floor", 1, 1),
    (Builtin::Ceiling, "ceiling", 1, 1),
    (Builtin::Truncate, "truncate", 1, 1),
    (Builtin::Sqrt, "sqrt", 1, 1),
    (Builtin::Log, "log", 1, 1),
    (Builtin::Exp, "exp", 1, 1),
    (Builtin::Min, "min", 1, MAX_ARITY),
    (Builtin::Max, "max", 1, MAX_ARITY),
    (Builtin::Concat, "concat", 1, MAX_ARITY),
    (Builtin::Length, "length", 1, 1),
    (Builtin::Substring, "substring", 3, 3),
    (Builtin::Lower, "lower", 1, 1),
    (Builtin::Upper, "upper", 1, 1),
    (Builtin::Trim, "trim", 1, 1),
    (Builtin::Replace, "replace", 3, 3),
    (Builtin::Text, "text", 1, 1),
    (Builtin::Number, "number", 1, 1),
    (Builtin::Contains, "contains", 2, 2),
    (Builtin::StartsWith, "starts_with", 2, 2),
    (Builtin::EndsWith, "ends_with", 2, 2),
    (Builtin::Matches, "matches", 2, 2),
];

/// Patterns may come from the data, so only this many stay compiled.
const MAX_PATTERNS: usize = 256;

thread_local! {
    static PATTERNS: RefCell<Map<String, Option<Regex>>> = RefCell::default();
}

impl Builtin {
    pub fn named(name: &str) -> Option<Self> {
        BUILTINS.iter().find(|(_, own, ..)| *own == name).map(|(function, ..)| *function)
    }

    pub fn name(self) -> &'static str {
        BUILTINS[self as usize].1
    }

    pub fn arities(self) -> RangeInclusive<usize> {
        let (_, _, least, most) = BUILTINS[self as usize];
        least..=most
    }

    /// A test gives 1 or 0, and is written as a literal.
    pub fn is_test(self) -> bool {
        matches!(self, Self::Contains | Self::StartsWith | Self::EndsWith | Self::Matches)
    }

    pub fn apply(self, arguments: &[ValueRef<'_>]) -> Result<Datum, Fault> {
        let first = arguments[0];
        let text = |position: usize| spelling(arguments[position]);
        let truth = |holds: bool| Datum::Integer(holds.into());
        let order = |left: &&ValueRef<'_>, right: &&ValueRef<'_>| left.compare(**right);
        let result = match self {
            Self::Round => rounded(first, f64::round)?,
            Self::Floor => rounded(first, f64::floor)?,
            Self::Ceiling => rounded(first, f64::ceil)?,
            Self::Truncate => rounded(first, f64::trunc)?,
            Self::Sqrt => decimal(first, f64::sqrt)?,
            Self::Log => decimal(first, f64::ln)?,
            Self::Exp => decimal(first, f64::exp)?,
            Self::Min => arguments.iter().min_by(order).unwrap_or(&first).to_datum(),
            Self::Max => arguments.iter().max_by(order).unwrap_or(&first).to_datum(),
            Self::Concat | Self::Text => Datum::Text((0..arguments.len()).map(text).collect()),
            Self::Length => Datum::Integer(text(0).chars().count() as i64),
            Self::Substring => {
                Datum::Text(text(0).chars().skip(count(arguments[1])?).take(count(arguments[2])?).collect())
            }
            Self::Lower => text(0).to_lowercase().into(),
            Self::Upper => text(0).to_uppercase().into(),
            Self::Trim => text(0).trim().into(),
            Self::Replace => replace(&text(0), &text(1), &text(2))?.into(),
            Self::Number => ValueRef::Number(loose_number(&text(0)).ok_or(Fault::NoNumber)?).to_datum(),
            Self::Contains => truth(text(0).contains(&*text(1))),
            Self::StartsWith => truth(text(0).starts_with(&*text(1))),
            Self::EndsWith => truth(text(0).ends_with(&*text(1))),
            Self::Matches => truth(matches(&text(0), &text(1))?),
        };
        if matches!(&result, Datum::Text(text) if text.len() > MAX_FIELD_BYTES) {
            Err(Fault::TooLong)
        } else {
            Ok(result)
        }
    }
}

/// A table's field `2024` is a number, so functions on texts take any value as it is spelled.
fn spelling(value: ValueRef<'_>) -> Cow<'_, str> {
    if let ValueRef::Text(text) = value { text.into() } else { value.to_string().into() }
}

fn count(value: ValueRef<'_>) -> Result<usize, Fault> {
    usize::try_from(value.number()?.integer()?).map_err(|_| Fault::Domain)
}

fn rounded(value: ValueRef<'_>, round: fn(f64) -> f64) -> Result<Datum, Fault> {
    if let Number::Integer(integer) = value.number()? { Ok(integer.into()) } else { decimal(value, round) }
}

fn decimal(value: ValueRef<'_>, function: fn(f64) -> f64) -> Result<Datum, Fault> {
    let result = function(value.number()?.to_f64());
    let fault = if result == f64::INFINITY { Fault::Overflow } else { Fault::Domain };
    Ok(ValueRef::Number(Number::from_f64(result).ok_or(fault)?).to_datum())
}

/// Also with outer spaces, a plus sign or leading zeros.
fn loose_number(text: &str) -> Option<Number> {
    let text = text.trim();
    text.parse().map(Number::Integer).ok().or_else(|| Number::from_f64(text.parse().ok()?))
}

fn replace(text: &str, old: &str, new: &str) -> Result<String, Fault> {
    if old.is_empty() {
        return Ok(text.to_owned());
    }
    if text.matches(old).count() * new.len() > MAX_FIELD_BYTES {
        Err(Fault::TooLong)
    } else {
        Ok(text.replace(old, new))
    }
}

/// A pattern for the whole of a text.
pub fn compile(pattern: &str) -> Result<Regex, regex::Error> {
    // On its own first, so that `a)(b` cannot close the group.
    Regex::new(pattern).and_then(|_| Regex::new(&format!("^(?:{pattern})$")))
}

fn matches(text: &str, pattern: &str) -> Result<bool, Fault> {
    PATTERNS.with_borrow_mut(|patterns| {
        if !patterns.contains_key(pattern) {
            if patterns.len() >= MAX_PATTERNS {
                patterns.clear();
            }
            patterns.insert(pattern.to_owned(), compile(pattern).ok());
        }
        patterns[pattern].as_ref().map(|regex| regex.is_match(text)).ok_or(Fault::Pattern)
    })
}
