//! Back-pressure for the network, which timely's unbounded queues do not have.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Bytes that may wait in each direction.
const BACKLOG: u64 = 512 << 10;

#[derive(Default)]
pub struct Traffic {
    unsent: AtomicU64,
    sent: AtomicU64,
    received: AtomicU64,
    /// For each worker, how much had been received when it last emptied its queues.
    consumed: OnceLock<Vec<AtomicU64>>,
}

impl Traffic {
    pub fn expect_workers(&self, workers: usize) {
        self.consumed.get_or_init(|| (0..workers).map(|_| AtomicU64::new(0)).collect());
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
        if let Some(consumed) = self.consumed.get() {
            consumed[local_worker].store(self.received.load(Relaxed), Relaxed);
        }
    }

    pub fn bytes_sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub fn should_hold_rows(&self) -> bool {
        self.unsent.load(Relaxed) > BACKLOG
    }

    pub fn should_stop_reading(&self) -> bool {
        let received = self.received.load(Relaxed);
        self.consumed.get().into_iter().flatten().any(|consumed| consumed.load(Relaxed) + BACKLOG < received)
    }
}
