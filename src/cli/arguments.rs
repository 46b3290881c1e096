//! The flags that several commands share.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytesize::ByteSize;
use clap::Args;

use super::Console;
use crate::analysis::Selection;
use crate::api::{Options, Program, Seat, Session};
use crate::base::{Datum, Number, Result, Source};
use crate::input::{DecimalMark, Facts, Header, Quoting, ReadOptions};
use crate::plan::Strategy;
use crate::syntax::{Dialect, Syntax, read_source, unquote};

// A program and its facts. A doc comment on flattened arguments would replace the description of each command.
#[derive(Args, Clone, Debug)]
pub struct Inputs {
    /// Files of rules; - is standard input
    #[arg(required = true, value_name = "PROGRAM")]
    pub programs: Vec<PathBuf>,
    /// A directory of facts, each file named after its predicate
    #[arg(short = 'F', long = "facts", value_name = "DIR")]
    directories: Vec<PathBuf>,
    /// A file or folder with the facts of one predicate
    #[arg(short, long = "input", value_name = "PRED=PATH", value_parser = parse_input)]
    inputs: Vec<(Option<String>, PathBuf)>,
    /// Set a constant, in place of its #const
    #[arg(short, long = "const", value_name = "NAME=VALUE", value_parser = parse_constant)]
    constants: Vec<(String, Datum)>,
    /// The language that the program was written for [default: souffle with a .decl, and else tertium]
    #[arg(long, value_enum, value_name = "NAME")]
    dialect: Option<Dialect>,
    /// Define a macro for a Soufflé program
    #[arg(long = "define", value_name = "NAME=VALUE", value_parser = parse_define)]
    defines: Vec<(String, String)>,
    /// A directory in which a Soufflé program's includes are looked for
    #[arg(short = 'I', long = "include-dir", value_name = "DIR")]
    include_directories: Vec<PathBuf>,
    /// Make every warning an error
    #[arg(long)]
    strict: bool,
    /// Print lines of progress, also where standard error is not a terminal
    #[arg(long)]
    progress: bool,
    /// Worker threads in each process [default: the cores available, if the memory limit allows]
    #[arg(short = 'j', long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), help_heading = "Evaluation")]
    pub workers: Option<u16>,
    /// How the model is computed
    #[arg(long, value_enum, default_value_t, help_heading = "Evaluation")]
    strategy: Strategy,
    /// Memory for each process, such as 512MiB or 20G; beyond it rows spill [default: most of what is available]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Evaluation")]
    pub memory_limit: Option<usize>,
    /// Where rows spill to [default: $TMPDIR, or /var/tmp]
    #[arg(long, value_name = "DIR", help_heading = "Evaluation")]
    spill_dir: Option<PathBuf>,
    /// Stop after this long, in seconds or as 90s, 15m or 2h
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = "Evaluation")]
    timeout: Option<Duration>,
    /// Whether the first row of a table names its columns
    #[arg(long, value_enum, default_value_t, help_heading = "Reading tables")]
    header: Header,
    /// The character between fields, or `tab` or `space` [default: recognised]
    #[arg(long, value_name = "CHAR", value_parser = parse_separator, help_heading = "Reading tables")]
    separator: Option<u8>,
    /// Whether quotes, outer spaces and comments have a meaning
    #[arg(long, value_enum, default_value_t, help_heading = "Reading tables")]
    quoting: Quoting,
    /// The decimal mark [default: recognised]
    #[arg(long, value_enum, value_name = "MARK", help_heading = "Reading tables")]
    decimal: Option<DecimalMark>,
    /// The encoding of data files, such as utf-8, utf-16le or latin2 [default: recognised]
    #[arg(long, value_name = "LABEL", help_heading = "Reading tables")]
    encoding: Option<String>,
    /// Lines to pass over at the top of each table
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Reading tables")]
    skip_lines: usize,
    /// Leave out Parquet and JSON rows that have a null
    #[arg(long, help_heading = "Reading tables")]
    skip_nulls: bool,
}

// Which predicates are computed.
#[derive(Args, Clone, Debug)]
pub struct Shown {
    /// Show this predicate, as `win` or `win/1`, in place of the program's #show
    #[arg(long, value_name = "PRED")]
    show: Vec<String>,
    /// Show only the atoms that match, such as 'win(X)'; without variables, print one word
    #[arg(long, value_name = "ATOM")]
    query: Option<String>,
}

impl Shown {
    pub fn selection(&self, program: &Program) -> Result<Selection> {
        Options { show: self.show.clone(), query: self.query.clone(), ..Options::default() }.selection(&program.checked)
    }
}

impl Inputs {
    /// Starts a session on one process, and reads the program under its limits.
    pub fn start(&self, console: &Console) -> Result<(Program, Session)> {
        let mut session = Session::start(&self.options(console), &console.control, Seat::ALONE)?;
        Ok((self.program(None, &mut session)?, session))
    }

    /// Checks the `given` sources, or else those that the arguments name.
    pub fn program(&self, given: Option<Vec<Arc<Source>>>, session: &mut Session) -> Result<Program> {
        session.control().set_activity("reading the program".to_owned());
        let mut notes = Vec::new();
        let sources = match given {
            Some(sources) => sources,
            None => {
                self.programs.iter().map(|path| read_source(path, &mut notes)).collect::<std::result::Result<_, _>>()?
            }
        };
        let syntax = self.syntax();
        let program = Program::of_sources(sources, &syntax, self.constants.iter().cloned().collect(), notes)?;
        session.program_memory.resize(program.checked.sources.iter().map(|source| source.text.len()).sum());
        Ok(program)
    }

    pub fn syntax(&self) -> Syntax {
        Syntax {
            dialect: self.dialect,
            defines: self.defines.clone(),
            include_directories: self.include_directories.clone(),
        }
    }

    pub fn facts(&self) -> Facts {
        let mut facts = Facts::new();
        facts.files = self.inputs.clone();
        facts.directories = self.directories.clone();
        facts
    }

    pub fn named_facts(&self) -> String {
        format!("{:?}", (&self.directories, &self.inputs))
    }

    pub fn reads_stdin(&self) -> bool {
        self.programs.iter().chain(self.inputs.iter().map(|(_, path)| path)).any(|path| path.as_os_str() == "-")
    }

    pub fn options(&self, console: &Console) -> Options {
        console.is_strict.store(self.strict, Relaxed);
        console.logs_progress.store(self.progress, Relaxed);
        let Self { header, separator, quoting, decimal, skip_lines, skip_nulls, .. } = *self;
        Options {
            workers: self.workers.map(usize::from),
            strategy: self.strategy,
            strict: self.strict,
            memory_limit: self.memory_limit,
            spill_directory: self.spill_dir.clone(),
            timeout: self.timeout,
            reading: ReadOptions {
                header,
                separator,
                quoting,
                decimal,
                encoding: self.encoding.clone(),
                skip_lines,
                skip_nulls,
            },
            tuning: std::env::var("TERTIUM_TUNING").ok(),
            ..Options::default()
        }
    }
}

type Parsed<T> = std::result::Result<T, String>;

fn parse_input(text: &str) -> Parsed<(Option<String>, PathBuf)> {
    match text.split_once('=') {
        Some((predicate, path)) if !predicate.is_empty() && !path.is_empty() && !predicate.contains('/') => {
            Ok((Some(predicate.to_owned()), path.into()))
        }
        _ if std::path::Path::new(text).exists() => Ok((None, text.into())),
        _ => Err("expected a predicate and a path, such as move=moves.csv".to_owned()),
    }
}

/// A value in quotes is a text, and so is one that is not spelled as a number.
fn parse_constant(text: &str) -> Parsed<(String, Datum)> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected a name and a value, such as n=10")?;
    let value = match value.starts_with(['"', '\'']).then(|| unquote(value)) {
        Some(Ok((text, length))) if length == value.len() => Datum::Text(text),
        Some(_) => return Err("the quotes do not match".to_owned()),
        None => match Number::parse(value) {
            Some(number) => Datum::written(number, value.contains(['.', 'e', 'E'])),
            None => Datum::Text(value.to_owned()),
        },
    };
    Ok((name.trim().to_owned(), value))
}

fn parse_define(text: &str) -> Parsed<(String, String)> {
    let (name, value) = text.split_once('=').unwrap_or((text, "1"));
    if name.is_empty() {
        Err("expected a name and a value, such as DEPTH=2".to_owned())
    } else {
        Ok((name.to_owned(), value.to_owned()))
    }
}

fn parse_size(text: &str) -> Parsed<usize> {
    let size = text.parse::<ByteSize>().ok().and_then(|size| usize::try_from(size.as_u64()).ok());
    size.filter(|size| *size >= 1 << 10)
        .ok_or_else(|| "expected a size with its unit, such as 512MiB or 20G".to_owned())
}

pub fn parse_duration(text: &str) -> Parsed<Duration> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or_else(|| humantime::parse_duration(text).ok())
        .ok_or_else(|| "expected seconds, or a time such as 90s, 15m or 2h".to_owned())
}

fn parse_separator(text: &str) -> Parsed<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        [separator] if !separator.is_ascii_alphanumeric() && !b"\"\n\r-".contains(separator) => Ok(*separator),
        _ => Err("expected one punctuation character, `tab` or `space`".to_owned()),
    }
}
