//! Workers, exchange, operators and traces. Nothing here knows what a rule is.
//!
//! Every worker runs the same code. It holds a share of each [`Table`], and rows move between
//! workers in [`Parcel`]s. Rows either have no time, in sets that only grow, or are [`updates`].

#[cfg(feature = "abomonation")]
#[allow(unsafe_code)]
mod abomonated;
mod board;
mod bundle;
pub mod circuit;
mod collection;
mod collectives;
mod credit;
mod indexes;
mod mailbox;
mod moving;
mod operators;
mod parcel;
mod partition;
pub mod pipeline;
mod redistribute;
mod replica;
mod sample;
mod sheet;
pub mod skew;
mod statistics;
mod step;
mod table;
pub mod traces;
pub mod updates;
mod worker;

pub use board::Errands;
pub use collection::{Arrangement, Collection, Feedback, Loop, SharedCopy};
pub use credit::Credit;
pub use indexes::{build_copies, build_indexes, build_plain_indexes, build_replicas, gather_tables, project};
pub use moving::{build_even_indexes, move_to_owners, send_to_each, split_off_spread, whole_groups};
pub use operators::{
    Actions, BatchReplicas, CountingJoin, DeltaJoin, Horizon, Matcher, Matches, Operator, SearchedBatch, Snapshot,
    Transform, Trouble, UpdateKernel, Warner,
};
pub use parcel::{Parcel, Parcels, to_targets};
pub use partition::Partitioner;
pub use replica::{Extent, Replica, Replicas, Shape};
pub use sample::Density;
use sheet::Sheet;
pub use statistics::{Profile, Sketch, Statistics};
pub use step::{Access, Action, Intersected, Limit, Lookup, Operand, Order, Probe, Route, Slot, Step, identity};
pub use table::{Part, Table};
pub use worker::{Effort, Job, Worker, start_workers};
