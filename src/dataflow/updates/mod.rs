//! Rows with a time and a difference.
//!
//! In a large round nearly all updates have the same time and difference. Those are then stored once, beside
//! bare rows, which sort, merge and join with the kernels of sets.

mod builder;
mod compaction;
mod consolidation;
mod cursor;
mod partners;
mod pile;
mod sorted;
mod summing;
mod tails;
mod time;

pub use builder::UpdatesBuilder;
pub use compaction::{advanced, compact};
pub use consolidation::{consolidate_history, net_effect, sort_and_sum};
pub use cursor::UpdateCursor;
pub use partners::{estimated_matches, partners};
pub use pile::Pile;
pub use sorted::Updates;
pub use time::{
    Adjustment, Change, Clock, TAIL, Time, floor, frontier_cells, is_beyond, join, parts, precedes, product, tail,
    tail_cells,
};
