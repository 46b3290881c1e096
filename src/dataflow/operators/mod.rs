//! The work of one [`Step`](super::Step): matching rows, computing on them, and sending the results on.

mod actions;
mod emitter;
mod kernel;
mod lookup;
mod matcher;
mod projection;
mod retain;
mod structures;
mod warner;

pub use actions::Actions;
pub use kernel::Kernel;
pub use lookup::LookupJoin;
pub use matcher::Matcher;
pub use projection::Transform;
pub use warner::{Trouble, Warner};
