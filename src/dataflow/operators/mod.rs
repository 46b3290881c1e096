//! The work of one [`Step`](super::Step): matching rows, computing on them, and sending the results on.

mod actions;
mod block_size;
mod columns;
mod counting;
mod counts;
mod delta;
mod emitter;
mod evaluate;
mod homes;
mod intersection;
mod kernel;
mod limits;
mod list;
mod lookup;
mod matcher;
mod operator;
mod projection;
mod repeats;
mod respite;
mod retain;
mod router;
mod sifter;
mod structures;
mod update_kernel;
mod warner;

pub use actions::Actions;
pub use counting::CountingJoin;
pub use delta::{BatchReplicas, DeltaJoin, Horizon, SearchedBatch, Snapshot};
use kernel::Kernel;
use lookup::LookupJoin;
pub use matcher::Matcher;
pub use operator::Operator;
pub use projection::{Matches, Transform};
pub use update_kernel::UpdateKernel;
pub use warner::{Trouble, Warner};
