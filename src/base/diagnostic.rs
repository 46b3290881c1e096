//! Errors, warnings and notes, and how they are drawn.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::{Deserialize, Serialize};

use super::text::printable;

/// A value, or the diagnostics that say why there is none.
pub type Result<T> = std::result::Result<T, Error>;

/// How serious a [`Diagnostic`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Severity {
    /// There is no model.
    Error,
    /// There is a model, but perhaps not of the program or data that was meant.
    Warning,
    /// Something was recognised, such as an encoding or a header row.
    Note,
}

/// A message about a program or its data. It displays with its source line and hint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    pub(crate) severity: Severity,
    message: String,
    place: Option<Box<Place>>,
    hint: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Place {
    file: String,
    line: usize,
    excerpt: Option<(String, Range<usize>)>,
}

/// Longer lines are cut, or named by number alone.
const MAX_EXCERPT: usize = 2000;

impl Diagnostic {
    fn new(severity: Severity, message: impl Into<String>) -> Self {
        Self { severity, message: printable(&message.into()).into_owned(), place: None, hint: None }
    }

    pub(crate) fn error(message: impl Into<String>) -> Self {
        Self::new(Severity::Error, message)
    }

    pub(crate) fn warning(message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, message)
    }

    pub(crate) fn note(message: impl Into<String>) -> Self {
        Self::new(Severity::Note, message)
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(printable(&hint.into()).into_owned());
        self
    }

    /// Adds to the hint.
    pub(crate) fn further_hint(self, more: &str) -> Self {
        let whole = self.hint.as_ref().map_or(more.to_owned(), |hint| format!("{hint}; {more}"));
        self.hint(whole)
    }

    pub(crate) fn on_line(mut self, file: &str, line: usize) -> Self {
        self.place = Some(Box::new(Place { file: file.to_owned(), line, excerpt: None }));
        self
    }

    /// Points at the bytes `marked` of `text`, which is line `line` of `file`.
    pub(crate) fn showing(mut self, file: &str, line: usize, text: &str, marked: Range<usize>) -> Self {
        let text = text.trim_end_matches(['\r', '\n']);
        let shown = &text[..text.floor_char_boundary(MAX_EXCERPT)];
        let excerpt = (marked.start <= MAX_EXCERPT).then(|| {
            let position = |at: usize| printable(&shown[..shown.floor_char_boundary(at)]).len();
            (printable(shown).into_owned(), position(marked.start)..position(marked.end))
        });
        self.place = Some(Box::new(Place { file: file.to_owned(), line, excerpt }));
        self
    }

    pub(crate) fn into_error(self) -> Self {
        Self { severity: Severity::Error, ..self }
    }

    /// How serious this is.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The cause, without its place or hint.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The file and the line, counted from 1, where there is one.
    pub fn location(&self) -> Option<(&str, usize)> {
        self.place.as_ref().map(|place| (place.file.as_str(), place.line))
    }

    /// The place, cause and hint on one line.
    pub(crate) fn summary(&self) -> String {
        let place = self.location().map(|(file, line)| format!("{}:{line}: ", printable(file))).unwrap_or_default();
        let hint = self.hint.as_ref().map(|hint| format!(" ({hint})")).unwrap_or_default();
        format!("{place}{}{hint}", self.message)
    }

    pub(crate) fn render(&self, colour: bool) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
            Severity::Note => Level::NOTE,
        };
        let mut group = Group::with_title(level.primary_title(&self.message));
        if let Some(place) = &self.place {
            group = match &place.excerpt {
                Some((text, marked)) if !text.is_empty() => group.element(
                    Snippet::source(text)
                        .path(printable(&place.file))
                        .line_start(place.line)
                        .annotation(AnnotationKind::Primary.span(marked.clone())),
                ),
                _ => group.element(Origin::path(printable(&place.file)).line(place.line)),
            };
        }
        if let Some(hint) = &self.hint {
            group = group.element(Level::HELP.message(hint));
        }
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

/// Whose fault an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A bad program or bad data.
    Input,
    /// Options that make no sense.
    Usage,
    /// The run failed: a limit, a full disk, a lost peer or an interruption.
    Failed,
}

/// Why there is no result, as one or more diagnostics.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    diagnostics: Vec<Diagnostic>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, diagnostics: Vec<Diagnostic>) -> Self {
        Self { kind, diagnostics }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Diagnostic::error(message).into()
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, vec![Diagnostic::error(message)])
    }

    pub(crate) fn failed(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Failed, vec![Diagnostic::error(message)])
    }

    pub(crate) fn unreadable(path: &Path, cause: impl fmt::Display) -> Self {
        Self::input(format!("cannot read {}: {cause}", path.display()))
    }

    pub(crate) fn unwritable(path: &Path, cause: impl fmt::Display) -> Self {
        Self::failed(format!("cannot write {}: {cause}", path.display()))
    }

    /// Whose fault this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Everything that was found wrong.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// For an error whose lines were counted from the middle of a file.
    pub(crate) fn moved_down(mut self, lines: usize) -> Self {
        for place in self.diagnostics.iter_mut().flat_map(|diagnostic| &mut diagnostic.place) {
            place.line += lines;
        }
        self
    }

    /// The first diagnostic on one line.
    pub(crate) fn summary(&self) -> String {
        self.diagnostics.first().map(Diagnostic::summary).unwrap_or_default()
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::new(ErrorKind::Input, vec![diagnostic])
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rendered: Vec<String> = self.diagnostics.iter().map(Diagnostic::to_string).collect();
        f.write_str(&rendered.join("\n"))
    }
}

impl std::error::Error for Error {}

/// An error if anything was found.
pub fn refuse(errors: Vec<Diagnostic>) -> Result<()> {
    if errors.is_empty() { Ok(()) } else { Err(Error::new(ErrorKind::Input, errors)) }
}

/// "1 field", "2 fields".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
