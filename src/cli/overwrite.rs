//! Refusing a run that would replace or remove a file that it reads.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::base::{Diagnostic, Error, ErrorKind, Result, Set};
use crate::output::ResultNames;

/// The files that a run reads.
pub struct ReadFiles(Vec<PathBuf>);

impl ReadFiles {
    pub fn new(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        // Standard input may be redirected from a file.
        let resolved = |path: PathBuf| if path == Path::new("-") { PathBuf::from("/dev/stdin") } else { path };
        Self(paths.into_iter().map(resolved).collect())
    }

    /// For a file that is written in place, and so under all its names.
    pub fn refuse_file(&self, flag: &str, written: &Path) -> Result<()> {
        let identity = |path: &Path| {
            let metadata = fs::metadata(path).ok().filter(Metadata::is_file)?;
            Some((metadata.dev(), metadata.ino()))
        };
        match identity(written) {
            Some(own) if self.0.iter().any(|read| identity(read) == Some(own)) => Err(refusal(flag, written)),
            _ => Ok(()),
        }
    }

    pub fn refuse_results(&self, directory: &Path, names: &ResultNames) -> Result<()> {
        let read: Set<PathBuf> = self.0.iter().filter_map(|path| fs::canonicalize(path).ok()).collect();
        for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
            let is_result = entry.file_name().to_str().is_some_and(|name| names.contains(name));
            if is_result && fs::canonicalize(entry.path()).is_ok_and(|path| read.contains(&path)) {
                return Err(refusal("-D", &entry.path()));
            }
        }
        Ok(())
    }
}

fn refusal(flag: &str, path: &Path) -> Error {
    let problem = Diagnostic::error(format!("{flag} would replace {}, which this run reads", path.display()));
    let hint = "write to another place, or remove the file if it is only an earlier result";
    Error::new(ErrorKind::Usage, vec![problem.hint(hint)])
}
