//! Facts in: finding files, dividing them among processes and threads, and parsing them.

mod blocks;
mod decode;
mod discover;
mod facts;
mod formats;
mod load;
mod sink;
mod table;
mod task;

pub use discover::data_files;
pub use facts::{DecimalMark, FactSource, Facts, Header, ReadOptions, RowWriter};
pub use formats::NULLARY_COLUMN;
pub use load::Loader;
pub use table::header::is_header_word;
