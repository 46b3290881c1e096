//! Models out: in order on a stream, or in any order in a directory.

mod directory;
mod lines;
mod lock;
mod names;
mod parquet;
mod souffle;
mod staging;

pub use directory::write_directory;
pub use lines::{Style, print};
pub use names::ResultNames;
pub use souffle::write_rows;
pub use staging::Staging;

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
