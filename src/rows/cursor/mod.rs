//! Searching a sorted run.

mod antijoin;
mod guess;
mod join;
mod lookahead;

use std::sync::Arc;

pub use antijoin::{subtract, unmatched};
use guess::Guess;
pub use join::{JoinShape, semijoin};
pub use lookahead::seek_in_each;

use super::{Buffer, Cell, Page, Run, compare, with_width};

/// The offset of the first row from `start` on that is not `is_before`, in steps that double.
#[inline(always)]
pub fn gallop(cells: &[Cell], start: usize, width: usize, is_before: impl Fn(&[Cell]) -> bool) -> usize {
    if start >= cells.len() || !is_before(&cells[start..]) {
        return start;
    }
    let mut at = start;
    let mut step = width;
    while at + step < cells.len() && is_before(&cells[at + step..]) {
        at += step;
        step *= 2;
    }
    while step > width {
        step /= 2;
        if at + step < cells.len() && is_before(&cells[at + step..]) {
            at += step;
        }
    }
    at + width
}

/// An offset up to `at` before which each row `is_before`, in steps that double. One may [`gallop`] from there.
#[inline(always)]
fn back_up(cells: &[Cell], mut at: usize, width: usize, is_before: impl Fn(&[Cell]) -> bool) -> usize {
    let mut step = 2 * width;
    while at > 0 && !is_before(&cells[at - width..]) {
        at = at.saturating_sub(step);
        step *= 2;
    }
    at
}

/// The stretches of the sorted `cells` whose rows share their first cell.
pub fn groups(mut cells: &[Cell], width: usize) -> impl Iterator<Item = &[Cell]> {
    std::iter::from_fn(move || {
        let first = *cells.first()?;
        cells.split_off(..gallop(cells, 0, width, |row| row[0] == first))
    })
}

/// Whether so many neighbouring rows seem to share their first cell that they are best taken together.
pub fn has_long_groups(cells: &[Cell], width: usize) -> bool {
    const SAMPLES: usize = 32;
    const APART: usize = 4;
    let stride = cells.len() / width / SAMPLES;
    let is_within_group = |sample: &usize| cells[sample * stride * width] == cells[(sample * stride + APART) * width];
    stride > APART && (0..SAMPLES).filter(is_within_group).count() >= SAMPLES * 7 / 8
}

/// How many of the sorted `pages` end before `key`. They are usually few.
fn pages_before(pages: &[Page], key: &[Cell]) -> usize {
    const NEAR: usize = 4;
    let is_before = |page: &Page| &page.last()[..key.len()] < key;
    match pages.iter().take(NEAR).take_while(|page| is_before(page)).count() {
        NEAR => NEAR + pages[NEAR..].partition_point(is_before),
        few => few,
    }
}

/// A position in a sorted run. Keys are prefixes of rows. Pages that it skips are never read.
#[derive(Clone)]
pub struct Cursor {
    run: Run,
    width: usize,
    page: usize,
    /// The cells of `page`, once needed.
    cells: Option<Arc<Buffer>>,
    at: usize,
}

impl Cursor {
    pub fn new(run: Run) -> Self {
        Self { width: run.width(), run, page: 0, cells: None, at: 0 }
    }

    /// Moves on to the first page that reaches `key`. False if there is none.
    fn turn_to(&mut self, key: &[Cell]) -> bool {
        let skipped = pages_before(&self.run.pages()[self.page..], key);
        if skipped > 0 {
            self.page += skipped;
            self.cells = None;
            self.at = 0;
        }
        self.page < self.run.pages().len()
    }

    /// Starts again if an earlier page reaches `key`.
    fn turn_back_to(&mut self, key: &[Cell]) {
        if self.page > 0 && &self.run.pages()[self.page - 1].last()[..key.len()] >= key {
            self.page = 0;
            self.cells = None;
            self.at = 0;
        }
    }

    /// Like [`turn_to`](Self::turn_to), and loads that page.
    fn seek_page(&mut self, key: &[Cell]) -> bool {
        if !self.turn_to(key) {
            return false;
        }
        if self.cells.is_none() {
            let mut guess = self.guess(key);
            guess.correct(self.loaded());
            self.at = with_width!(@among [1 2] key.len(), K => guess.search::<K>(self.loaded(), key));
        }
        true
    }

    /// Within the present page, which it loads.
    fn guess(&mut self, key: &[Cell]) -> Guess {
        let page = &self.run.pages()[self.page];
        Guess::new(page, self.cells.get_or_insert_with(|| page.load()), key)
    }

    fn loaded(&self) -> &[Cell] {
        self.cells.as_deref().map_or(&[], |cells| cells)
    }

    /// Visits the rows with `key` on later pages, while `visit` wants more.
    fn visit_overflow(&self, key: &[Cell], mut visit: impl FnMut(&[Cell]) -> bool) {
        for page in self.run.pages()[self.page + 1..].iter().take_while(|page| page.first().starts_with(key)) {
            let cells = page.load();
            if !visit(&cells[..gallop(&cells, 0, self.width, |row| row.starts_with(key))]) {
                return;
            }
        }
    }

    /// Visits the rows with `key`, in slices. Keys must come in ascending order.
    pub fn visit_next(&mut self, key: &[Cell], mut visit: impl FnMut(&[Cell])) {
        if !self.seek_page(key) {
            return;
        }
        let length = key.len();
        self.at = with_width!(length, N => gallop(self.loaded(), self.at, self.width, |row| compare::<N>(row, key, length).is_lt()));
        let cells = self.loaded();
        let end =
            with_width!(length, N => gallop(cells, self.at, self.width, |row| compare::<N>(row, key, length).is_eq()));
        if end > self.at {
            visit(&cells[self.at..end]);
        }
        if end == cells.len() {
            self.visit_overflow(key, |rows| {
                visit(rows);
                true
            });
        }
    }

    /// As [`visit_next`](Self::visit_next), row by row, for keys of length `N` that have few rows each.
    #[inline(always)]
    pub fn visit_each<const N: usize>(&mut self, key: &[Cell], mut visit: impl FnMut(&[Cell])) {
        let width = self.width;
        let order = |row: &[Cell]| compare::<N>(row, key, key.len());
        let cells = self.cells.as_deref().filter(|cells| order(&cells[cells.len() - width..]).is_gt());
        let Some(cells) = cells else {
            return self.visit_next(key, |rows| rows.chunks_exact(width).for_each(&mut visit));
        };
        self.at = gallop(cells, self.at, width, |row| order(row).is_lt());
        while order(&cells[self.at..]).is_eq() {
            visit(&cells[self.at..self.at + width]);
            self.at += width;
        }
    }

    /// Visits the rows with `key`, wherever they are. Keys near the last one are found fastest.
    pub fn visit(&mut self, key: &[Cell], visit: impl FnMut(&[Cell])) {
        self.turn_back_to(key);
        self.at = back_up(self.loaded(), self.at, self.width, |row| &row[..key.len()] < key);
        self.visit_next(key, visit);
    }

    pub fn contains(&mut self, key: &[Cell]) -> bool {
        let mut found = false;
        self.visit(key, |_| found = true);
        found
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::base::Tuning;
    use crate::rows::Store;

    #[test]
    fn groups_end_where_the_first_cell_changes() {
        let rows = |length: Cell| -> Vec<Cell> { (0..999).flat_map(|row| [row / length, row]).collect() };
        let lengths: Vec<usize> = groups(&rows(400), 2).map(<[Cell]>::len).collect();
        assert_eq!(lengths, [800, 800, 398]);
        assert!(has_long_groups(&rows(400), 2));
        assert!(!has_long_groups(&rows(4), 2));
        assert!(!has_long_groups(&[], 2));
    }

    #[test]
    fn joins_and_antijoins_agree_with_nested_loops_at_any_density() {
        for seed in 0..120 {
            let mut random = fastrand::Rng::with_seed(seed);
            let page_cells = [16, 700, 1 << 14][seed as usize % 3];
            let tuning = Tuning { page_cells, lookahead_gap: [1, 48][seed as usize % 2], ..Tuning::default() };
            let keys = 1 << random.u32(2..15);
            let [left, right] = [(); 2].map(|()| -> BTreeSet<[Cell; 2]> {
                (0..random.usize(1..1500)).map(|_| [random.u16(..keys), random.u16(..9)].map(Cell::from)).collect()
            });
            let flat = |rows: &BTreeSet<[Cell; 2]>| -> Vec<Cell> { rows.iter().flatten().copied().collect() };
            let matches = |row: &[Cell; 2]| right.range([row[0], 0]..[row[0] + 1, 0]);
            Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
                let cursor = || Cursor::new(Run::from_cells(&flat(&right), 2));
                let mut kept = Vec::new();
                cursor().antijoin(&flat(&left), 2, 1, &mut kept);
                assert_eq!(kept, flat(&left.iter().filter(|row| matches(row).count() == 0).copied().collect()));

                let mut long: Vec<[Cell; 2]> = left.iter().map(|[first, second]| [*second, *first]).collect();
                long.sort_unstable();
                let gone: Vec<[Cell; 2]> = long.iter().copied().filter(|_| random.bool()).collect();
                kept.clear();
                Cursor::new(Run::from_cells(gone.as_flattened(), 2)).antijoin(long.as_flattened(), 2, 2, &mut kept);
                long.retain(|row| gone.binary_search(row).is_err());
                assert_eq!(kept, long.as_flattened());

                let mut joining = cursor();
                let mut rest = &flat(&left)[..];
                let mut pairs = Vec::new();
                while !rest.is_empty() {
                    let done =
                        joining.join(rest, JoinShape { left_width: 2, key: 1, first_only: false }, |row, others| {
                            pairs.extend(others.chunks(2).map(|other| [row[0], row[1], other[1]]));
                            random.u32(..100) > 0
                        });
                    rest = &rest[done..];
                }
                let expected = left.iter().flat_map(|row| matches(row).map(|other| [row[0], row[1], other[1]]));
                assert!(pairs.into_iter().eq(expected), "seed {seed}");

                let matched = semijoin(Run::from_cells(&flat(&left), 2), &cursor().run, 1).into_cells();
                assert_eq!(matched, flat(&left.iter().filter(|row| matches(row).count() > 0).copied().collect()));
            });
        }
    }
}
