//! Where a run's facts come from, and how files are to be read.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::base::value::ValueRef;
use crate::base::{Atom, Fact, Number, Signature, Truth};
use crate::rows::Staged;

/// The facts of a run, beside those in the program: atoms, files, directories and tables.
///
/// Nothing is read until the run starts, and the same facts can serve many runs.
///
/// ```
/// use tertium::{Atom, Facts};
///
/// let mut facts = Facts::new();
/// facts.insert(&Atom::new("move", [1, 2])).insert_undefined(&Atom::new("move", [2, 3]));
/// facts.file("rating", "ratings.csv.gz").directory("facts");
/// ```
#[derive(Clone, Default)]
pub struct Facts {
    pub(super) atoms: BTreeMap<(Signature, Truth), Staged>,
    /// The first atom that was not a value.
    pub(super) invalid: Option<Fact>,
    pub(super) declared: Vec<String>,
    pub(super) sources: Vec<(Signature, Arc<dyn FactSource>)>,
    pub(crate) files: Vec<(Option<String>, PathBuf)>,
    pub(crate) directories: Vec<PathBuf>,
}

impl Facts {
    /// No facts.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a true fact.
    pub fn insert(&mut self, atom: &Atom) -> &mut Self {
        self.add(&atom.to_fact(), Truth::True)
    }

    /// Adds an undefined fact.
    pub fn insert_undefined(&mut self, atom: &Atom) -> &mut Self {
        self.add(&atom.to_fact(), Truth::Undefined)
    }

    /// Adds a fact that may have compound terms. With [`Truth::False`] it adds nothing.
    pub fn add(&mut self, atom: &Fact, truth: Truth) -> &mut Self {
        if truth == Truth::False {
            return self;
        }
        if atom.is_valid() {
            self.atoms
                .entry((atom.signature(), truth))
                .or_default()
                .push_row(atom.arguments.iter().map(|value| value.as_ref()));
        } else {
            self.invalid.get_or_insert_with(|| atom.clone());
        }
        self
    }

    pub(super) fn has_in_memory(&self, predicate: &str) -> bool {
        let mut signatures = self.atoms.keys().map(|(own, _)| own).chain(self.sources.iter().map(|(own, _)| own));
        signatures.any(|signature| signature.name == predicate) || self.declared.iter().any(|name| name == predicate)
    }

    /// Says that `predicate` is meant to have no facts unless some are added, so it gets no warning.
    pub fn declare(&mut self, predicate: &str) -> &mut Self {
        self.declared.push(predicate.to_owned());
        self
    }

    /// Adds a file, or a folder of files, with the facts of `predicate`, as `-i` does.
    pub fn file(&mut self, predicate: &str, path: impl Into<PathBuf>) -> &mut Self {
        self.files.push((Some(predicate.to_owned()), path.into()));
        self
    }

    /// Adds a directory whose files are named after their predicates, as `-F` does.
    pub fn directory(&mut self, path: impl Into<PathBuf>) -> &mut Self {
        self.directories.push(path.into());
        self
    }

    /// Adds a table in memory, which all workers read at once.
    pub fn source(&mut self, predicate: &str, arity: usize, source: impl FactSource + 'static) -> &mut Self {
        self.sources.push((Signature::new(predicate, arity), Arc::new(source)));
        self
    }
}

/// A table in memory, in parts that can be read independently.
pub trait FactSource: Send + Sync {
    /// The number of parts. Some tens of thousands of rows make a good part.
    fn parts(&self) -> usize;

    /// Writes the values of a part, row after row, or says what is wrong with them.
    fn read(&self, part: usize, rows: &mut RowWriter) -> Result<(), String>;
}

/// Takes the values of a [`FactSource`], without allocating for each.
#[derive(Clone, Default)]
pub struct RowWriter {
    pub(super) staged: Staged,
    pub(super) invalid: Option<f64>,
}

impl RowWriter {
    /// Appends an integer.
    #[inline]
    pub fn integer(&mut self, integer: i64) {
        self.staged.push(ValueRef::Number(Number::Integer(integer)));
    }

    /// Appends a decimal. One that is not finite fails the run.
    pub fn decimal(&mut self, decimal: f64) {
        match Number::from_f64(decimal) {
            Some(number) => self.staged.push(ValueRef::Number(number)),
            None => self.invalid = Some(decimal),
        }
    }

    /// Appends a text.
    pub fn text(&mut self, text: &str) {
        self.staged.push(ValueRef::Text(text));
    }
}

/// Whether a table's first row names its columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Header {
    /// It does
    Yes,
    /// It is data
    No,
    /// Decide from the rows below it, and say so
    #[default]
    Auto,
}

/// What separates a decimal from its fraction in a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DecimalMark {
    /// 1.5 is a number and 1,5 a text
    Point,
    /// 1,5 is a number, and 1.500 is fifteen hundred
    Comma,
}

/// Whether quotes, outer spaces and comments have a meaning in a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Quoting {
    /// As in RFC 4180
    #[default]
    Standard,
    /// Fields are taken as they stand: no quotes, trimming or comments
    None,
}

/// How files are read. Whatever is not set is recognised from each file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Whether tables have a header row.
    pub header: Header,
    /// The ASCII character between fields. A space stands for any run of white space.
    pub separator: Option<u8>,
    /// Whether fields may be quoted.
    pub quoting: Quoting,
    /// The decimal mark.
    pub decimal: Option<DecimalMark>,
    /// An encoding's label, such as `utf-8`, `utf-16le` or `latin2`.
    pub encoding: Option<String>,
    /// Lines to pass over at the top of each table.
    pub skip_lines: usize,
    /// Whether to leave out rows with a null, which are otherwise errors.
    pub skip_nulls: bool,
}
