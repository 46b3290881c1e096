//! Plans to dataflows, and dataflows to models.
//!
//! [`monotone`] grows sets with no difference column, and [`alternate`] and [`naive`] build the
//! alternating fixpoint from it. [`differential`] is the general form, in nested scopes, which
//! also keeps a model [`live`].

mod aggregate;
mod alternate;
pub mod batch;
mod chronicle;
mod differential;
mod flow;
pub mod live;
mod monotone;
mod naive;
mod relation;
mod residual;
mod table;
mod traces;

pub use chronicle::Chronicle;
pub use flow::{Actions, Job, Worker, start_workers};
pub use residual::GroundProgram;
