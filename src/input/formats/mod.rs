//! The file formats other than delimited tables, and the choice among all of them.

mod arguments;
pub mod columns;
pub mod json;
mod json_array;
mod parquet;
mod plain_triples;
mod rdf;
mod souffle;
mod statements;

pub use parquet::{NULLARY_COLUMN, ParquetFile};
pub use statements::read_statements;

use super::blocks::{Block, BlockParser};
use super::compression::Stream;
use super::file::{DataFile, Format};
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
    Whole(Whole),
}

impl Opening {
    pub fn blocks(parser: impl BlockParser + 'static, preamble: usize) -> Self {
        Self::Blocks { parser: Box::new(parser), preamble }
    }
}

/// `head` has whole lines from the start of file number `number`: all there will be, if `is_final`.
pub fn open(file: &DataFile, number: usize, head: &Block<'_>, is_final: bool, sink: &mut Sink<'_>) -> Result<Opening> {
    if let Some((schema, layout)) = &file.layout {
        return Ok(souffle::open(schema, layout, head, is_final, sink));
    }
    match file.format {
        Format::Table(separator) => table::open(file, separator, head, is_final, sink),
        Format::JsonLines | Format::Json => json::open(file, head, is_final, sink),
        Format::Statements => Ok(Opening::blocks(statements::Statements, 0)),
        Format::NTriples => Ok(Opening::blocks(rdf::Triples::new(file, number, sink), 0)),
        Format::Iccma => arguments::open_iccma(head, is_final, sink),
        Format::Turtle => Ok(Opening::Whole(Whole::Turtle)),
        Format::TrivialGraph => Ok(Opening::Whole(Whole::TrivialGraph)),
        Format::Parquet => unreachable!("Parquet is not text"),
    }
}

pub enum Whole {
    Turtle,
    TrivialGraph,
    JsonArray(Box<json::JsonRows>),
}

impl Whole {
    pub fn read(self, file: &DataFile, number: usize, stream: Stream, sink: &mut Sink<'_>) -> Result<()> {
        match self {
            Self::Turtle => rdf::Triples::new(file, number, sink).read_turtle(file, stream, sink),
            Self::TrivialGraph => arguments::read_trivial_graph(file, stream, sink),
            Self::JsonArray(rows) => rows.read_array(file, stream, sink),
        }
    }
}
