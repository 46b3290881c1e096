//! Back-pressure for the network, which timely's unbounded queues do not have.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
pub struct Traffic {
    unsent: AtomicU64,
    sent: AtomicU64,
    received: AtomicU64,
    workers: OnceLock<Workers>,
}

struct Workers {
    /// Bytes that may wait in each direction.
    backlog: u64,
    /// For each worker, how much had been received when it last emptied its queues.
    consumed: Vec<AtomicU64>,
}

impl Traffic {
    pub fn expect_workers(&self, workers: usize, backlog: u64) {
        self.workers.get_or_init(|| Workers { backlog, consumed: (0..workers).map(|_| AtomicU64::new(0)).collect() });
    }

    pub fn queued(&self, bytes: usize) {
        self.unsent.fetch_add(bytes as u64, Relaxed);
    }

    pub fn written(&self, bytes: usize) {
        self.sent.fetch_add(bytes as u64, Relaxed);
        // Progress messages are written without having been counted.
        self.unsent.update(Relaxed, Relaxed, |unsent| unsent.saturating_sub(bytes as u64));
    }

    pub fn read(&self, bytes: usize) {
        self.received.fetch_add(bytes as u64, Relaxed);
    }

    pub fn stepping(&self, local_worker: usize) {
        self.set_consumed(local_worker, self.received.load(Relaxed));
    }

    /// The worker has ended, or waits for something other than its queues. Holding the link back for it
    /// would starve its siblings. Nobody sends rows to such a worker.
    pub fn idle(&self, local_worker: usize) {
        self.set_consumed(local_worker, u64::MAX);
    }

    fn set_consumed(&self, local_worker: usize, bytes: u64) {
        if let Some(workers) = self.workers.get() {
            workers.consumed[local_worker].store(bytes, Relaxed);
        }
    }

    pub fn bytes_sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub fn should_hold_rows(&self) -> bool {
        self.workers.get().is_some_and(|workers| self.unsent.load(Relaxed) > workers.backlog)
    }

    pub fn should_stop_reading(&self) -> bool {
        let received = self.received.load(Relaxed);
        self.workers.get().is_some_and(|Workers { backlog, consumed }| {
            consumed.iter().any(|consumed| received.saturating_sub(consumed.load(Relaxed)) > *backlog)
        })
    }
}
