//! Searching updates by a prefix of their data.

use super::sorted::Updates;
use super::time::{Change, tail};
use crate::rows::cursor::semijoin;
use crate::rows::{Cell, Cursor, Run, Store};

pub struct UpdateCursor {
    cursor: Cursor,
    shared: Option<Change>,
}

impl UpdateCursor {
    pub fn new(Updates { run, shared }: Updates) -> Self {
        Self { cursor: Cursor::new(run), shared }
    }

    /// Only for the first `key` cells of the sorted `sought` rows. If those lie far apart, it fetches their updates
    /// now, so that the cache misses overlap.
    pub fn for_keys(mut updates: Updates, sought: &Run, key: usize) -> Self {
        if updates.run.len() > sought.len() * Store::with_current(|store| store.tuning.lookahead_gap) {
            updates.run = semijoin(updates.run, sought, key);
        }
        Self::new(updates)
    }

    /// Visits each row that starts with `key`, whose length is `N` unless that is 0. Keys must ascend.
    #[inline(always)]
    pub fn visit_next<const N: usize>(&mut self, key: &[Cell], mut visit: impl FnMut(&[Cell], Change)) {
        self.cursor.visit_each::<N>(key, |row| visit(row, self.shared.unwrap_or_else(|| tail(row))));
    }
}
