//! The lines that `watch` reads: from a pipe as they come, or from a terminal with editing.

use std::io::{self, BufRead, IsTerminal, Read};

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::history::DefaultHistory;
use rustyline::validate::Validator;
use rustyline::{Config, Context, Editor, Helper};

use crate::base::{Diagnostic, Error, MAX_FIELD_BYTES, Result};

pub enum Lines {
    Piped,
    Typed(Box<Editor<Words, DefaultHistory>>),
}

/// What the tab key completes.
pub struct Words(Vec<String>);

impl Lines {
    pub fn new(words: impl Iterator<Item = String>) -> Self {
        if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
            return Self::Piped;
        }
        Editor::with_config(Config::builder().auto_add_history(true).build()).map_or(Self::Piped, |mut editor| {
            editor.set_helper(Some(Words(words.collect())));
            Self::Typed(Box::new(editor))
        })
    }

    pub fn are_typed(&self) -> bool {
        matches!(self, Self::Typed(_))
    }

    /// `None` at the end. The inner error spoils only this line.
    pub fn next(&mut self) -> Result<Option<std::result::Result<String, Diagnostic>>> {
        let unreadable = |cause: &dyn std::fmt::Display| Error::input(format!("cannot read standard input: {cause}"));
        if let Self::Typed(editor) = self {
            return match editor.readline("tertium> ") {
                Ok(line) => Ok(Some(Ok(line))),
                Err(ReadlineError::Interrupted) => Ok(Some(Ok(String::new()))),
                Err(ReadlineError::Eof) => Ok(None),
                Err(cause) => Err(unreadable(&cause)),
            };
        }
        let mut input = io::stdin().lock();
        let mut bytes = Vec::new();
        if (&mut input)
            .take(MAX_FIELD_BYTES as u64)
            .read_until(b'\n', &mut bytes)
            .map_err(|cause| unreadable(&cause))?
            == 0
        {
            return Ok(None);
        }
        if bytes.len() == MAX_FIELD_BYTES && !bytes.ends_with(b"\n") {
            input.skip_until(b'\n').map_err(|cause| unreadable(&cause))?;
            return Ok(Some(Err(Diagnostic::error("this line is longer than the limit of 16 MiB"))));
        }
        Ok(Some(String::from_utf8(bytes).map_err(|_| Diagnostic::error("this line is not UTF-8"))))
    }
}

impl Completer for Words {
    type Candidate = String;

    fn complete(&self, line: &str, end: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        let start =
            line[..end].trim_end_matches(|character: char| character.is_alphanumeric() || character == '_').len();
        Ok((start, self.0.iter().filter(|word| word.starts_with(&line[start..end])).cloned().collect()))
    }
}

impl Hinter for Words {
    type Hint = String;
}

impl Highlighter for Words {}
impl Validator for Words {}
impl Helper for Words {}
