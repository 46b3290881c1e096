//! Program text, and places within it.

use std::sync::Arc;

use super::Diagnostic;

/// A range of bytes in a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { start: self.start, end: last.end }
    }
}

/// A file's text, or a stretch of it that starts on `first_line`.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
    pub first_line: usize,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), text: text.into(), first_line: 1 })
    }

    pub fn line_of(&self, span: Span) -> usize {
        self.first_line + memchr::memchr_iter(b'\n', &self.text.as_bytes()[..span.start]).count()
    }

    pub fn slice(&self, span: Span) -> &str {
        &self.text[span.start..span.end]
    }

    /// Attaches `diagnostic` to `span`.
    pub fn place(&self, span: Span, diagnostic: Diagnostic) -> Diagnostic {
        let start = self.text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
        let line = self.text[start..].split('\n').next().unwrap_or_default();
        diagnostic.showing(&self.name, self.line_of(span), line, span.start - start..span.end - start)
    }
}
