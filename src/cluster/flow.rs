//! How far a data link has got, and when it counts as silent.
//!
//! Heartbeats say how much the peer has written. Bytes that lie unread prove nothing by themselves: the
//! reader starts only with the workers, and pauses for them. So only a read that gets nothing counts.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// One end of a data link.
#[derive(Default)]
pub struct Flow {
    written: AtomicU64,
    read: AtomicU64,
    is_reading: AtomicBool,
}

impl Flow {
    /// Counts the bytes that `write` returns, which must be at least one.
    pub fn writing(&self, write: impl FnOnce() -> usize) -> usize {
        // Counted first, so that the peer expects something even if this write never returns.
        self.written.fetch_add(1, Relaxed);
        let bytes = write();
        self.written.fetch_add(bytes as u64 - 1, Relaxed);
        bytes
    }

    /// Counts the bytes that `read` returns.
    pub fn reading(&self, read: impl FnOnce() -> usize) -> usize {
        self.is_reading.store(true, Relaxed);
        let bytes = read();
        self.is_reading.store(false, Relaxed);
        self.read.fetch_add(bytes as u64, Relaxed);
        bytes
    }

    pub fn written(&self) -> u64 {
        self.written.load(Relaxed)
    }
}

/// Watches a [`Flow`] from one heartbeat to the next.
#[derive(Default)]
pub struct Watchdog {
    /// The bytes read so far, and since when a read has waited in vain for more.
    stall: Option<(u64, Instant)>,
}

impl Watchdog {
    /// How long `flow` has been silent, now that the peer has `written` so many bytes.
    pub fn silence(&mut self, flow: &Flow, written: u64, now: Instant) -> Duration {
        let read = flow.read.load(Relaxed);
        let is_stalled = read < written && flow.is_reading.load(Relaxed);
        let earlier = self.stall.filter(|(read_then, _)| *read_then == read);
        self.stall = is_stalled.then(|| earlier.unwrap_or((read, now)));
        self.stall.map_or(Duration::ZERO, |(_, since)| now - since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives the seconds of silence at a heartbeat, from the bytes written and the second of its arrival.
    fn heartbeats(flow: &Flow) -> impl FnMut(u64, u64) -> u64 {
        let start = Instant::now();
        let mut watchdog = Watchdog::default();
        move |written, second| watchdog.silence(flow, written, start + Duration::from_secs(second)).as_secs()
    }

    #[test]
    fn bytes_that_nobody_asks_for_are_no_silence() {
        let flow = Flow::default();
        let mut silence = heartbeats(&flow);
        assert_eq!([silence(10, 0), silence(10, 60)], [0, 0]);
        flow.reading(|| 4);
        assert_eq!([silence(10, 61), silence(10, 120)], [0, 0]);
    }

    #[test]
    fn silence_starts_when_a_read_waits_for_bytes_that_were_written() {
        let flow = Flow::default();
        let mut silence = heartbeats(&flow);
        flow.reading(|| {
            assert_eq!([silence(0, 0), silence(0, 60)], [0, 0]);
            assert_eq!([silence(10, 61), silence(20, 70)], [0, 9]);
            4
        });
        flow.reading(|| {
            assert_eq!([silence(20, 71), silence(20, 73)], [0, 2]);
            16
        });
    }

    #[test]
    fn a_write_is_announced_before_it_returns() {
        let flow = Flow::default();
        flow.writing(|| {
            assert_eq!(flow.written(), 1);
            7
        });
        assert_eq!(flow.written(), 7);
    }
}
