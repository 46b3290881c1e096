//! Work that leaves many holes in the heap.

use std::panic::resume_unwind;
use std::thread;

/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

/// Runs `work` on a new thread, if one can be had. The allocator keeps the holes of a thread for that thread until it
/// ends, and a wide program leaves a tenth of the run's memory in them.
pub fn apart<T: Send>(work: impl Fn() -> T + Sync) -> T {
    thread::scope(|scope| match thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, &work) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic)),
        Err(_) => work(),
    })
}
