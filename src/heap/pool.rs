//! Large blocks that lie close together, whichever threads take and free them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::ledger::{Ledger, Taken};
use super::spans::Span;
use super::system;

/// A pool is crowded if threads had to wait at `CROWDED_WAITS` of so many turns.
const TURNS: usize = 1024;
const CROWDED_WAITS: usize = TURNS / 8;

/// Its own memory is small blocks, and this kind of lock needs no large ones either. So it never calls on itself.
#[repr(align(128))]
pub struct Pool {
    ledger: Mutex<Ledger>,
    turns: AtomicUsize,
    waits: AtomicUsize,
}

impl Pool {
    pub const fn new() -> Self {
        Self { ledger: Mutex::new(Ledger::new()), turns: AtomicUsize::new(0), waits: AtomicUsize::new(0) }
    }

    fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.turns.fetch_add(1, Relaxed);
        self.ledger.try_lock().unwrap_or_else(|_| {
            self.waits.fetch_add(1, Relaxed);
            self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
        })
    }

    /// Whether threads have often waited here. Only one caller learns of it.
    pub fn has_been_crowded(&self) -> bool {
        self.turns.load(Relaxed) >= TURNS
            && self.turns.swap(0, Relaxed) >= TURNS
            && self.waits.swap(0, Relaxed) >= CROWDED_WAITS
    }

    /// `None` if the system has no more addresses.
    pub fn take(&self, bytes: usize) -> Option<Taken> {
        let mut ledger = self.lock();
        let taken = ledger.take(bytes).or_else(|| {
            ledger.grow(system::map(bytes)?);
            ledger.take(bytes)
        })?;
        drop(ledger);
        // SAFETY: the block has just been taken.
        unsafe { system::try_huge_pages(&taken.fresh) };
        Some(taken)
    }

    /// # Safety
    /// `block` has been taken from this pool, and is not used again.
    pub unsafe fn put_back(&self, block: Span) {
        let mut ledger = self.lock();
        ledger.put_back(block);
        while let Some(chunk) = ledger.next_surplus() {
            // SAFETY: it is free, and stays so while the ledger is locked.
            unsafe { system::release(chunk) };
        }
    }

    /// Makes `block` so many `bytes` long. False if what follows it is in use.
    ///
    /// # Safety
    /// `block` has been taken from this pool, and no more than `bytes` of it are used again.
    pub unsafe fn resize(&self, block: Span, bytes: usize) -> bool {
        let end = block.start + bytes;
        if end < block.end {
            // SAFETY: the caller has done with that part.
            unsafe { self.put_back(end..block.end) };
        } else if end > block.end {
            let Some(more) = self.lock().take_at(block.end, end - block.end) else { return false };
            // SAFETY: that part has just been taken.
            unsafe { system::try_huge_pages(&more.fresh) };
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_is_crowded_once_many_turns_have_waited() {
        let pool = Pool::new();
        let take_turns = |waits: usize| {
            for _ in 0..waits {
                let held = pool.lock();
                let before = pool.waits.load(Relaxed);
                std::thread::scope(|scope| {
                    scope.spawn(|| drop(pool.lock()));
                    while pool.waits.load(Relaxed) == before {
                        std::thread::yield_now();
                    }
                    drop(held);
                });
            }
            for _ in 2 * waits..TURNS {
                assert!(!pool.has_been_crowded());
                drop(pool.lock());
            }
            pool.has_been_crowded()
        };
        assert_eq!([CROWDED_WAITS - 1, CROWDED_WAITS, 1].map(take_turns), [false, true, false]);
    }
}
