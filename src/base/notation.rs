//! How values and atoms are written: natively, or as in Soufflé.

use std::fmt::Display;

use super::Number;
use super::compound::{NIL, RECORD, Token, Tokens};
use super::spelling::{spell_atom, spell_name};
use super::value::ValueRef;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Notation {
    #[default]
    Native,
    Souffle,
}

impl Notation {
    pub fn value(self, value: ValueRef<'_>) -> String {
        if self == Self::Native || value.number().is_ok() {
            return value.to_string();
        }
        let mut text = String::new();
        push_value(value, true, &mut text);
        text
    }

    pub fn name(self, name: &str) -> String {
        if self == Self::Native { spell_name(name) } else { name.to_owned() }
    }

    pub fn atom(self, name: &str, arguments: impl IntoIterator<Item = impl Display>) -> String {
        if self == Self::Native {
            return spell_atom(name, arguments);
        }
        let arguments: Vec<String> = arguments.into_iter().map(|argument| argument.to_string()).collect();
        format!("{name}({})", arguments.join(","))
    }

    /// What stands before an atom that may be negated.
    pub fn sign(self, negated: bool) -> &'static str {
        match self {
            _ if !negated => "",
            Self::Native => "not ",
            Self::Souffle => "!",
        }
    }
}

/// Appends `value` as Soufflé writes it: in a program with `quotes_texts`, and else in a file.
pub fn push_value(value: ValueRef<'_>, quotes_texts: bool, line: &mut String) {
    match value {
        ValueRef::Number(Number::Integer(integer)) => *line += itoa::Buffer::new().format(integer),
        ValueRef::Number(Number::Decimal(decimal)) => *line += &seventeen_digits(decimal),
        ValueRef::Text(text) if quotes_texts => {
            let escaped = text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").replace('\r', "\\r");
            *line += &format!("\"{escaped}\"");
        }
        ValueRef::Text(text) => *line += text,
        ValueRef::Compound(bytes) => push_compound(bytes, quotes_texts, line),
    }
}

fn push_compound(bytes: &[u8], quotes_texts: bool, line: &mut String) {
    // For each term that has been opened: the fields that it lacks, and its closing mark.
    let mut open: Vec<(usize, char)> = Vec::new();
    for token in Tokens(bytes) {
        match token {
            Token::Atomic(value) => push_value(value, quotes_texts, line),
            Token::Functor(NIL, _) => *line += "nil",
            Token::Functor(name, 0) => *line += if name == RECORD { "[]" } else { name },
            Token::Functor(name, arity) => {
                line.extend(if name == RECORD { ["[", ""] } else { [name, "("] });
                open.push((arity, if name == RECORD { ']' } else { ')' }));
                continue;
            }
        }
        while let Some((_, mark)) = open.pop_if(|(missing, _)| *missing == 1) {
            line.push(mark);
        }
        if let Some((missing, _)) = open.last_mut() {
            *missing -= 1;
            *line += ", ";
        }
    }
}

/// As C's `%.17g`.
fn seventeen_digits(decimal: f64) -> String {
    let trimmed = |digits: &str| {
        if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits }.to_owned()
    };
    let scientific = format!("{decimal:.16e}");
    let (mantissa, exponent) = scientific.split_once('e').expect("it has an exponent");
    match exponent.parse::<i32>().expect("an exponent is an integer") {
        exponent @ -4..17 => trimmed(&format!("{decimal:.*}", (16 - exponent) as usize)),
        exponent => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}
