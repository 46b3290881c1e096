//! A relation as Soufflé writes it.

use std::io::{self, Write};

use crate::base::Number;
use crate::base::compound::{NIL, RECORD, Token, Tokens};
use crate::base::value::ValueRef;
use crate::rows::Ordered;
use crate::syntax::souffle::Layout;

/// Writes the rows of `ordered`, whose columns have `names`.
pub fn write_rows(ordered: Ordered, layout: &Layout, names: &[&str], out: &mut dyn Write) -> io::Result<()> {
    if layout.has_header {
        writeln!(out, "{}", names.join(&layout.delimiter))?;
    }
    let mut text = String::new();
    for block in ordered {
        text.clear();
        block.for_each(|values, _| {
            for (position, value) in values[..names.len()].iter().enumerate() {
                text += if position > 0 { &layout.delimiter } else { "" };
                push_field(*value, layout.is_quoted, &mut text);
            }
            text += if names.is_empty() { "()\n" } else { "\n" };
        });
        out.write_all(text.as_bytes())?;
    }
    Ok(())
}

fn push_field(value: ValueRef<'_>, is_quoted: bool, line: &mut String) {
    if is_quoted && value.number().is_err() {
        let mut field = String::new();
        push_value(value, matches!(value, ValueRef::Compound(_)), &mut field);
        *line += &format!("\"{}\"", field.replace('"', "\"\""));
    } else {
        push_value(value, false, line);
    }
}

fn push_value(value: ValueRef<'_>, quotes_texts: bool, line: &mut String) {
    match value {
        ValueRef::Number(Number::Integer(integer)) => *line += itoa::Buffer::new().format(integer),
        ValueRef::Number(Number::Decimal(decimal)) => *line += &seventeen_digits(decimal),
        ValueRef::Text(text) if quotes_texts => {
            *line += &format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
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
