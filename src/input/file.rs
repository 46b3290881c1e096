//! A data file, and what its name says about it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use crate::analysis::Declaration;
use crate::base::Truth;
use crate::syntax::souffle::{Layout, Schema};

pub const COMPRESSIONS: [&str; 4] = ["gz", "zst", "bz2", "xz"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Delimited text, with the separator that its extension suggests.
    Table(u8),
    JsonLines,
    /// Lines, or one array of rows.
    Json,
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
            "json" => Self::Json,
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
        matches!(self, Self::Table(_) | Self::JsonLines | Self::Json | Self::Parquet)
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
    /// Set for a file that is read as Soufflé would.
    pub layout: Option<(Arc<Schema>, Layout)>,
    /// The folder or pattern whose files are the parts of one table, if this is one of them.
    pub series: Option<PathBuf>,
    pub first_part: Option<Arc<FirstPart>>,
    pub partitions: Vec<Partition>,
}

impl DataFile {
    /// Reads a name of the form `NAME[.ARITY][.undefined][.part-N].EXTENSION[.COMPRESSION]`, and says whether it has a format.
    pub fn of_path(path: &Path) -> (Self, bool) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut parts: Vec<&str> = name.split('.').collect();
        let mut take = |is_wanted: &dyn Fn(&str) -> bool| {
            let has_stem = parts.len() > 1;
            parts.pop_if(|part| has_stem && is_wanted(&part.to_ascii_lowercase()))
        };
        take(&|part| COMPRESSIONS.contains(&part));
        let format = take(&|_| true).and_then(Format::of_extension);
        let series = take(&|part| part.starts_with("part-")).map(|_| path.with_file_name(""));
        let truth = if take(&|part| part == "undefined").is_some() { Truth::Undefined } else { Truth::True };
        let arity = take(&|part| part.parse::<u16>().is_ok()).and_then(|arity| arity.parse().ok());
        let predicate = parts.join(".");
        let stem = predicate.len() + arity.map_or(0, |arity: usize| 1 + arity.to_string().len());
        let twin =
            name.split_at_checked(stem).map(|(stem, rest)| path.with_file_name(format!("{stem}.undefined{rest}")));
        let is_paired = truth == Truth::Undefined || twin.is_some_and(|twin| twin.exists());
        let file = Self {
            path: path.to_owned(),
            format: format.unwrap_or(Format::Table(b',')),
            predicate,
            arity,
            truth,
            is_explicit: false,
            is_paired,
            declaration: None,
            layout: None,
            series,
            first_part: None,
            partitions: Vec::new(),
        };
        (file, format.is_some())
    }

    /// `None` for a pipe.
    pub fn size(&self) -> Option<u64> {
        let metadata = self.path.metadata().ok()?;
        (metadata.is_file() && !self.is_stdin()).then_some(metadata.len())
    }

    pub fn is_stdin(&self) -> bool {
        self.path == Path::new("-")
    }

    pub fn name(&self) -> String {
        if self.is_stdin() { "<stdin>".to_owned() } else { self.path.display().to_string() }
    }
}

/// The first of a predicate's parts that names its columns. The others are matched to it.
#[derive(Debug, Serialize, Deserialize)]
pub struct FirstPart {
    pub file: String,
    pub names: Vec<String>,
}

/// A column whose value stands in the name of a folder, such as `role=admin`.
#[derive(Clone, Debug)]
pub struct Partition {
    pub name: String,
    /// `None` for a null.
    pub value: Option<String>,
}

impl Partition {
    /// Those of the folders on the way from `root` to the file at `path`.
    pub fn along(root: &Path, path: &Path) -> Vec<Self> {
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let of_folder = |folder: &std::ffi::OsStr| {
            let (name, value) = folder.to_str()?.split_once('=')?;
            Some(Self { name: decoded(name), value: (value != "__HIVE_DEFAULT_PARTITION__").then(|| decoded(value)) })
        };
        let folders = path.strip_prefix(root).unwrap_or(path).parent().into_iter().flatten();
        folders.filter_map(of_folder).collect()
    }
}
