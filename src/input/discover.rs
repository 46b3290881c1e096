//! Which files there are, what format each has and which predicate it feeds.

use std::fs;
use std::path::{Path, PathBuf};

use super::Facts;
use crate::analysis::link::Wanted;
use crate::analysis::suggest::nearest;
use crate::analysis::{Checked, Declaration};
use crate::base::{Control, Diagnostic, Error, Result, Set, Truth};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Delimited text, with the separator that its extension suggests.
    Table(u8),
    JsonLines,
    Parquet,
    /// Facts as a program writes them.
    Statements,
    NTriples,
    Turtle,
    Iccma,
    TrivialGraph,
}

impl Format {
    fn of_extension(extension: &str) -> Option<Self> {
        Some(match extension.to_ascii_lowercase().as_str() {
            "csv" => Self::Table(b','),
            "tsv" | "facts" => Self::Table(b'\t'),
            "txt" => Self::Table(b' '),
            "jsonl" | "ndjson" => Self::JsonLines,
            "parquet" => Self::Parquet,
            "lp" | "pl" | "p" | "apx" => Self::Statements,
            "nt" => Self::NTriples,
            "ttl" => Self::Turtle,
            "af" => Self::Iccma,
            "tgf" => Self::TrivialGraph,
            _ => return None,
        })
    }

    /// Whether the file's name, and not its content, says which predicate it feeds.
    pub fn is_tabular(self) -> bool {
        matches!(self, Self::Table(_) | Self::JsonLines | Self::Parquet)
    }
}

#[derive(Clone, Debug)]
pub struct DataFile {
    pub path: PathBuf,
    pub format: Format,
    pub predicate: String,
    /// Set by a name such as `p.2.csv`.
    pub arity: Option<usize>,
    pub truth: Truth,
    /// Whether the user named the file and its predicate.
    pub is_explicit: bool,
    /// Whether it is one of a pair of true and undefined files, as `-D` writes them.
    pub is_paired: bool,
    pub declaration: Option<Declaration>,
}

impl DataFile {
    /// Reads a name of the form `NAME[.ARITY][.undefined][.part-N].EXTENSION[.gz|.zst]`.
    fn of_path(path: &Path) -> (Self, bool) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut parts: Vec<&str> = name.split('.').collect();
        let mut take = |is_wanted: &dyn Fn(&str) -> bool| {
            let has_stem = parts.len() > 1;
            parts.pop_if(|part| has_stem && is_wanted(&part.to_ascii_lowercase()))
        };
        take(&|part| part == "gz" || part == "zst");
        let format = take(&|_| true).and_then(Format::of_extension);
        take(&|part| part.starts_with("part-"));
        let truth = if take(&|part| part == "undefined").is_some() { Truth::Undefined } else { Truth::True };
        let arity = take(&|part| part.parse::<u16>().is_ok()).and_then(|arity| arity.parse().ok());
        let predicate = parts.join(".");
        let stem = predicate.len() + arity.map_or(0, |arity: usize| 1 + arity.to_string().len());
        let twin =
            name.split_at_checked(stem).map(|(stem, rest)| path.with_file_name(format!("{stem}.undefined{rest}")));
        let is_paired = truth == Truth::Undefined || twin.is_some_and(|twin| twin.exists());
        let (path, is_known) = (path.to_owned(), format.is_some());
        let format = format.unwrap_or(Format::Table(b','));
        (Self { path, format, predicate, arity, truth, is_explicit: false, is_paired, declaration: None }, is_known)
    }

    pub fn is_stdin(&self) -> bool {
        self.path == Path::new("-")
    }

    pub fn name(&self) -> String {
        if self.is_stdin() { "<stdin>".to_owned() } else { self.path.display().to_string() }
    }
}

/// The paths of the files that a run reads its facts from.
pub fn data_files(program: &Checked, wanted: &Wanted, facts: &Facts, control: &Control) -> Result<Vec<PathBuf>> {
    let files = Discovery { program, wanted, control }.find(facts)?;
    Ok(files.into_iter().map(|file| file.path).collect())
}

pub struct Discovery<'a> {
    pub program: &'a Checked,
    pub wanted: &'a Wanted,
    pub control: &'a Control,
}

impl Discovery<'_> {
    pub fn find(&self, facts: &Facts) -> Result<Vec<DataFile>> {
        let mut files = Vec::new();
        for declaration in &self.program.inputs {
            files.extend(self.declared(declaration)?);
        }
        // A file that `#input` names is read that way only, even if it lies in a directory of facts.
        let taken = files
            .iter()
            .map(|file| file.path.as_path())
            .chain(self.program.sources.iter().map(|source| Path::new(&source.name)));
        let mut taken: Set<PathBuf> = taken.filter_map(|path| fs::canonicalize(path).ok()).collect();
        let declared = files.len();
        for (predicate, path) in &facts.files {
            files.extend(explicit(predicate.as_deref(), path)?);
        }
        taken
            .extend(files.iter().filter_map(|file| fs::canonicalize(&file.path).ok().filter(|_| !self.is_named(file))));
        for directory in &facts.directories {
            for path in entries(directory)? {
                if fs::canonicalize(&path).is_ok_and(|path| taken.contains(&path)) {
                    continue;
                }
                files.extend(self.in_directory(&path)?);
            }
        }
        for file in files[declared..].iter_mut().filter(|file| file.format.is_tabular()) {
            let is_for = |declaration: &&Declaration| {
                declaration.input.predicate == file.predicate && declaration.input.from.is_none()
            };
            file.declaration = self.program.inputs.iter().find(is_for).cloned();
        }
        files.retain(|file| !file.format.is_tabular() || self.is_used(file));
        if files.iter().filter(|file| file.is_stdin()).count()
            + self.program.sources.iter().filter(|source| source.name == "<stdin>").count()
            > 1
        {
            return Err(Error::usage("standard input can be read only once"));
        }
        Ok(files)
    }

    /// Whether the file's own name is that of a predicate.
    fn is_named(&self, file: &DataFile) -> bool {
        file.declaration.is_none() && self.is_known(&DataFile::of_path(&file.path).0.predicate)
    }

    fn is_known(&self, name: &str) -> bool {
        self.wanted.is_open(name) || self.wanted.named(name).next().is_some()
    }

    fn is_used(&self, file: &DataFile) -> bool {
        if !self.is_known(&file.predicate) {
            self.control.warn(feeds_nothing(&file.name(), &file.predicate, None, self.wanted));
        }
        self.is_known(&file.predicate)
    }

    fn declared(&self, declaration: &Declaration) -> Result<Vec<DataFile>> {
        let Some((directory, pattern)) = &declaration.input.from else { return Ok(Vec::new()) };
        let bad = |problem: String| {
            let problem = Diagnostic::error(problem).hint("paths are relative to the program");
            Error::from(declaration.source.place(declaration.span, problem))
        };
        let mut paths = vec![if pattern == "-" { PathBuf::from("-") } else { directory.join(pattern) }];
        if pattern != "-" && !paths[0].exists() {
            let escaped = Path::new(&glob::Pattern::escape(&directory.to_string_lossy())).join(pattern);
            let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
            let matches = glob::glob_with(&escaped.to_string_lossy(), options)
                .map_err(|cause| bad(format!("bad pattern: {}", cause.msg)))?;
            paths = matches.collect::<std::result::Result<_, _>>().map_err(|cause| bad(cause.to_string()))?;
        }
        if paths.is_empty() {
            return Err(bad(format!("no file matches {}", directory.join(pattern).display())));
        }
        let mut files = Vec::new();
        for path in paths {
            files.extend(explicit(Some(&declaration.input.predicate), &path)?);
        }
        for file in &mut files {
            let is_rdf =
                matches!(file.format, Format::NTriples | Format::Turtle) && declaration.input.columns.len() == 3;
            if !file.format.is_tabular() && !is_rdf {
                return Err(bad(format!("{} is not a table; give it with -F or -i", file.name())));
            }
            file.declaration = Some(declaration.clone());
        }
        Ok(files)
    }

    fn in_directory(&self, path: &Path) -> Result<Vec<DataFile>> {
        let (file, has_format) = DataFile::of_path(path);
        if path.is_dir() {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let name = if has_format { file.predicate.as_str() } else { &name };
            let is_near = nearest(name, None, &self.wanted.known).is_some();
            let files = if self.is_known(name) || is_near { in_folder(name, path)? } else { Vec::new() };
            return Ok(files
                .into_iter()
                .map(|inner| DataFile { truth: inner.truth.min(file.truth), ..inner })
                .collect());
        }
        if !has_format && self.is_known(&file.predicate) {
            let warning = Diagnostic::warning(format!("{} is not read: its extension names no format", file.name()));
            self.control.warn(warning.hint(format!("save it as {}.csv, or give it with -i", file.predicate)));
        }
        Ok(Vec::from_iter(has_format.then_some(file)))
    }
}

/// A file or folder that the user named.
fn explicit(predicate: Option<&str>, path: &Path) -> Result<Vec<DataFile>> {
    let (file, _) = DataFile::of_path(path);
    if !file.is_stdin() && fs::metadata(path).map_err(|cause| Error::unreadable(path, cause))?.is_dir() {
        return in_folder(predicate.unwrap_or(&file.predicate), path);
    }
    Ok(vec![match predicate {
        Some(predicate) => DataFile { predicate: predicate.to_owned(), arity: None, is_explicit: true, ..file },
        None => file,
    }])
}

fn in_folder(predicate: &str, folder: &Path) -> Result<Vec<DataFile>> {
    let mut files = Vec::new();
    for path in entries(folder)? {
        match DataFile::of_path(&path) {
            _ if path.is_dir() => files.extend(in_folder(predicate, &path)?),
            (file, true) => files.push(DataFile { predicate: predicate.to_owned(), arity: None, ..file }),
            // Spark and Hadoop leave markers such as `_SUCCESS`.
            (file, false) if file.predicate.starts_with('_') || file.predicate.eq_ignore_ascii_case("readme") => {}
            (file, false) => {
                let problem = Diagnostic::error(format!(
                    "{} is among the facts of `{predicate}`, but its extension names no format",
                    file.name()
                ));
                return Err(problem.hint("rename it, or move it out of the folder").into());
            }
        }
    }
    Ok(files)
}

/// What a directory holds, in order, without hidden files and the lock files of spreadsheets.
fn entries(directory: &Path) -> Result<Vec<PathBuf>> {
    let listing = fs::read_dir(directory).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = listing.map_err(|cause| Error::unreadable(directory, cause))?;
    paths.retain(|path| {
        path.file_name().is_some_and(|name| ![".", "~$"].iter().any(|mark| name.to_string_lossy().starts_with(mark)))
    });
    paths.sort();
    Ok(paths)
}

/// The warning for facts of a predicate that the program does not have.
pub fn feeds_nothing(file: &str, name: &str, arity: Option<usize>, wanted: &Wanted) -> Diagnostic {
    let spelled = arity.map_or_else(|| name.to_owned(), |arity| format!("{name}/{arity}"));
    let hint = nearest(name, arity, &wanted.known)
        .unwrap_or_else(|| "a table is named after the predicate that it feeds".to_owned());
    Diagnostic::warning(format!("{file} feeds no predicate: the program has no `{spelled}`")).hint(hint)
}
