//! What every dataflow is made of: workers, messages, and the work of one step of a plan.

#[cfg(feature = "abomonation")]
mod abomonated;
mod actions;
mod emitter;
mod kernel;
mod matcher;
mod parcel;
mod projection;
mod warner;
mod worker;

pub use actions::Actions;
pub use kernel::Kernel;
pub use matcher::Matcher;
pub use parcel::{Parcel, Parcels, to_targets};
pub use projection::Transform;
pub use warner::{Trouble, Warner};
pub use worker::{Job, Worker, start_workers};
