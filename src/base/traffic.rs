//! Flow control for the network, which timely's unbounded queues do not have.
//!
//! Each direction has a window of bytes. Operators that find the outgoing one full are woken when
//! half of it has been written, and a link's reader when the workers have emptied the incoming one.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::{Condvar, Mutex};

type Waker = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub struct Traffic {
    /// Not set on one process.
    window: OnceLock<u64>,
    sent: AtomicU64,
    outgoing: Mutex<Outgoing>,
    incoming: Mutex<Incoming>,
    has_room: Condvar,
}

#[derive(Default)]
struct Outgoing {
    unsent: u64,
    waiting: Vec<Waker>,
}

#[derive(Default)]
struct Incoming {
    received: u64,
    /// For each worker, how much had been received when it last emptied its queues.
    consumed: Vec<u64>,
}

impl Traffic {
    pub fn expect_workers(&self, workers: usize, window: u64) {
        self.incoming.lock().consumed = vec![0; workers];
        self.window.get_or_init(|| window);
    }

    pub fn queued(&self, bytes: usize) {
        self.outgoing.lock().unsent += bytes as u64;
    }

    /// Counts bytes that went to either link.
    pub fn sent(&self, bytes: u64) {
        self.sent.fetch_add(bytes, Relaxed);
    }

    /// Bytes that went to the data link also leave its window.
    pub fn written(&self, bytes: usize) {
        self.sent(bytes as u64);
        let mut outgoing = self.outgoing.lock();
        // Progress messages are written without having been counted.
        outgoing.unsent = outgoing.unsent.saturating_sub(bytes as u64);
        if self.window.get().is_some_and(|window| outgoing.unsent <= window / 2) {
            for wake in outgoing.waiting.drain(..) {
                wake();
            }
        }
    }

    /// Whether rows must wait. If so, what `waker` makes is called once they need not.
    pub fn holds_rows<W: FnOnce() + Send + 'static>(&self, waker: impl FnOnce() -> W) -> bool {
        let Some(window) = self.window.get() else { return false };
        let mut outgoing = self.outgoing.lock();
        let is_full = outgoing.unsent > *window;
        if is_full {
            outgoing.waiting.push(Box::new(waker()));
        }
        is_full
    }

    pub fn bytes_sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub fn read(&self, bytes: usize) {
        self.incoming.lock().received += bytes as u64;
    }

    /// Waits until there is room to read.
    pub fn await_room(&self) {
        let Some(window) = self.window.get() else { return };
        let is_full = |incoming: &mut Incoming| {
            incoming.consumed.iter().any(|consumed| incoming.received.saturating_sub(*consumed) > *window)
        };
        self.has_room.wait_while(&mut self.incoming.lock(), is_full);
    }

    pub fn stepping(&self, local_worker: usize) {
        self.set_consumed(local_worker, |received| received);
    }

    /// The worker has ended, or waits for something other than its queues. Holding the link back for it
    /// would starve its siblings. Nobody sends rows to such a worker.
    pub fn idle(&self, local_worker: usize) {
        self.set_consumed(local_worker, |_| u64::MAX);
    }

    fn set_consumed(&self, local_worker: usize, consumed: impl FnOnce(u64) -> u64) {
        if self.window.get().is_some() {
            let mut incoming = self.incoming.lock();
            incoming.consumed[local_worker] = consumed(incoming.received);
            self.has_room.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn a_held_sender_is_woken_at_half_the_window() {
        let traffic = Traffic::default();
        let (sender, woken) = mpsc::channel();
        traffic.expect_workers(1, 100);
        traffic.queued(101);
        assert!(traffic.holds_rows(|| move || sender.send(()).unwrap()));
        traffic.written(50);
        assert!(woken.try_recv().is_err() && !traffic.holds_rows(|| || ()));
        traffic.written(1);
        assert!(woken.try_recv().is_ok());
    }

    #[test]
    fn reading_waits_for_the_slowest_worker_that_is_not_idle() {
        let traffic = Traffic::default();
        traffic.expect_workers(2, 100);
        traffic.read(101);
        traffic.stepping(0);
        std::thread::scope(|scope| {
            let reader = scope.spawn(|| traffic.await_room());
            std::thread::sleep(std::time::Duration::from_millis(20));
            assert!(!reader.is_finished());
            traffic.idle(1);
        });
    }
}
