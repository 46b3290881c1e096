//! A run's store and dictionary, for the threads that read its rows.

use std::sync::Arc;

use super::{Dictionary, Store};
use crate::base::Result;

/// What it takes to turn cells back into values.
#[derive(Clone)]
pub struct Decoder {
    pub store: Arc<Store>,
    pub dictionary: Arc<Dictionary>,
    pub threads: usize,
}

impl Decoder {
    /// Runs `work` on this store. However it fails, the result is the run's first error.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.store.enter(|| self.store.control.guard(work))
    }

    /// Divides `items` evenly among at most `threads`, and returns what `work` makes of each share, in order.
    pub fn share_out<'a, T: Sync, R: Send>(
        &self,
        items: &'a [T],
        threads: usize,
        work: impl Fn(&'a [T]) -> R + Sync,
    ) -> Result<Vec<R>> {
        let threads = threads.clamp(1, self.threads);
        let bound = |thread: usize| items.len() * thread / threads;
        self.store.in_parallel(threads, |thread| Ok(work(&items[bound(thread)..bound(thread + 1)])))
    }
}
