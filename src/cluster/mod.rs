//! Joining the processes of a run, and noticing when one is lost.
//!
//! Each pair of processes has two TCP connections. Timely's transport gets the data link. The
//! control link carries heartbeats, failures and dictionary requests, so a peer that is only busy,
//! or whose data link is held back, is never taken for dead.

mod channel;
mod data_link;
mod flow;
mod handshake;
mod hosts;
mod join;
mod peers;

pub use hosts::{Hosts, new_secret};
pub use join::{Encryption, Membership, join};
pub use peers::Peers;
