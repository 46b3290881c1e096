//! Whose spellings a program is read in.

use std::path::PathBuf;

use crate::base::Notation;

/// The language that a program was written for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Dialect {
    /// Both clingo's and Prolog's spellings, and an error where they differ
    #[default]
    Tertium,
    /// As clingo reads it
    Clingo,
    /// As XSB and SWI-Prolog read it
    Prolog,
    /// As Soufflé reads it
    Souffle,
}

/// How a program is read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Syntax {
    /// Without one, a program with a `.decl` is Soufflé's, and any other is Tertium's.
    pub dialect: Option<Dialect>,
    /// Macros and their texts, for the preprocessor of Soufflé programs.
    pub defines: Vec<(String, String)>,
    /// Where that preprocessor looks for included files.
    pub include_directories: Vec<PathBuf>,
}

impl Dialect {
    pub(crate) fn notation(self) -> Notation {
        if self == Self::Souffle { Notation::Souffle } else { Notation::Native }
    }
}
