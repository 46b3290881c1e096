//! Delimited tables as people save them.
//!
//! The first lines settle the dialect, once. The rest is parsed in blocks under that dialect, so
//! a messy file costs no more than a clean one.

mod decimal;
mod dialect;
mod doubts;
pub mod header;
mod integers;
mod parser;
mod plain;
mod record;
mod sample;

pub use dialect::open;
