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
/// About what a worker keeps beside its rows, however low the limit.
const WORKER_BYTES: usize = 3 * MIB;
/// The slack of any run covers so many workers.
const COVERED_WORKERS: usize = 2;

#[derive(Clone)]
pub struct Limits {
    pub memory: usize,
    pub workers: usize,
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
    /// Bytes of the values of a block that grows to spare round trips. Asking for them needs about ten times that.
    pub block_value_bytes: usize,
    /// Bytes that may wait for the network, and for the workers after it.
    pub window_bytes: u64,
    /// Cells of the tables that a process may hold whole.
    pub replica_cells: usize,
}

impl Budget {
    /// Cells of the arrangements that a process may copy. These are pages, which must not spill.
    pub fn copied_cells(&self) -> usize {
        4 * self.replica_cells
    }

    /// Cells of the replicas of those copies, with their directories.
    pub fn delta_cells(&self) -> usize {
        3 * self.replica_cells
    }
}

impl Limits {
    /// Resident bytes now, beyond what a bare `tertium` process starts with.
    pub fn host_memory() -> usize {
        resident_memory().saturating_sub(16 * MIB)
    }

    /// One for each of `cores`, unless they would take more than a third of `memory`.
    pub fn default_workers(cores: usize, memory: usize) -> usize {
        cores.min(memory.max(SMALLEST_ENFORCED) / 3 / WORKER_BYTES).max(1)
    }

    pub fn budget(&self) -> Budget {
        Budget {
            buffer_cells: (self.memory / self.workers / 256).max(16 << 10),
            block_value_bytes: self.memory / self.workers / 128,
            window_bytes: (self.memory / 64).clamp(MIB / 2, 16 * MIB) as u64,
            replica_cells: (self.page_budget() / 4).min(1024 * MIB) / 8,
        }
    }

    /// Bytes for pages, after the workers' buffers and the allocator's slack.
    pub fn page_budget(&self) -> usize {
        let slack = self.memory / 8 + (self.memory / 4).min(256 * MIB) + 12 * MIB;
        let room = self.memory.saturating_sub(slack);
        let further_workers = self.workers.saturating_sub(COVERED_WORKERS);
        room.saturating_sub(further_workers * WORKER_BYTES).max(room / 4)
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
        let of_workers = self.workers * WORKER_BYTES;
        let are_too_many = self.workers > Self::default_workers(self.workers, self.memory);
        let blames_workers = are_too_many && of_workers > bytes;
        let cause = if blames_workers {
            format!("{} workers need about {} beside their rows", self.workers, ByteSize(of_workers as u64))
        } else if bytes > self.memory / 5 {
            format!("{} take {} and cannot spill", holder.description(), ByteSize(bytes as u64))
        } else {
            "what that step keeps beside its rows cannot spill".to_owned()
        };
        let advice = if blames_workers { "lower -j, or raise --memory-limit" } else { "raise --memory-limit" };
        let limit = ByteSize(self.memory as u64);
        let activity = store.control.activity();
        Error::failed(format!("the memory limit of {limit} was reached while {activity}: {cause}; {advice}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_low_limit_leaves_room_for_fewer_workers_and_each_takes_some_from_the_pages() {
        assert_eq!([1, 256, 1024].map(|limit| Limits::default_workers(64, limit * MIB)), [4, 28, 64]);
        let limits = |workers| Limits { memory: 256 * MIB, workers, timeout: None, interrupt: None, baseline: 0 };
        assert_eq!([1, 2, 12, 500].map(|workers| limits(workers).page_budget() / MIB), [148, 148, 118, 37]);
    }
}
