//! The library's public types, and the session that drives the stages for them.

mod asking;
mod census;
mod live;
mod model;
mod options;
mod prepare;
mod program;
mod serve;
mod session;
mod solve;

pub use live::{Change, Live};
pub use model::Model;
pub use options::Options;
pub(crate) use prepare::Purpose;
pub use program::Program;
pub(crate) use session::{Seat, Session};
