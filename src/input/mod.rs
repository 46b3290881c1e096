//! Facts in: finding files, dividing them among processes and threads, and parsing them.

mod arrow;
mod blocks;
mod compression;
mod decode;
mod discover;
mod facts;
mod file;
mod formats;
mod load;
mod parts;
mod sink;
mod table;
mod task;

pub use discover::data_files;
pub use facts::{DecimalMark, FactSource, Facts, Header, Quoting, ReadOptions, RowWriter};
pub use formats::NULLARY_COLUMN;
pub use load::{Loaded, Loader};
pub use table::header::is_header_word;
