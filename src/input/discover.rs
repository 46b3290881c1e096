//! Which files there are, and which predicate each feeds.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Facts;
use super::file::{DataFile, Format, Partition};
use crate::analysis::link::Wanted;
use crate::analysis::suggest::nearest;
use crate::analysis::{Checked, Declaration};
use crate::base::{Control, Diagnostic, Error, Result, Set};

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
        for directory in facts.directories.iter().filter(|_| self.program.schema.is_none()) {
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
        self.add_relations(facts, &mut files)?;
        if files.iter().filter(|file| file.is_stdin()).count()
            + self.program.sources.iter().filter(|source| source.name == "<stdin>").count()
            > 1
        {
            return Err(Error::usage("standard input can be read only once"));
        }
        Ok(files)
    }

    /// The files of a Soufflé program's `.input`, for the relations that are given no facts in another way.
    fn add_relations(&self, facts: &Facts, files: &mut Vec<DataFile>) -> Result<()> {
        let Some(schema) = &self.program.schema else { return Ok(()) };
        let given = files.len();
        for Declaration { input, source, span } in &self.program.inputs {
            let Some(layout) = &input.layout else { continue };
            let mut own = files[..given].iter_mut().filter(|file| file.predicate == input.predicate).peekable();
            if own.peek().is_some() || facts.has_in_memory(&input.predicate) {
                for file in own.filter(|file| file.path.extension().is_some_and(|extension| extension == "facts")) {
                    file.layout = Some((Arc::clone(schema), layout.clone()));
                }
                continue;
            }
            let directories = facts
                .directories
                .iter()
                .map(PathBuf::as_path)
                .chain(facts.directories.is_empty().then_some(Path::new("")));
            let candidates: Vec<PathBuf> = directories.map(|directory| directory.join(&layout.file)).collect();
            let mut paths: Vec<PathBuf> = candidates.iter().filter(|path| path.exists()).cloned().collect();
            if layout.file == "-" {
                paths = vec![PathBuf::from("-")];
            } else if paths.is_empty() && self.wanted.needs_facts && self.wanted.is_relevant(&input.signature()) {
                let problem = Diagnostic::error(format!("there is no file {}", candidates[0].display()));
                return Err(source.place(*span, problem.hint("name the directory of the facts with -F")).into());
            }
            files.extend(paths.iter().map(|path| DataFile {
                format: Format::Table(b'\t'),
                predicate: input.predicate.clone(),
                layout: Some((Arc::clone(schema), layout.clone())),
                series: None,
                ..DataFile::of_path(path).0
            }));
        }
        Ok(())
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
        let is_glob = pattern != "-" && !paths[0].exists();
        if is_glob {
            let escaped = Path::new(&glob::Pattern::escape(&directory.to_string_lossy())).join(pattern);
            let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
            let matches = glob::glob_with(&escaped.to_string_lossy(), options)
                .map_err(|cause| bad(format!("bad pattern: {}", cause.msg)))?;
            paths = matches.collect::<std::result::Result<_, _>>().map_err(|cause| bad(cause.to_string()))?;
            paths.retain(|path| {
                let folders =
                    path.strip_prefix(directory).unwrap_or(path).ancestors().filter(|way| directory.join(way).is_dir());
                let mut names = folders.filter_map(|folder| folder.file_name()?.to_str());
                !names.any(|name| is_private_folder(name) && !pattern.split('/').any(|named| named == name))
            });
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
            file.partitions = Partition::along(directory, &file.path);
            if is_glob {
                file.series = Some(directory.join(pattern));
            }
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
        // `p.csv.zip` is meant for `p` too, unless it only repeats a file that is read.
        let stem = file.predicate.split('.').next().unwrap_or_default();
        let is_archive = DataFile::of_path(&path.with_extension("")).1 && !path.with_extension("").exists();
        if !has_format && (self.is_known(&file.predicate) || is_archive && self.is_known(stem)) {
            let extension = path.extension().unwrap_or_default().display();
            let warning = Diagnostic::warning(format!(
                "{} is not read: its extension `{extension}` names no format",
                file.name()
            ));
            self.control.warn(warning.hint(format!("save it as {stem}.csv, or give it with -i")));
        }
        // Most files of JSON hold settings, not facts.
        let is_stray = file.format == Format::Json && !self.is_known(&file.predicate);
        Ok(Vec::from_iter((has_format && !is_stray).then_some(file)))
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

/// Spark and Hadoop keep unfinished work and logs in folders such as `_temporary`.
fn is_private_folder(name: &str) -> bool {
    name.starts_with('_') && !name.contains('=')
}

fn in_folder(predicate: &str, folder: &Path) -> Result<Vec<DataFile>> {
    let mut files = below(predicate, folder)?;
    for file in &mut files {
        file.series = Some(folder.to_owned());
        file.partitions = Partition::along(folder, &file.path);
    }
    Ok(files)
}

fn below(predicate: &str, folder: &Path) -> Result<Vec<DataFile>> {
    let mut files = Vec::new();
    for path in entries(folder)? {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        match DataFile::of_path(&path) {
            _ if path.is_dir() && is_private_folder(&name) => {}
            _ if path.is_dir() => files.extend(below(predicate, &path)?),
            // They also leave markers such as `_SUCCESS`.
            (file, has_format) if name.starts_with('_') && (!has_format || file.format == Format::Json) => {}
            (file, true) => files.push(DataFile { predicate: predicate.to_owned(), arity: None, ..file }),
            (file, false) if file.predicate.eq_ignore_ascii_case("readme") => {}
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
