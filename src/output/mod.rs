//! Models out: in order on a stream, or in any order in a directory.

mod directory;
mod lines;
mod lock;
mod names;
mod parquet;
mod sorted;
mod souffle;
mod staging;

pub use directory::write_directory;
pub use lines::{Style, print};
pub use names::ResultNames;
pub use sorted::Sorted;
pub use souffle::write_rows;
pub use staging::Staging;

use std::sync::Arc;

use crate::base::Result;
use crate::rows::{Dictionary, Store};

/// Text that is formatted before it goes to a file.
const FILE_BUFFER_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Csv,
    Tsv,
    Lp,
    Jsonl,
    Parquet,
}

impl Format {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Lp => "lp",
            Self::Jsonl => "jsonl",
            Self::Parquet => "parquet",
        }
    }
}

/// What it takes to turn cells back into values.
#[derive(Clone)]
pub struct Decoder {
    pub store: Arc<Store>,
    pub dictionary: Arc<Dictionary>,
    pub threads: usize,
}

impl Decoder {
    /// Runs `work` on this store. However it fails, the result is the run's first error.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.store.enter(|| self.store.control.guard(work))
    }
}
