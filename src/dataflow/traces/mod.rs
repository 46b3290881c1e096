//! Flat rows inside differential's arrangements.
//!
//! Everything that implements one of differential's unstable traits is in this folder.
//! Differential keeps the traces, their compaction and the operators' capabilities; these types
//! say what a batch is and how two of them merge, join and reduce.

mod batch;
mod batcher;
mod best;
mod copy;
mod delta;
mod distinct;
mod grouped;
mod join;
mod shared;

pub use batch::{RowBatch, RowSpine, runs_of, searched_batches, updates_of};
pub use batcher::{Admission, arrange_set, arrange_updates};
pub use best::best;
pub use copy::{Consulted, Published, publish};
pub use delta::delta_join;
pub use distinct::distinct;
pub use grouped::reduce_groups;
pub use join::join;
pub use shared::{SharedTrace, Traced, enter};
