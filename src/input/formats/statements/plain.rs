//! Reading `name(values).` and `name(values) :- undefined.` without a syntax tree.

use crate::analysis::constant::Constants;
use crate::base::value::ValueRef;
use crate::base::{MAX_ARITY, Number, Truth};

/// What a fact has besides its values.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Kind<'a> {
    pub name: &'a str,
    pub arity: usize,
    pub truth: Truth,
}

impl Kind<'_> {
    /// Like `==` for facts that follow each other, since those share the very slice of their name.
    pub fn is_repeat_of(self, earlier: Self) -> bool {
        std::ptr::eq(self.name, earlier.name) && (self.arity, self.truth) == (earlier.arity, earlier.truth)
    }
}

pub struct PlainFacts<'a> {
    /// The text that is still to be read.
    pub rest: &'a str,
    /// Those of the last fact.
    pub values: Vec<ValueRef<'a>>,
    /// The last fact's name, with the parenthesis after it.
    opening: Option<&'a str>,
    constants: &'a Constants,
}

impl<'a> PlainFacts<'a> {
    pub fn new(text: &'a str, constants: &'a Constants) -> Self {
        Self { rest: text, values: Vec::new(), opening: None, constants }
    }

    /// `None` at the end, and at a statement that is not a plain fact.
    #[inline(always)]
    pub fn read(&mut self) -> Option<Kind<'a>> {
        self.skip_comments();
        let opening = self.opening.filter(|last| starts_with(self.rest, last)).or_else(|| opening_of(self.rest))?;
        self.opening = Some(opening);
        let rest = self.read_values(&self.rest[opening.len()..])?;
        let (truth, rest) = match rest.strip_prefix(" :- undefined") {
            Some(rest) => (Truth::Undefined, rest),
            None => (Truth::True, rest),
        };
        self.rest = rest.strip_prefix('.').filter(|rest| !rest.starts_with('.'))?;
        Some(Kind { name: &opening[..opening.len() - 1], arity: self.values.len(), truth })
    }

    #[inline(always)]
    fn skip_comments(&mut self) {
        self.rest = self.rest.trim_ascii_start();
        while self.rest.starts_with('%') && !self.rest.starts_with("%*") {
            self.rest = self.rest.trim_start_matches(|character| character != '\n' && character != '\r');
            self.rest = self.rest.trim_ascii_start();
        }
    }

    /// Returns what follows their closing parenthesis.
    #[inline(always)]
    fn read_values(&mut self, mut text: &'a str) -> Option<&'a str> {
        self.values.clear();
        while self.values.len() < MAX_ARITY {
            let (value, rest) = split_value(text.trim_ascii_start())?;
            if matches!(value, ValueRef::Text(name) if self.constants.contains_key(name)) {
                return None;
            }
            self.values.push(value);
            let rest = rest.trim_ascii_start();
            match rest.strip_prefix(',') {
                Some(rest) => text = rest,
                None => return rest.strip_prefix(')'),
            }
        }
        None
    }
}

/// Names are short, so this is faster than a call of `memcmp`.
#[inline(always)]
fn starts_with(text: &str, prefix: &str) -> bool {
    text.len() >= prefix.len() && text.bytes().zip(prefix.bytes()).all(|(own, other)| own == other)
}

/// The `name(` at the start of `text`.
fn opening_of(text: &str) -> Option<&str> {
    let (name, rest) = split_name(text).filter(|(name, _)| !matches!(*name, "not" | "tnot"))?;
    rest.starts_with('(').then(|| &text[..=name.len()])
}

#[inline(always)]
fn split_name(text: &str) -> Option<(&str, &str)> {
    let length = text.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count();
    text.as_bytes().first()?.is_ascii_lowercase().then(|| text.split_at(length))
}

#[inline(always)]
fn split_value(text: &str) -> Option<(ValueRef<'_>, &str)> {
    match text.as_bytes().first()? {
        quote @ (b'"' | b'\'') => {
            let length =
                text.bytes().skip(1).position(|byte| byte == *quote || matches!(byte, b'\\' | b'\n' | b'\r'))?;
            (text.as_bytes()[1 + length] == *quote).then(|| (ValueRef::Text(&text[1..=length]), &text[length + 2..]))
        }
        b'-' | b'0'..=b'9' => {
            let (number, rest) = split_positive_integer(text).or_else(|| split_number(text))?;
            Some((ValueRef::Number(number), rest))
        }
        _ => split_name(text).map(|(name, rest)| (ValueRef::Text(name), rest)),
    }
}

fn ends_number(byte: u8) -> bool {
    matches!(byte, b',' | b')' | b' ')
}

fn split_number(text: &str) -> Option<(Number, &str)> {
    let (digits, rest) = text.split_at(text.bytes().position(ends_number)?);
    Some((Number::parse(digits)?, rest))
}

/// The usual case of [`split_number`], in one pass.
#[inline(always)]
fn split_positive_integer(text: &str) -> Option<(Number, &str)> {
    /// More digits than these may overflow the sum.
    const MOST_DIGITS: usize = 19;
    let mut sum: u64 = 0;
    let mut length = 0;
    for digit in text.bytes().take_while(u8::is_ascii_digit).take(MOST_DIGITS) {
        sum = 10 * sum + u64::from(digit - b'0');
        length += 1;
    }
    let is_whole = ends_number(*text.as_bytes().get(length)?);
    let integer = i64::try_from(sum).ok().filter(|_| is_whole && !text.starts_with('0'))?;
    Some((Number::Integer(integer), &text[length..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_of_any_length_are_read_as_other_numbers_are() {
        let limits = [i128::from(i64::MAX), i128::from(u64::MAX)];
        let near = (0..22).map(|power| 10_i128.pow(power)).chain(limits).flat_map(|own| [own - 1, own, own + 1]);
        for digits in near.map(|integer| integer.to_string()) {
            for text in ["", "-", "0"].map(|sign| ["", ",", ")", ".5)", "e2)", "x)"].map(|end| [sign, &digits, end])) {
                for text in text.map(|parts| parts.concat()) {
                    let expected = split_number(&text).map(|(number, rest)| (ValueRef::Number(number), rest));
                    assert_eq!(split_value(&text), expected, "{text}");
                }
            }
        }
    }

    #[test]
    fn a_fact_repeats_the_kind_before_it_only_with_the_same_name_arity_and_truth() {
        let constants = Constants::default();
        let text = "p(1). % note\np(2). pq(3). p(4). p(5,a). p(6,b) :- undefined. p(7,c) :- undefined. p(X).";
        let mut facts = PlainFacts::new(text, &constants);
        let kinds = Vec::from_iter(std::iter::from_fn(|| facts.read()));
        let repeats = Vec::from_iter(kinds.windows(2).map(|pair| pair[1].is_repeat_of(pair[0])));
        assert_eq!(repeats, [true, false, false, false, false, true]);
        assert_eq!(kinds[2].name, "pq");
        assert_eq!(facts.rest, "p(X).");
    }
}
