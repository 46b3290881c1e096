//! Text to tokens. What is no token is kept as a stray one, since the preprocessor may yet drop it.

use std::sync::Arc;

use crate::base::{Diagnostic, Source, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Word,
    Number,
    Quoted,
    Symbol,
    Stray,
    End,
}

/// Where something stands. What a macro gave stands where the macro was used.
#[derive(Clone, Debug)]
pub struct Place {
    pub source: Arc<Source>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub class: Class,
    pub text: Arc<str>,
    pub place: Place,
    pub starts_line: bool,
    pub follows_space: bool,
}

impl Place {
    pub fn error(&self, problem: impl Into<String>) -> Diagnostic {
        self.source.place(self.span, Diagnostic::error(problem.into()))
    }

    /// Another span of the same statement.
    pub fn at(&self, span: Span) -> Self {
        Self { source: Arc::clone(&self.source), span }
    }
}

const LONG_SYMBOLS: [&str; 12] = ["...", ":-", "<:", "<=", ">=", "!=", "==", "&&", "||", "##", "<<", ">>"];

fn is_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '?')
}

/// The length of the white space or comment that `text` starts with.
fn blank(text: &str) -> Option<usize> {
    if text.starts_with("//") {
        return Some(text.find('\n').unwrap_or(text.len()));
    }
    if let Some(comment) = text.strip_prefix("/*") {
        return comment.find("*/").map(|length| length + 4);
    }
    let joined = ["\\\n", "\\\r\n"].into_iter().find(|join| text.starts_with(join)).map(str::len);
    joined.or(text.chars().next().filter(|first| first.is_whitespace()).map(char::len_utf8))
}

fn number_length(text: &str) -> usize {
    let word = |text: &str| text.find(|character| !is_word(character)).unwrap_or(text.len());
    let mut length = word(text);
    while text[length..].strip_prefix('.').is_some_and(|rest| rest.starts_with(|next: char| next.is_ascii_digit())) {
        length += 1 + word(&text[length + 1..]);
    }
    length
}

fn quoted_length(text: &str) -> Option<usize> {
    let mut bytes = text.bytes().enumerate().skip(1);
    loop {
        match bytes.next()? {
            (at, b'"') => return Some(at + 1),
            (_, b'\n') => return None,
            (_, b'\\') => _ = bytes.next(),
            _ => {}
        }
    }
}

/// The class and length of the token that `text` starts with.
pub fn classify(text: &str) -> (Class, usize) {
    match text.chars().next() {
        None => (Class::End, 0),
        Some('0'..='9') => (Class::Number, number_length(text)),
        Some(first) if is_word(first) => {
            (Class::Word, text.find(|character| !is_word(character)).unwrap_or(text.len()))
        }
        Some('"') => quoted_length(text).map_or((Class::Stray, 1), |length| (Class::Quoted, length)),
        Some(_) if text.starts_with("/*") => (Class::Stray, text.len()),
        Some(first) if first.is_ascii_punctuation() => (
            Class::Symbol,
            LONG_SYMBOLS.iter().find(|symbol| text.starts_with(**symbol)).map_or(1, |symbol| symbol.len()),
        ),
        Some(first) => (Class::Stray, first.len_utf8()),
    }
}

/// The last is a [`Class::End`].
pub fn tokens(source: &Arc<Source>) -> Vec<Token> {
    let mut tokens: Vec<Token> = Vec::new();
    let mut at = 0;
    while tokens.last().is_none_or(|last| last.class != Class::End) {
        let before = at;
        let mut starts_line = at == 0;
        while let Some(length) = blank(&source.text[at..]) {
            starts_line |= source.text[at..].starts_with('\n');
            at += length;
        }
        let (class, length) = classify(&source.text[at..]);
        let span = Span { start: at, end: at + length };
        let place = Place { source: Arc::clone(source), span };
        let starts_line = starts_line || class == Class::End;
        tokens.push(Token { class, text: source.slice(span).into(), place, starts_line, follows_space: at > before });
        at += length;
    }
    tokens
}
