//! A checked program, and what can be asked of it.

use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use super::{Live, Model, Options, Seat, Session};
use crate::analysis::constant::{Constants, evaluate, read_term};
use crate::analysis::{Checked, check};
use crate::base::{Atom, Datum, Diagnostic, Error, Fact, Result, Source, Value, apart};
use crate::explain::{Cutoff, Explanation};
use crate::input::Facts;
use crate::syntax::{Dialect, Syntax, parse_atom, read_source};

/// Rules that have been parsed and found safe. One program can serve many runs.
#[derive(Clone, Debug)]
pub struct Program {
    pub(crate) checked: Arc<Checked>,
}

impl Program {
    /// Parses `text`. The paths of `#include` and `#input` are relative to the working directory.
    ///
    /// ```
    /// let error = tertium::Program::parse("win(X) :- not win(Y).").unwrap_err();
    /// assert!(error.to_string().contains("the variable `X` is not bound"));
    /// ```
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_with(text, &[])
    }

    /// Parses `text`, with `constants` in place of its `#const`s of the same names.
    pub fn parse_with(text: &str, constants: &[(&str, Value)]) -> Result<Self> {
        Self::parse_in(&Syntax::default(), text, constants)
    }

    /// The same, in a dialect of one's choice.
    pub fn parse_in(syntax: &Syntax, text: &str, constants: &[(&str, Value)]) -> Result<Self> {
        Self::of_sources(vec![Source::new("<program>", text)], syntax, given(constants), Vec::new())
    }

    /// Reads the files at `paths` as one program, with `constants` as for [`Program::parse_with`].
    pub fn read(paths: &[impl AsRef<Path>], constants: &[(&str, Value)]) -> Result<Self> {
        Self::read_in(&Syntax::default(), paths, constants)
    }

    /// The same, in a dialect of one's choice.
    pub fn read_in(syntax: &Syntax, paths: &[impl AsRef<Path>], constants: &[(&str, Value)]) -> Result<Self> {
        let mut notes = Vec::new();
        let sources =
            paths.iter().map(|path| read_source(path.as_ref(), &mut notes)).collect::<std::result::Result<_, _>>()?;
        Self::of_sources(sources, syntax, given(constants), notes)
    }

    pub(crate) fn of_sources(
        sources: Vec<Arc<Source>>,
        syntax: &Syntax,
        constants: Constants,
        notes: Vec<Diagnostic>,
    ) -> Result<Self> {
        let given = Fact { predicate: "#const".to_owned(), arguments: constants.values().cloned().collect() };
        if !given.is_valid() {
            return Err(given.invalid());
        }
        let checked = apart(|| check(sources.clone(), syntax, &constants, notes.clone()));
        let checked = checked.map_err(|error| suggest_dialect(error, &sources, syntax, &constants))?;
        Ok(Self { checked: Arc::new(checked) })
    }

    /// Computes the well-founded model of the shown predicates.
    pub fn solve(&self, facts: &Facts, options: &Options) -> Result<Model> {
        let session = Session::start(options, &Arc::default(), Seat::guest())?;
        session.guard(|| session.solve(&self.checked, facts, &options.selection(&self.checked)?, true))
    }

    /// Computes the model, and keeps it current as facts are added and removed.
    pub fn watch(&self, facts: &Facts, options: &Options) -> Result<Live> {
        Live::start(
            Session::start(options, &Arc::default(), Seat::guest())?,
            &self.checked,
            facts,
            &options.selection(&self.checked)?,
        )
    }

    /// Explains why `atom` is true, undefined or false.
    ///
    /// ```
    /// use tertium::{Cutoff, Facts, Options, Program};
    ///
    /// let program = Program::parse("p :- not q.  q :- not p.")?;
    /// let why = program.explain(&"p".parse()?, &Facts::new(), &Options::default(), Cutoff::default())?;
    /// assert!(why.to_string().contains("loop through negation: p -> not q -> not p"));
    /// # Ok::<(), tertium::Error>(())
    /// ```
    pub fn explain(&self, atom: &Atom, facts: &Facts, options: &Options, cutoff: Cutoff) -> Result<Explanation> {
        self.explain_fact(&atom.to_fact(), facts, options, cutoff)
    }

    /// The same, for an atom that may have compound terms.
    pub fn explain_fact(&self, atom: &Fact, facts: &Facts, options: &Options, cutoff: Cutoff) -> Result<Explanation> {
        let session = Session::start(options, &Arc::default(), Seat::guest())?;
        session.guard(|| session.explain(&self.checked, facts, atom, cutoff))
    }
}

/// Names the dialects that would accept a program which was read in the default one.
fn suggest_dialect(error: Error, sources: &[Arc<Source>], syntax: &Syntax, constants: &Constants) -> Error {
    if syntax.dialect.is_some() || error.to_string().contains("--dialect") {
        return error;
    }
    let accepts = |(dialect, _): &(Dialect, &str)| {
        check(sources.to_vec(), &Syntax { dialect: Some(*dialect), ..syntax.clone() }, constants, Vec::new()).is_ok()
    };
    let others = [(Dialect::Clingo, "--dialect clingo"), (Dialect::Prolog, "--dialect prolog")];
    let flags: Vec<&str> = others.into_iter().filter(accepts).map(|(_, flag)| flag).collect();
    if flags.is_empty() {
        return error;
    }
    let mut diagnostics = error.diagnostics().to_vec();
    diagnostics[0] = diagnostics[0].clone().further_hint(&format!("with {} it is accepted", flags.join(" or ")));
    Error::new(error.kind(), diagnostics)
}

fn given(constants: &[(&str, Value)]) -> Constants {
    constants.iter().map(|(name, value)| ((*name).to_owned(), value.clone().into())).collect()
}

impl Program {
    /// Reads one ground atom in the program's own dialect.
    pub fn parse_atom(&self, text: &str) -> Result<Fact> {
        Fact::read(&Source::new("<atom>", text), self.checked.dialect, &Constants::default(), &mut Vec::new())
    }
}

impl Fact {
    /// Reads `source` as one ground atom, whose names may be among `constants`.
    pub(crate) fn read(
        source: &Source,
        dialect: Dialect,
        constants: &Constants,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self> {
        let atom = parse_atom(source, dialect, warnings)?;
        let arguments =
            atom.arguments.iter().map(|term| evaluate(term, constants, source).map(|value| value.canonical()));
        Ok(Self { arguments: arguments.collect::<std::result::Result<_, _>>()?, predicate: atom.name })
    }
}

impl FromStr for Fact {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::read(&Source::new("<atom>", text), Dialect::Tertium, &Constants::default(), &mut Vec::new())
    }
}

impl FromStr for Atom {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let fact: Fact = text.parse()?;
        if fact.arguments.iter().any(|argument| matches!(argument, Datum::Compound(_))) {
            return Err(Error::input(format!("`{fact}` has a compound term, so it is a `Fact` and no `Atom`")));
        }
        Ok(fact.to_atom())
    }
}

impl FromStr for Datum {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(read_term(text)?)
    }
}
