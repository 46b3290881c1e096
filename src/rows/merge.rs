//! Merging sorted runs.

use std::sync::Arc;
use std::vec::IntoIter;

use super::cursor::{gallop, groups};
use super::scratch::Scratch;
use super::sort::{Duplicates, sort};
use super::ties::Ties;
use super::{Buffer, Cell, Page, Run, RunBuilder, fixed, precedes, with_width};
use crate::base::fork;

/// Collects sorted runs into one, merging those of like size as they come.
///
/// A run that meets only a stretch of a long one is merged at once too. So rules that derive the same rows, each in
/// order, take the memory of one.
pub struct Sorter<T = Duplicates> {
    /// Each is more than twice as long as the next.
    runs: Vec<Run>,
    ties: T,
}

impl<T: Ties> Sorter<T> {
    pub fn new(ties: T) -> Self {
        Self { runs: Vec::new(), ties }
    }

    pub fn len(&self) -> usize {
        self.runs.iter().map(Run::len).sum()
    }

    /// The earliest come first.
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    pub fn push(&mut self, mut run: Run) {
        if !run.is_empty() {
            while let Some(last) = self.runs.pop_if(|last| is_cheap_to_merge(last, &run)) {
                run = merge(last, run, self.ties);
            }
            self.runs.push(run);
        }
    }

    /// Takes all the rows so far.
    pub fn take(&mut self) -> Run {
        self.runs.drain(..).rev().fold(Run::default(), |merged, run| merge(run, merged, self.ties))
    }
}

/// Whether that costs no more than twice the rows of `newer`. Pages before or after all of those are only passed on.
fn is_cheap_to_merge(older: &Run, newer: &Run) -> bool {
    /// To pass a page on takes as long as to merge so many rows.
    const ROWS_PER_PAGE: usize = 32;
    let budget = 2 * newer.len();
    if older.len() <= budget {
        return true;
    }
    let pages = older.pages();
    let Some(budget) = budget.checked_sub(ROWS_PER_PAGE * pages.len()) else { return false };
    let least = newer.pages()[0].first();
    let most = newer.pages()[newer.pages().len() - 1].last();
    let later = &pages[pages.partition_point(|page| page.last() < least)..];
    let met = &later[..later.partition_point(|page| page.first() <= most)];
    met.iter().map(Page::rows).sum::<usize>() <= budget
}

/// The set union of sorted runs.
pub fn union(runs: impl IntoIterator<Item = Run>) -> Run {
    let mut sorter = Sorter::new(Duplicates::Remove);
    for run in runs {
        sorter.push(run);
    }
    sorter.take()
}

/// The same in one piece. The shares of an index have different first cells, so long groups are only put in order.
pub fn united_cells(runs: &[Run]) -> Vec<Cell> {
    let width = runs.iter().map(Run::width).max().unwrap_or(0);
    let pages: Vec<Arc<Buffer>> = runs.iter().flat_map(Run::pages).map(Page::load).collect();
    let pieces = match runs {
        [_] => Some(pages.iter().map(|page| &page[..]).collect()),
        _ => interleave(&pages, width),
    };
    pieces.map_or_else(|| united_cells(&[union(runs.iter().cloned())]), |pieces| fork::concat(&pieces))
}

/// The groups of the sorted `pages`, in order. `None` if they are short, or overlap.
fn interleave(pages: &[Arc<Buffer>], width: usize) -> Option<Vec<&[Cell]>> {
    let mut all = long_groups(pages, width)?;
    all.sort_by_key(|(first, _)| *first);
    let overlaps = |[(first, group), (next_first, next)]: &[(Cell, &[Cell]); 2]| {
        first == next_first && group[group.len() - width..] >= next[..width]
    };
    (!all.array_windows().any(overlaps)).then(|| all.into_iter().map(|(_, group)| group).collect())
}

/// Each with its first cell. `None` if they are short.
fn long_groups(pages: &[Arc<Buffer>], width: usize) -> Option<Vec<(Cell, &[Cell])>> {
    const FEWEST_ROWS: usize = 6;
    /// So many short groups are tolerated at the start.
    const SLACK: usize = 256;
    if pages.len() > 1 && fork::is_wanted(pages.len() * pages[0].len()) {
        let (front, back) = pages.split_at(pages.len() / 2);
        let (front, back) = fork::join(|| long_groups(front, width), || long_groups(back, width));
        return Some([front?, back?].concat());
    }
    let mut all = Vec::new();
    let mut cells = 0;
    for page in pages {
        for group in groups(page, width) {
            all.push((group[0], group));
            cells += group.len();
            if all.len().saturating_sub(SLACK) * FEWEST_ROWS * width > cells {
                return None;
            }
        }
    }
    (all.len() * FEWEST_ROWS * width <= cells).then_some(all)
}

/// The rows of `run` with their columns in `order`, sorted.
pub fn reordered(run: &Run, order: &[usize]) -> Run {
    const PAGES_AT_ONCE: usize = 16;
    let mut sorter = Sorter::new(Duplicates::Keep);
    for pages in run.pages().chunks(PAGES_AT_ONCE) {
        let mut cells = Vec::new();
        for page in pages {
            for row in page.load().chunks_exact(order.len()) {
                cells.extend(order.iter().map(|column| row[*column]));
            }
        }
        sort(&mut cells, order.len(), Duplicates::Keep);
        sorter.push(Run::from_cells(&cells, order.len()));
    }
    sorter.take()
}

/// Merges two runs, freeing their pages as it goes. Pages that interleave with nothing are not read.
pub fn merge<T: Ties>(left: Run, right: Run, ties: T) -> Run {
    if left.is_empty() || right.is_empty() {
        return if left.is_empty() { right } else { left };
    }
    let width = left.width();
    let compared = width - T::UNCOMPARED;
    let mut merged = RunBuilder::expecting(width, left.len() + right.len());
    let (mut left, mut right) = (Side::new(left), Side::new(right));
    while let (Some(left_row), Some(right_row)) = (left.head(), right.head()) {
        let left_leads = left_row[..compared] < right_row[..compared];
        let (leader, other) = if left_leads { (&mut left, &mut right) } else { (&mut right, &mut left) };
        if leader.tail(width).map(|row| &row[..compared]) < other.head().map(|row| &row[..compared]) {
            leader.move_page(&mut merged);
            continue;
        }
        let longer = if left.cells_left() > right.cells_left() { &left } else { &right };
        if fork::is_wanted(left.cells_left() + right.cells_left())
            && let Some(key) = longer.middle_key(compared)
        {
            return Run::concat([merged.finish(), merge_halves(left.rest(width), right.rest(width), &key, ties)]);
        }
        left.load();
        right.load();
        let (left_rows, right_rows) = (&left.cells[left.at..], &right.cells[right.at..]);
        let mut buffer = Scratch::with(|scratch| std::mem::take(&mut scratch.merged));
        buffer.resize(buffer.len().max(left_rows.len() + right_rows.len()), 0);
        let (from_left, from_right, written) =
            with_width!(timed compared, K => merge_slices::<K, T>(left_rows, right_rows, compared, ties, &mut buffer));
        merged.extend(&buffer[..written]);
        Scratch::with(|scratch| scratch.merged = buffer);
        left.at += from_left;
        right.at += from_right;
    }
    for mut side in [left, right] {
        while side.head().is_some() {
            side.move_page(&mut merged);
        }
    }
    merged.finish()
}

/// Merges the rows before `key` here, and the others on an idle sibling.
fn merge_halves<T: Ties>(left: Run, right: Run, key: &[Cell], ties: T) -> Run {
    let (left_front, left_back) = left.split_before(key);
    let (right_front, right_back) = right.split_before(key);
    let (front, back) = fork::join(|| merge(left_front, right_front, ties), || merge(left_back, right_back, ties));
    Run::concat([front, back])
}

struct Side {
    pages: IntoIter<Page>,
    cells: Arc<Buffer>,
    at: usize,
}

impl Side {
    fn new(run: Run) -> Self {
        Self { pages: run.into_pages().into_iter(), cells: Arc::default(), at: 0 }
    }

    fn is_loaded(&self) -> bool {
        self.at < self.cells.len()
    }

    fn next_page(&self) -> Option<&Page> {
        self.pages.as_slice().first()
    }

    /// Roughly.
    fn cells_left(&self) -> usize {
        self.pages.len() * self.next_page().map_or(0, |page| page.rows() * page.width())
    }

    /// The first `length` cells of the middle one of the unread pages, if some row starts with less.
    fn middle_key(&self, length: usize) -> Option<Vec<Cell>> {
        let key = &self.pages.as_slice().get(self.pages.len() / 2)?.first()[..length];
        (&self.head()?[..key.len()] < key).then(|| key.to_vec())
    }

    fn rest(self, width: usize) -> Run {
        Run::concat([Run::from_cells(&self.cells[self.at..], width), Run::from_pages(self.pages.collect())])
    }

    /// Cells that start with the next row.
    fn head(&self) -> Option<&[Cell]> {
        if self.is_loaded() { Some(&self.cells[self.at..]) } else { self.next_page().map(Page::first) }
    }

    /// The last row of the page that has the next row.
    fn tail(&self, width: usize) -> Option<&[Cell]> {
        if self.is_loaded() { Some(&self.cells[self.cells.len() - width..]) } else { self.next_page().map(Page::last) }
    }

    fn load(&mut self) {
        if !self.is_loaded()
            && let Some(page) = self.pages.next()
        {
            self.cells = page.load();
            self.at = 0;
        }
    }

    fn move_page(&mut self, merged: &mut RunBuilder) {
        if self.is_loaded() {
            merged.extend(&self.cells[self.at..]);
            self.at = self.cells.len();
        } else if let Some(page) = self.pages.next() {
            merged.push_page(page);
        }
    }
}

/// Merges by the first `compared` cells, until either slice ends. Returns the cells taken from each, and those written.
fn merge_slices<const K: usize, T: Ties>(
    left: &[Cell],
    right: &[Cell],
    compared: usize,
    ties: T,
    out: &mut [Cell],
) -> (usize, usize, usize) {
    /// Rows merged one by one between looks for a long stretch from one side.
    const BURST: usize = 64;
    let compared = fixed::<K>(compared);
    let width = compared + T::UNCOMPARED;
    let mut l = 0;
    let mut r = 0;
    let mut written = 0;
    loop {
        let (from_left, from_right, leapt) = ties.leap::<K>(&left[l..], &right[r..], &mut out[written..]);
        l += from_left;
        r += from_right;
        written += leapt;
        let before = (l, r);
        // Neither side can end within this many steps, so the loop tests nothing else.
        let steps = BURST.min((left.len() - l) / width).min((right.len() - r) / width);
        if steps == 0 {
            return (l, r, written);
        }
        for _ in 0..steps {
            let taken = ties.step::<K>(&left[l..l + width], &right[r..r + width], &mut out[written..written + width]);
            l += width * usize::from(taken.left);
            r += width * usize::from(taken.right);
            written += width * usize::from(taken.is_kept);
        }
        if l == left.len() || r == right.len() {
            return (l, r, written);
        }
        let (from, at, bound) = match (l == before.0, r == before.1) {
            (true, _) => (right, &mut r, &left[l..]),
            (_, true) => (left, &mut l, &right[r..]),
            _ => continue,
        };
        let end = gallop(from, *at, width, |row| precedes::<K>(row, bound, compared, false));
        out[written..written + end - *at].copy_from_slice(&from[*at..end]);
        written += end - *at;
        *at = end;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Tuning;
    use crate::rows::Store;

    #[test]
    fn long_groups_are_interleaved_unless_they_overlap() {
        let page = |groups: &[(Cell, std::ops::Range<Cell>)]| {
            let rows = groups.iter().flat_map(|(first, rest)| rest.clone().flat_map(|second| [*first, second]));
            Arc::new(Buffer(rows.collect()))
        };
        let pages = [page(&[(1, 0..9), (4, 0..5)]), page(&[(4, 5..20)]), page(&[(2, 0..7)])];
        assert_eq!(interleave(&pages, 2).unwrap().concat(), page(&[(1, 0..9), (2, 0..7), (4, 0..20)]).0);
        assert!(interleave(&[page(&[(4, 0..9)]), page(&[(4, 8..20)])], 2).is_none());
        assert!(interleave(&[page(&[(1, 0..2)]), page(&[(2, 0..2)])], 2).is_none());
    }

    #[test]
    fn rows_that_come_again_in_order_are_never_held_twice() {
        let tuning = Tuning { page_cells: 512, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let cells = Vec::from_iter(0..20_000);
            let mut sorter = Sorter::new(Duplicates::Remove);
            for stretch in cells.chunks(2000).chain(cells.chunks(3000)) {
                sorter.push(Run::from_cells(stretch, 1));
                assert!(sorter.len() <= cells.len());
            }
            sorter.push(Run::from_cells(&Vec::from_iter((0..20_000).step_by(10)), 1));
            assert_eq!(sorter.runs().len(), 2);
            assert_eq!(sorter.take().into_cells(), cells);
        });
    }

    #[test]
    fn runs_merge_alike_when_they_fork_at_every_chance() {
        let tuning = Tuning { page_cells: 8, ..Tuning::default() };
        fork::Team::new(1, 0).enter(0);
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            for case in 0..400 {
                let duplicates = [Duplicates::Remove, Duplicates::Keep][case % 2];
                let values = random.u8(1..20);
                let sides = [(); 2].map(|()| {
                    let mut cells = Vec::from_iter((0..2 * random.usize(..90)).map(|_| random.u8(..values).into()));
                    sort(&mut cells, 2, duplicates);
                    cells
                });
                let mut expected = sides.concat();
                sort(&mut expected, 2, duplicates);
                let [left, right] = sides.map(|cells| Run::from_cells(&cells, 2));
                assert_eq!(merge(left, right, duplicates).into_cells(), expected, "case {case}");
            }
        });
    }

    #[test]
    fn slices_merge_as_sorting_them_together_would() {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..3000 {
            let width = [1, 2, 1, 2, 3, 6, 9][case % 7];
            let duplicates = [Duplicates::Remove, Duplicates::Keep][case / 7 % 2];
            let range = 1 << random.u32(1..=32);
            let normalised = |mut rows: Vec<Vec<Cell>>| {
                rows.sort();
                if duplicates == Duplicates::Remove {
                    rows.dedup();
                }
                rows
            };
            let [left, right] = [(); 2].map(|()| {
                let count = random.usize(..1 << (case % 12));
                normalised((0..count).map(|_| (0..width).map(|_| !random.u64(..range) as Cell).collect()).collect())
            });
            let left_cells = left.concat();
            let right_cells = right.concat();
            let mut out = vec![0; left_cells.len() + right_cells.len()];
            let (l, r, written) = with_width!(timed width, N => merge_slices::<N, _>(&left_cells, &right_cells, width, duplicates, &mut out));
            assert!(l == left_cells.len() || r == right_cells.len());
            let merged = [&out[..written], &left_cells[l..], &right_cells[r..]].concat();
            assert_eq!(merged, normalised([left, right].concat()).concat(), "case {case}");
        }
    }
}
