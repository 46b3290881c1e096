//! A join of one sorted run with several, which can pause after any row, even within a hot key.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::rows::cursor::{JoinShape, unmatched};
use crate::rows::{Buffer, Cell, Cursor, Page, Run};

pub struct Matcher {
    width: usize,
    pages: VecDeque<Page>,
    cursors: Vec<Cursor>,
    current: Option<Current>,
}

/// The page in progress.
struct Current {
    cells: Arc<Buffer>,
    /// The one that it is being joined with.
    cursor: usize,
    /// In cells.
    done: usize,
}

impl Current {
    fn of(page: Page) -> Self {
        Self { cells: page.load(), cursor: 0, done: 0 }
    }
}

impl Matcher {
    pub fn new(driver: Run, others: impl IntoIterator<Item = Run>) -> Self {
        let cursors = others.into_iter().filter(|run| !run.is_empty()).map(Cursor::new).collect();
        Self { width: driver.width(), pages: driver.into_pages().into(), cursors, current: None }
    }

    /// Passes matches to `sink` until it asks for a pause. Returns whether the join is finished.
    #[inline(always)]
    pub fn join(&mut self, shape: JoinShape, mut sink: impl FnMut(&[Cell], &[Cell]) -> bool) -> bool {
        loop {
            let Some(Current { cells, cursor: next, done }) = &mut self.current else {
                let Some(page) = self.pages.pop_front() else { return true };
                self.current = Some(Current::of(page));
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
            let Some(current) = self.current.as_mut().filter(|current| current.done < current.cells.len()) else {
                let Some(page) = self.pages.pop_front() else { return true };
                self.current = Some(Current::of(page));
                continue;
            };
            let (taken, goes_on) = take(&current.cells[current.done..]);
            current.done += taken;
            if !goes_on {
                return false;
            }
        }
    }

    /// The next page's rows that match nothing on their first `key` cells.
    pub fn next_unmatched(&mut self, key: usize) -> Option<Arc<Buffer>> {
        let current = self.current.take().or_else(|| self.pages.pop_front().map(Current::of))?;
        Some(unmatched(current.cells, self.width, key, &mut self.cursors))
    }

    /// Gives up about the later half of the rows that are left, if that has at least `fewest`.
    pub fn split(&mut self, fewest: usize) -> Option<Self> {
        if self.current.is_none() {
            self.current = self.pages.pop_front().map(Current::of);
        }
        let pages = self.pages.split_off(self.pages.len() / 2);
        let current = if pages.is_empty() { Some(self.split_current(fewest)?) } else { None };
        Some(Self { width: self.width, pages, cursors: self.cursors.clone(), current })
    }

    fn split_current(&mut self, fewest: usize) -> Option<Current> {
        let Current { cells, cursor, done } = self.current.as_mut()?;
        let given = (cells.len() - *done) / self.width / 2;
        if given < fewest || *cursor >= self.cursors.len().max(1) {
            return None;
        }
        let (kept, given) = cells.split_at(cells.len() - given * self.width);
        let given = Current { cells: Arc::new(Buffer(given.to_vec())), cursor: *cursor, done: 0 };
        *cells = Arc::new(Buffer(kept.to_vec()));
        Some(given)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::base::Tuning;
    use crate::rows::Store;

    #[test]
    fn halves_that_are_split_off_at_any_pause_give_each_match_once() {
        let mut splits = 0;
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let tuning = Tuning { page_cells: [6, 40, 1000][seed as usize % 3], ..Tuning::default() };
            let [left, first, second] = [0, 100, 200].map(|least| -> BTreeSet<[Cell; 2]> {
                let rows = 0..random.usize(1..90);
                rows.map(|_| [random.u8(..20), random.u8(least..least + 9)].map(Cell::from)).collect()
            });
            Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
                let run = |rows: &BTreeSet<[Cell; 2]>| Run::from_cells(Vec::from_iter(rows.clone()).as_flattened(), 2);
                let mut matchers = vec![Matcher::new(run(&left), [run(&first), run(&second)])];
                let mut found = Vec::new();
                while let Some(mut matcher) = matchers.pop() {
                    let half = matcher.split(1);
                    splits += usize::from(half.is_some());
                    matchers.extend(half);
                    let shape = JoinShape { left_width: 2, key: 1, first_only: false };
                    let is_finished = matcher.join(shape, |row, matches| {
                        found.extend(matches.chunks(2).map(|other| [row[0], row[1], other[1]]));
                        random.u8(..9) > 0
                    });
                    matchers.extend((!is_finished).then_some(matcher));
                }
                found.sort_unstable();
                let right = &first | &second;
                let matches = |row: &[Cell; 2]| right.range([row[0], 0]..[row[0] + 1, 0]);
                let expected = left.iter().flat_map(|row| matches(row).map(|other| [row[0], row[1], other[1]]));
                assert_eq!(found, Vec::from_iter(expected), "seed {seed}");
            });
        }
        assert!(splits > 1000, "{splits}");
    }
}
