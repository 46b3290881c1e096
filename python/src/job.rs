//! A program with its facts and options, which can be solved, watched or explained.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tertium::{Cutoff, DecimalMark, Dialect, Facts, Header, Options, Program, Quoting, Strategy, Syntax, Truth, Value};

use crate::arrow_in::ArrowSource;
use crate::convert::{atom, exception, interruptible, value};
use crate::results::{Live, Model, renderings};
use crate::rows_in::PlainRows;

/// Read from the attributes of `tertium._settings.Settings`.
#[derive(FromPyObject)]
struct Settings<'py> {
    constants: BTreeMap<String, Bound<'py, PyAny>>,
    dialect: Option<String>,
    defines: BTreeMap<String, String>,
    include_dirs: Vec<PathBuf>,
    show: Vec<String>,
    query: Option<String>,
    workers: Option<usize>,
    strategy: String,
    strict: bool,
    memory_limit: Option<usize>,
    spill_dir: Option<PathBuf>,
    timeout: Option<f64>,
    header: Option<bool>,
    separator: Option<char>,
    quoting: String,
    decimal: Option<char>,
    encoding: Option<String>,
    skip_lines: usize,
    skip_nulls: bool,
}

impl Settings<'_> {
    fn syntax(&self) -> PyResult<Syntax> {
        let mut syntax = Syntax::default();
        syntax.dialect = match self.dialect.as_deref() {
            None => None,
            Some("tertium") => Some(Dialect::Tertium),
            Some("clingo") => Some(Dialect::Clingo),
            Some("prolog") => Some(Dialect::Prolog),
            Some("souffle") => Some(Dialect::Souffle),
            Some(_) => return Err(PyValueError::new_err("dialect must be 'tertium', 'clingo', 'prolog' or 'souffle'")),
        };
        syntax.defines = self.defines.clone().into_iter().collect();
        syntax.include_directories = self.include_dirs.clone();
        Ok(syntax)
    }

    fn options(&self) -> PyResult<Options> {
        let bad = |name: &str, expected: &str| PyValueError::new_err(format!("{name} must be {expected}"));
        let mut options = Options::default();
        options.strategy = match self.strategy.as_str() {
            "auto" => Strategy::Auto,
            "nested" => Strategy::Nested,
            "naive" => Strategy::Naive,
            _ => return Err(bad("strategy", "'auto', 'nested' or 'naive'")),
        };
        options.timeout = self
            .timeout
            .map(Duration::try_from_secs_f64)
            .transpose()
            .map_err(|_| bad("timeout", "a number of seconds"))?;
        options.workers = self.workers;
        options.show = self.show.clone();
        options.query = self.query.clone();
        options.strict = self.strict;
        options.memory_limit = self.memory_limit;
        options.spill_directory = self.spill_dir.clone();
        let reading = &mut options.reading;
        reading.header =
            self.header.map_or(Header::Auto, |has_header| if has_header { Header::Yes } else { Header::No });
        reading.separator =
            self.separator.map(u8::try_from).transpose().map_err(|_| bad("separator", "an ASCII character"))?;
        reading.quoting = match self.quoting.as_str() {
            "standard" => Quoting::Standard,
            "none" => Quoting::None,
            _ => return Err(bad("quoting", "'standard' or 'none'")),
        };
        reading.decimal = match self.decimal {
            None => None,
            Some('.') => Some(DecimalMark::Point),
            Some(',') => Some(DecimalMark::Comma),
            Some(_) => return Err(bad("decimal", "'.' or ','")),
        };
        reading.encoding = self.encoding.clone();
        reading.skip_lines = self.skip_lines;
        reading.skip_nulls = self.skip_nulls;
        Ok(options)
    }
}

#[pyclass(module = "tertium._native")]
pub struct Job {
    program: Program,
    facts: Facts,
    options: Options,
}

impl Job {
    /// The options for one run, and the flag that ends it.
    fn interruptible_options(&self) -> (Options, Arc<AtomicBool>) {
        let mut options = self.options.clone();
        let interrupt = Arc::new(AtomicBool::new(false));
        options.interrupt = Some(Arc::clone(&interrupt));
        (options, interrupt)
    }
}

#[pymethods]
impl Job {
    /// The program is `text` if there is one, and else the files at `paths`.
    #[new]
    fn new(py: Python<'_>, text: Option<String>, paths: Vec<PathBuf>, settings: Settings<'_>) -> PyResult<Self> {
        let constants = settings.constants.iter().map(|(name, given)| Ok((name.as_str(), value(given)?)));
        let constants: Vec<(&str, Value)> = constants.collect::<PyResult<_>>()?;
        let syntax = settings.syntax()?;
        let program = py.detach(|| {
            text.map_or_else(
                || Program::read_in(&syntax, &paths, &constants),
                |text| Program::parse_in(&syntax, &text, &constants),
            )
        });
        Ok(Self { program: program.map_err(exception)?, facts: Facts::new(), options: settings.options()? })
    }

    fn add_rows(&mut self, predicate: &str, rows: &Bound<'_, PyAny>, are_true: bool) -> PyResult<()> {
        let mut arity = None;
        let mut plain = PlainRows::default();
        for (number, row) in rows.try_iter()?.enumerate() {
            if number % 1024 == 0 {
                rows.py().check_signals()?;
            }
            let row = row?;
            if are_true && plain.push(&row, arity.unwrap_or(0))? {
                continue;
            }
            let atom = atom(predicate, &row)?;
            let own = atom.arguments.len();
            let first = *arity.get_or_insert(atom.arguments.len());
            if own != first {
                return Err(PyValueError::new_err(format!(
                    "row {number} of `{predicate}` has {own} values, but the first has {first}"
                )));
            }
            self.facts.add(&atom, if are_true { Truth::True } else { Truth::Undefined });
        }
        match arity {
            None => _ = self.facts.declare(predicate),
            Some(arity) if plain.count > 0 => _ = self.facts.source(predicate, arity, plain),
            Some(_) => {}
        }
        Ok(())
    }

    fn add_table(&mut self, predicate: &str, stream: &Bound<'_, PyCapsule>) -> PyResult<()> {
        let source = ArrowSource::new(stream, self.options.reading.skip_nulls)?;
        self.facts.source(predicate, source.arity, source);
        Ok(())
    }

    fn add_file(&mut self, predicate: &str, path: PathBuf) {
        self.facts.file(predicate, path);
    }

    fn add_directory(&mut self, path: PathBuf) {
        self.facts.directory(path);
    }

    fn solve(&self, py: Python<'_>) -> PyResult<Model> {
        let (options, interrupt) = self.interruptible_options();
        interruptible(py, &interrupt, || self.program.solve(&self.facts, &options)).map(Model)
    }

    fn watch(&self, py: Python<'_>) -> PyResult<Live> {
        let (options, interrupt) = self.interruptible_options();
        let live = interruptible(py, &interrupt, || self.program.watch(&self.facts, &options))?;
        Ok(Live { live: Mutex::new(live), interrupt })
    }

    /// The atom's value, and its explanation as text, JSON and Graphviz. Without a `row`, `predicate` is the whole atom.
    fn explain(
        &self,
        py: Python<'_>,
        predicate: &str,
        row: Option<&Bound<'_, PyAny>>,
        depth: Option<usize>,
        siblings: Option<usize>,
    ) -> PyResult<[String; 4]> {
        let atom =
            row.map_or_else(|| self.program.parse_atom(predicate).map_err(exception), |row| atom(predicate, row))?;
        let (options, interrupt) = self.interruptible_options();
        let cutoff = Cutoff { depth, siblings: siblings.unwrap_or(Cutoff::default().siblings) };
        interruptible(py, &interrupt, || {
            self.program.explain_fact(&atom, &self.facts, &options, cutoff).map(|why| renderings(&why))
        })
    }
}
