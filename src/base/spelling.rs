//! Values and atoms as a native program writes them.

use std::fmt::{self, Write};

use super::compound::{EMPTY_LIST, LIST, NIL, RECORD, TUPLE, Token, Tokens, ValueRef};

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
            Self::Compound(bytes) => spell(bytes, f),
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

/// `name(a,b)`, or `name` alone.
pub fn spell_atom(name: &str, arguments: impl IntoIterator<Item = impl fmt::Display>) -> String {
    let arguments: Vec<String> = arguments.into_iter().map(|argument| argument.to_string()).collect();
    let name = spell_name(name);
    if arguments.is_empty() { name } else { format!("{name}({})", arguments.join(",")) }
}

/// What is still to be written.
enum Due<'a> {
    /// An operator that binds less tightly than this needs parentheses.
    Value(u8),
    RestOfList,
    Mark(&'a str),
}

/// How tightly an operator of Prolog's terms binds.
fn binding(name: &str) -> Option<u8> {
    match name {
        "+" | "-" => Some(1),
        "*" | "/" => Some(2),
        _ => None,
    }
}

fn spell(bytes: &[u8], out: &mut dyn Write) -> fmt::Result {
    let mut tokens = Tokens(bytes);
    let mut due = vec![Due::Value(0)];
    while let Some(next) = due.pop() {
        let mut ahead = tokens.clone();
        match (next, ahead.next()) {
            (Due::Mark(mark), _) => {
                out.write_str(mark)?;
                continue;
            }
            (Due::RestOfList, Some(Token::Functor(EMPTY_LIST, 0))) => {}
            (Due::RestOfList, Some(Token::Functor(LIST, 2))) => {
                due.extend([Due::RestOfList, Due::Value(0), Due::Mark(",")])
            }
            (Due::RestOfList, _) => {
                due.extend([Due::Value(0), Due::Mark("|")]);
                continue;
            }
            (Due::Value(_), Some(Token::Atomic(value))) => write!(out, "{value}")?,
            (Due::Value(least), Some(Token::Functor(name, arity))) => open(name, arity, least, &mut due, out)?,
            (Due::Value(_), None) => unreachable!("an argument follows"),
        }
        tokens = ahead;
    }
    Ok(())
}

/// Writes what stands before the first argument, and notes the rest.
fn open<'a>(name: &'a str, arity: usize, least: u8, due: &mut Vec<Due<'a>>, out: &mut dyn Write) -> fmt::Result {
    if let Some(own) = binding(name).filter(|_| arity == 2) {
        let (before, after) = if own < least { ("(", ")") } else { ("", "") };
        due.extend([Due::Mark(after), Due::Value(own + 1), Due::Mark(name), Due::Value(own)]);
        return out.write_str(before);
    }
    match (name, arity) {
        (EMPTY_LIST, 0) => return out.write_str("[]"),
        (NIL, 0) => return out.write_str("nil"),
        (RECORD, _) => due.push(Due::Mark("]")),
        (_, 0) if name.starts_with('$') => return out.write_str(name),
        (LIST, 2) => {
            due.extend([Due::Mark("]"), Due::RestOfList, Due::Value(0)]);
            return out.write_str("[");
        }
        (TUPLE, _) => due.push(Due::Mark(if arity == 1 { ",)" } else { ")" })),
        (_, 0) if name.starts_with('-') => return out.write_str(&spell_name(name)),
        _ => {
            out.write_str(&if name.starts_with('$') { name.to_owned() } else { spell_name(name) })?;
            due.push(Due::Mark(")"));
        }
    }
    for position in 0..arity {
        due.extend((position > 0).then_some(Due::Mark(",")));
        due.push(Due::Value(0));
    }
    out.write_str(if name == RECORD { "[" } else { "(" })
}
