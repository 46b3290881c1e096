//! How a run is carried out.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::analysis::{Checked, Selection};
use crate::base::{Result, Source};
use crate::input::ReadOptions;
use crate::plan::Strategy;
use crate::syntax::parse_atom;

/// How a run is carried out. The default uses every core and most of the memory.
///
/// ```
/// let mut options = tertium::Options::default();
/// options.workers = Some(2);
/// options.show = vec!["win/1".to_owned()];
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Worker threads.
    pub workers: Option<usize>,
    /// How the model is computed.
    pub strategy: Strategy,
    /// The predicates to compute, as `win` or `win/1`, in place of those that the program shows.
    pub show: Vec<String>,
    /// An atom such as `path(5,X)`. Its predicate is shown, with only the atoms that match, and only what those
    /// depend on is computed.
    pub query: Option<String>,
    /// Whether every warning is an error.
    pub strict: bool,
    /// Bytes of memory that the run may add to the process. Beyond them, rows spill to disk.
    pub memory_limit: Option<usize>,
    /// Where rows spill to, instead of the system's directory for temporary files.
    pub spill_directory: Option<PathBuf>,
    /// How long the run may take.
    pub timeout: Option<Duration>,
    /// Ends the run with an error once it is set, from any thread.
    pub interrupt: Option<Arc<AtomicBool>>,
    /// How files are read.
    pub reading: ReadOptions,
    /// The engine's thresholds, as JSON. For tests; not part of the stable interface.
    #[doc(hidden)]
    pub tuning: Option<String>,
}

/// Reads `win` or `win/1`.
fn parse_predicate(text: &str) -> (String, Option<usize>) {
    match text.rsplit_once('/').map(|(name, arity)| (name, arity.parse())) {
        Some((name, Ok(arity @ 0..=crate::base::MAX_ARITY))) => (name.to_owned(), Some(arity)),
        _ => (text.to_owned(), None),
    }
}

impl Options {
    pub(crate) fn selection(&self, program: &Checked) -> Result<Selection> {
        let mut warnings = Vec::new();
        let source = self.query.as_ref().map(|query| Source::new("--query", query));
        let query = source
            .map(|source| parse_atom(&source, program.dialect, &mut warnings).map(|atom| (atom, source)))
            .transpose()?;
        Ok(Selection {
            names: self.show.iter().map(|name| parse_predicate(name)).collect(),
            query,
            warnings,
            ..Selection::default()
        })
    }
}
