//! The limits of a run on memory and time, and the thread that enforces them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use bytesize::ByteSize;

use super::Store;
use super::system::resident_memory;
use crate::base::Error;

const MIB: usize = 1 << 20;
/// Code, stacks and the allocator need this much whatever the data.
const SMALLEST_ENFORCED: usize = 40 * MIB;

#[derive(Clone)]
pub struct Limits {
    pub memory: usize,
    pub timeout: Option<Duration>,
    pub interrupt: Option<Arc<AtomicBool>>,
    /// Resident bytes that belong to the host program, not to the run.
    pub baseline: usize,
}

/// What the memory limit leaves for the things that do not spill.
#[derive(Clone, Copy)]
pub struct Budget {
    /// Cells that an operator may buffer for sorting. Sorting needs about four times that.
    pub buffer_cells: usize,
    /// Bytes that may wait for the network, and for the workers after it.
    pub window_bytes: u64,
    /// Cells of the tables that a process may hold whole.
    pub replica_cells: usize,
}

impl Limits {
    /// Resident bytes now, beyond what a bare `tertium` process starts with.
    pub fn host_memory() -> usize {
        resident_memory().saturating_sub(16 * MIB)
    }

    pub fn budget(&self, workers: usize) -> Budget {
        Budget {
            buffer_cells: (self.memory / workers / 256).max(16 << 10),
            window_bytes: (self.memory / 64).clamp(MIB / 2, 16 * MIB) as u64,
            replica_cells: (self.page_budget() / 4).min(1024 * MIB) / 8,
        }
    }

    /// Bytes for pages, after the workers' buffers and the allocator's slack.
    pub fn page_budget(&self) -> usize {
        let slack = self.memory / 8 + (self.memory / 4).min(256 * MIB) + 12 * MIB;
        self.memory.saturating_sub(slack)
    }

    /// Watches the run until it fails or `finished` is set.
    pub fn watch(self, store: &Arc<Store>, finished: Arc<AtomicBool>) {
        let store = Arc::clone(store);
        let start = Instant::now();
        let pause = Duration::from_millis(if self.memory < 2048 * MIB { 3 } else { 20 });
        Arc::clone(&store.control).spawn("limits", move || {
            let mut highest = self.memory.max(SMALLEST_ENFORCED) / 100 * 96;
            while !finished.load(Relaxed) && store.control.failure().is_none() {
                if self.interrupt.as_ref().is_some_and(|interrupt| interrupt.load(Relaxed)) {
                    store.control.fail(Error::failed("interrupted"));
                }
                if let Some(timeout) = self.timeout.filter(|timeout| start.elapsed() > *timeout) {
                    let timeout = humantime::format_duration(timeout);
                    let activity = store.control.activity();
                    store.control.fail(Error::failed(format!("the timeout of {timeout} passed while {activity}")));
                }
                let used = resident_memory().saturating_sub(self.baseline);
                if used > self.memory.max(SMALLEST_ENFORCED) / 100 * 115 {
                    store.control.fail(self.exhausted(&store));
                } else if used > highest {
                    // Something that is not accounted for has grown. Freed memory is reused before
                    // the process grows again, so only a new high takes more from the pages.
                    let unused = store.reservable().saturating_sub(store.resident());
                    store.cut.fetch_add(unused + 2 * (used - highest), Relaxed);
                    store.make_room();
                    highest = used;
                }
                thread::sleep(pause);
            }
            Ok(())
        });
    }

    fn exhausted(&self, store: &Store) -> Error {
        let (holder, bytes) = store.largest_holder();
        let cause = if bytes > self.memory / 5 {
            format!("{} take {} and cannot spill", holder.description(), ByteSize(bytes as u64))
        } else {
            "what that step keeps beside its rows cannot spill".to_owned()
        };
        let limit = ByteSize(self.memory as u64);
        let activity = store.control.activity();
        Error::failed(format!(
            "the memory limit of {limit} was reached while {activity}: {cause}; raise --memory-limit"
        ))
    }
}
