//! Text to tokens.

use std::ops::Range;

use super::Dialect;
use crate::base::{Diagnostic, MAX_FIELD_BYTES, Source, Span};

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Name,
    Variable,
    Number,
    Quoted(String),
    /// `#` and a word.
    Directive,
    Symbol,
    /// The full stop after a statement, or the end of the text.
    End,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub kind: Kind,
    pub span: Span,
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 52] = [
    "(", ")", ",", "=:=", "=\\=", "\\==", "=..", "-->", "@=<", "@>=", "@<", "@>", ":-", "?-", ":~", "\\+", "\\=", "==",
    "=<", "<=", ">=", "!=", "<>", "->", "..", "//", "**", "/\\", "\\/", "<<", ">>", "=", "<", ">", "+", "-", "*", "/",
    "{", "}", "[", "]", ":", ";", "|", "!", "^", "\\", "@", "&", "?", "~",
];

pub struct Lexer<'a> {
    source: &'a Source,
    dialect: Dialect,
    at: usize,
    /// The latest `*%` that was looked for, or the end of the text.
    comment_end: usize,
    pub warnings: Vec<(Span, Diagnostic)>,
}

impl<'a> Lexer<'a> {
    pub fn new(source: &'a Source, dialect: Dialect) -> Self {
        Self { source, dialect, at: 0, comment_end: 0, warnings: Vec::new() }
    }

    fn rest(&self) -> &'a str {
        &self.source.text[self.at..]
    }

    fn error(&self, start: usize, diagnostic: Diagnostic) -> Diagnostic {
        self.source.place(Span { start, end: self.at }, diagnostic)
    }

    fn skip_while(&mut self, is_skipped: impl Fn(char) -> bool) {
        self.at = self.source.text.len() - self.rest().trim_start_matches(is_skipped).len();
    }

    fn skip_blanks(&mut self) -> Result<(), Diagnostic> {
        loop {
            self.skip_while(|character| character.is_whitespace() || character == '\u{feff}');
            let start = self.at;
            if self.dialect == Dialect::Clingo && self.rest().starts_with("%*") {
                self.skip_block_comment()?;
            } else if self.rest().starts_with('%') {
                self.skip_while(|character| character != '\n' && character != '\r');
                self.warn_of_block_comment(start);
            } else if let Some(comment) = self.rest().strip_prefix("/*") {
                let Some(length) = comment.find("*/") else {
                    self.at = self.source.text.len();
                    return Err(
                        self.error(start, Diagnostic::error("this comment never ends").hint("close it with `*/`"))
                    );
                };
                self.at += length + 4;
            } else {
                return Ok(());
            }
        }
    }

    /// Clingo's block comments nest, and a line comment within one hides its marks.
    fn skip_block_comment(&mut self) -> Result<(), Diagnostic> {
        let start = self.at;
        let mut open = 0;
        loop {
            self.skip_while(|character| character != '%' && character != '*');
            match self.rest().as_bytes() {
                [] => {
                    return Err(
                        self.error(start, Diagnostic::error("this comment never ends").hint("close it with `*%`"))
                    );
                }
                [b'%', b'*', ..] => (open, self.at) = (open + 1, self.at + 2),
                [b'*', b'%', ..] => (open, self.at) = (open - 1, self.at + 2),
                [b'%', ..] => self.skip_while(|character| character != '\n'),
                _ => self.at += 1,
            }
            if open == 0 {
                return Ok(());
            }
        }
    }

    /// To clingo, the line comment from `start` to here may be a block, which ends elsewhere.
    fn warn_of_block_comment(&mut self, start: usize) {
        let text = &self.source.text;
        if self.dialect != Dialect::Tertium || !text[start..].starts_with("%*") {
            return;
        }
        if self.comment_end < start + 2 {
            self.comment_end = text[start + 2..].find("*%").map_or(text.len(), |at| start + 2 + at);
        }
        let has_code = |part: &str| part.lines().map(str::trim).any(|line| !line.is_empty() && !line.starts_with('%'));
        let problem = if self.comment_end < self.at {
            // Marks alone are the rest of a banner.
            let rest = text[self.comment_end + 2..self.at].trim_start_matches(['*', ' ']);
            let rest = rest.strip_prefix("%*").and_then(|next| next.split_once("*%")).map_or(rest, |(_, after)| after);
            has_code(rest).then_some("this comment does not end at `*%`, but takes the rest of its line")
        } else {
            let is_closed = self.comment_end < text.len() && !text[start..].starts_with("%***");
            (is_closed && has_code(&text[self.at..self.comment_end]))
                .then_some("this comment ends with its line, not at the `*%` below")
        };
        if let Some(problem) = problem {
            let warning =
                Diagnostic::warning(problem).hint("a block comment is written `/* ... */`; or pass --dialect clingo");
            self.warnings.push((Span { start, end: self.at }, warning));
        }
    }

    /// The next token. At the end of the text it is an empty [`Kind::End`].
    pub fn next(&mut self) -> Result<Token, Diagnostic> {
        self.skip_blanks()?;
        let start = self.at;
        let rest = self.rest();
        let is_clingo = self.dialect == Dialect::Clingo;
        let is_word =
            |character: char| character.is_alphanumeric() || character == '_' || is_clingo && character == '\'';
        let kind = match rest.chars().next() {
            None => Kind::End,
            Some(first) if first.is_alphabetic() || first == '_' => {
                self.skip_while(is_word);
                let is_constant = is_clingo && rest.trim_start_matches('_').starts_with(char::is_lowercase);
                if (first.is_uppercase() || first == '_') && !is_constant { Kind::Variable } else { Kind::Name }
            }
            Some('0'..='9') => self.number()?,
            Some('"' | '\'') => match unquote(rest) {
                Ok((text, length)) => {
                    self.at += length;
                    Kind::Quoted(text)
                }
                Err(BadText { problem, marked, length }) => {
                    self.at += length;
                    return Err(self
                        .source
                        .place(Span { start: start + marked.start, end: start + marked.end }, problem));
                }
            },
            Some('#') => {
                self.at += 1;
                self.skip_while(is_word);
                Kind::Directive
            }
            Some('.') if !rest.starts_with("..") => {
                self.at += 1;
                Kind::End
            }
            Some(first) => {
                let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
                self.at += symbol.map_or(first.len_utf8(), |symbol| symbol.len());
                if symbol.is_none() {
                    return Err(self.error(start, stray(first)));
                }
                Kind::Symbol
            }
        };
        if self.at - start > MAX_FIELD_BYTES {
            return Err(self.error(start, Diagnostic::error("this text is longer than the limit of 16 MiB")));
        }
        Ok(Token { kind, span: Span { start, end: self.at } })
    }

    fn number(&mut self) -> Result<Kind, Diagnostic> {
        let start = self.at;
        for marks in [&[""][..], &["."], &["e", "E", "e-", "E-", "e+", "E+"]] {
            let has_digits = |rest: &&str| rest.starts_with(|character: char| character.is_ascii_digit());
            if let Some(digits) = marks.iter().find_map(|mark| self.rest().strip_prefix(mark).filter(has_digits)) {
                self.at = self.source.text.len() - digits.len();
                self.skip_while(|character| character.is_ascii_digit());
            }
        }
        let end = self.at;
        self.skip_while(|character| character.is_alphanumeric() || character == '_');
        if self.at > end {
            let problem = Diagnostic::error("this is neither a number nor a name");
            return Err(self.error(start, problem.hint("put a text that starts with a digit in quotes")));
        }
        Ok(Kind::Number)
    }
}

fn stray(character: char) -> Diagnostic {
    match character {
        '“' | '”' | '„' | '‘' | '’' | '«' | '»' | '`' | '´' => {
            Diagnostic::error(format!("`{character}` is a typographic quote"))
                .hint("use straight quotes, \" or '; word processors replace them")
        }
        '−' | '–' | '—' => {
            Diagnostic::error(format!("`{character}` is a typographic dash")).hint("use the minus sign `-`")
        }
        '¬' => Diagnostic::error("unexpected character `¬`").hint("negation is written `not`"),
        _ => Diagnostic::error(format!("unexpected character `{}`", character.escape_debug())),
    }
}

pub struct BadText {
    problem: Diagnostic,
    marked: Range<usize>,
    /// Bytes to skip to get past the text.
    length: usize,
}

/// Reads the quoted text that `input` starts with, and returns it with the bytes that it took.
pub fn unquote(input: &str) -> Result<(String, usize), BadText> {
    let quote = char::from(input.as_bytes()[0]);
    let mut text = String::new();
    let mut at = 1;
    let mut bad_escape = None;
    loop {
        let plain = input[at..].find([quote, '\\', '\n', '\r']).unwrap_or(input.len() - at);
        text.push_str(&input[at..at + plain]);
        at += plain;
        if let Some(escape) = input[at..].strip_prefix('\\') {
            let (character, length) = unescape(escape).unwrap_or_else(|| {
                bad_escape.get_or_insert(at..at + 1);
                ('\\', 0)
            });
            text.push(character);
            at += 1 + length;
        } else if !input[at..].starts_with(quote) {
            let problem = Diagnostic::error("this text has no closing quote").hint("write a line break as `\\n`");
            return Err(BadText { problem, marked: 0..at, length: at });
        } else if input[at + 1..].starts_with(quote) {
            text.push(quote);
            at += 2;
        } else if let Some(marked) = bad_escape {
            let problem = Diagnostic::error("unknown escape").hint("write a backslash as `\\\\`");
            return Err(BadText { problem, marked, length: at + 1 });
        } else {
            return Ok((text, at + 1));
        }
    }
}

/// The character that the text after a backslash stands for, and that text's length.
fn unescape(escape: &str) -> Option<(char, usize)> {
    let code = |digits: &str| char::from_u32(u32::from_str_radix(digits, 16).ok()?);
    match escape.chars().next()? {
        'n' => Some(('\n', 1)),
        'r' => Some(('\r', 1)),
        't' => Some(('\t', 1)),
        same @ ('\\' | '"' | '\'' | '`') => Some((same, 1)),
        'u' => Some((code(escape.get(1..5)?)?, 5)),
        'U' => Some((code(escape.get(1..9)?)?, 9)),
        'x' => {
            let end = escape.bytes().take(10).position(|byte| byte == b'\\')?;
            Some((code(&escape[1..end])?, end + 1))
        }
        _ => None,
    }
}
