//! A join of one sorted run with several, which can pause after any row, even within a hot key.

use std::sync::Arc;
use std::vec::IntoIter;

use crate::rows::cursor::{JoinShape, unmatched};
use crate::rows::{Buffer, Cell, Cursor, Page, Run};

pub struct Matcher {
    pages: IntoIter<Page>,
    cursors: Vec<Cursor>,
    /// The page in progress, the cursor that it is being joined with, and the cells done.
    current: Option<(Arc<Buffer>, usize, usize)>,
}

impl Matcher {
    pub fn new(driver: Run, others: impl IntoIterator<Item = Run>) -> Self {
        let cursors = others.into_iter().filter(|run| !run.is_empty()).map(Cursor::new).collect();
        Self { pages: driver.into_pages().into_iter(), cursors, current: None }
    }

    /// Passes matches to `sink` until it asks for a pause. Returns whether the join is finished.
    #[inline(always)]
    pub fn join(&mut self, shape: JoinShape, mut sink: impl FnMut(&[Cell], &[Cell]) -> bool) -> bool {
        loop {
            let Some((cells, next, done)) = &mut self.current else {
                let Some(page) = self.pages.next() else { return true };
                self.current = Some((page.load(), 0, 0));
                continue;
            };
            let Some(cursor) = self.cursors.get_mut(*next) else {
                self.current = None;
                continue;
            };
            let mut goes_on = true;
            *done += cursor.join(&cells[*done..], shape, |row, matches| {
                goes_on = sink(row, matches);
                goes_on
            });
            if *done == cells.len() {
                *next += 1;
                *done = 0;
            }
            if !goes_on {
                return false;
            }
        }
    }

    /// Passes rows to `take`, which returns how many cells it took, and whether it wants more.
    /// Returns whether there are none left.
    pub fn consume(&mut self, mut take: impl FnMut(&[Cell]) -> (usize, bool)) -> bool {
        loop {
            let Some((cells, _, done)) = self.current.as_mut().filter(|(cells, _, done)| *done < cells.len()) else {
                let Some(page) = self.pages.next() else { return true };
                self.current = Some((page.load(), 0, 0));
                continue;
            };
            let (taken, goes_on) = take(&cells[*done..]);
            *done += taken;
            if !goes_on {
                return false;
            }
        }
    }

    /// The next page's rows that match nothing on their first `key` cells.
    pub fn next_unmatched(&mut self, key: usize) -> Option<Arc<Buffer>> {
        let page = self.pages.next()?;
        Some(unmatched(page.load(), page.width(), key, &mut self.cursors))
    }
}
