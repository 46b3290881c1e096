//! Writing updates in order, bare for as long as they have one time and one difference.

use super::sorted::Updates;
use super::time::{Change, MOST_DIFFERENCE, TAIL, parts, tail_cells};
use crate::rows::{Cell, RunBuilder, Store};

pub struct UpdatesBuilder {
    width: usize,
    rows: RunBuilder,
    shared: Option<Change>,
    has_tails: bool,
}

impl UpdatesBuilder {
    /// For about `rows` updates, whose data has `width`. A few are not worth keeping apart from others.
    pub fn new(width: usize, rows: usize) -> Self {
        let has_tails = rows < Store::with_current(|store| store.tuning.thin_rows);
        let rows = RunBuilder::new(if has_tails { width + TAIL } else { width });
        Self { width, rows, shared: None, has_tails }
    }

    #[inline(always)]
    pub fn push(&mut self, data: &[Cell], change: Change) {
        if change.1 == 0 {
            return;
        }
        if !self.has_tails && self.shared != Some(change) {
            self.admit(change);
        }
        if self.has_tails {
            push(&mut self.rows, data, change);
        } else {
            self.rows.push_parts(data, &[]);
        }
    }

    #[inline(never)]
    fn admit(&mut self, change: Change) {
        if self.shared.is_none() && change.1.abs() <= MOST_DIFFERENCE {
            self.shared = Some(change);
            return;
        }
        self.has_tails = true;
        let bare = std::mem::replace(&mut self.rows, RunBuilder::new(self.width + TAIL)).finish();
        if let Some(shared) = self.shared.take() {
            bare.for_each_row(|data| push(&mut self.rows, data, shared));
        }
    }

    pub fn is_bare(&self) -> bool {
        !self.has_tails
    }

    pub fn finish(self) -> Updates {
        Updates { run: self.rows.finish(), shared: self.shared }
    }
}

#[inline(always)]
fn push(out: &mut RunBuilder, data: &[Cell], (time, difference): Change) {
    for part in parts(difference) {
        out.push_parts(data, &tail_cells((time, part)));
    }
}
