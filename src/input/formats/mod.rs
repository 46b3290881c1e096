//! The file formats other than delimited tables, and the choice among all of them.

mod arguments;
pub mod columns;
mod json;
mod parquet;
mod rdf;
mod statements;

pub use parquet::{NULLARY_COLUMN, ParquetFile};
pub use statements::read_statements;

use super::ReadOptions;
use super::blocks::{Block, BlockParser};
use super::decode::Stream;
use super::discover::{DataFile, Format};
use super::sink::Sink;
use super::table;
use crate::base::Result;

/// What a format makes of the first lines of a file.
pub enum Opening {
    /// They are too few to tell.
    NeedsMore,
    /// Nothing in the file is needed.
    Unwanted,
    /// The records start after `preamble` bytes.
    Blocks { parser: Box<dyn BlockParser>, preamble: usize },
    /// The records depend on each other, so one thread reads them all.
    Whole(Format),
}

impl Opening {
    pub fn blocks(parser: impl BlockParser + 'static, preamble: usize) -> Self {
        Self::Blocks { parser: Box::new(parser), preamble }
    }
}

/// `head` has whole lines from the start of file number `number`: all there will be, if `is_final`.
pub fn open(
    file: &DataFile,
    number: usize,
    options: &ReadOptions,
    head: &Block<'_>,
    is_final: bool,
    sink: &mut Sink<'_>,
) -> Result<Opening> {
    match file.format {
        Format::Table(separator) => table::open(file, separator, options, head, is_final, sink),
        Format::JsonLines => json::open(file, options, head, is_final, sink),
        Format::Statements => Ok(Opening::blocks(statements::Statements, 0)),
        Format::NTriples => Ok(Opening::blocks(rdf::Triples::new(file, number, sink), 0)),
        Format::Iccma => arguments::open_iccma(head, is_final, sink),
        Format::Turtle | Format::TrivialGraph | Format::Parquet => Ok(Opening::Whole(file.format)),
    }
}

pub struct WholeFile {
    pub format: Format,
    pub stream: Stream,
}

impl WholeFile {
    pub fn read(self, file: &DataFile, number: usize, sink: &mut Sink<'_>) -> Result<()> {
        match self.format {
            Format::Turtle => rdf::Triples::new(file, number, sink).read_turtle(file, self.stream, sink),
            _ => arguments::read_trivial_graph(file, self.stream, sink),
        }
    }
}
