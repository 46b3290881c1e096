//! Searching a sorted run, and joining sorted rows with it.

use std::cmp::Ordering;
use std::sync::Arc;

use super::cell::to_u64;
use super::{Buffer, Cell, Page, Run, RunBuilder, compare, fixed, precedes, with_width};

/// The offset of the first row from `start` on that is not `is_before`, in steps that double.
#[inline(always)]
pub fn gallop(cells: &[Cell], start: usize, width: usize, is_before: impl Fn(&[Cell]) -> bool) -> usize {
    if start >= cells.len() || !is_before(&cells[start..]) {
        return start;
    }
    let (mut at, mut step) = (start, width);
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

/// An offset in `page` before which all rows precede `key`, guessed from its first and last rows.
/// A lone lookup that gallops from the start of a cold page misses the cache at nearly every step.
fn interpolate(cells: &[Cell], page: &Page, key: &[Cell]) -> usize {
    let (least, most, width) = (page.first()[0], page.last()[0], page.width());
    let Some(first) = key.first().filter(|first| **first > least) else { return 0 };
    let row = to_u64(first - least).saturating_mul(page.rows() as u64 - 1) / to_u64(most - least);
    let (mut at, mut step) = (row as usize * width, 2 * width);
    while at > 0 && cells[at - width] >= *first {
        at = at.saturating_sub(step);
        step *= 2;
    }
    at
}

/// A position in a sorted run. Keys are prefixes of rows. Pages that it skips are never read.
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
    fn seek_page(&mut self, key: &[Cell]) -> bool {
        let pages = &self.run.pages()[self.page..];
        let is_before = |page: &Page| &page.last()[..key.len()] < key;
        if pages.first().is_some_and(is_before) {
            (self.page, self.cells, self.at) = (self.page + pages.partition_point(is_before), None, 0);
        }
        let Some(page) = self.run.pages().get(self.page) else { return false };
        if self.cells.is_none() {
            self.at = interpolate(self.cells.insert(page.load()), page, key);
        }
        true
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

    /// Visits the rows with `key`, wherever they are. Keys near the last one are found fastest.
    pub fn visit(&mut self, key: &[Cell], visit: impl FnMut(&[Cell])) {
        let (length, pages) = (key.len(), self.run.pages());
        if self.page > 0 && &pages[self.page - 1].last()[..length] >= key {
            (self.page, self.cells, self.at) = (0, None, 0);
        }
        let mut step = self.width;
        while self.at > 0 && &self.loaded()[self.at - self.width..][..length] >= key {
            self.at = self.at.saturating_sub(step);
            step *= 4;
        }
        self.visit_next(key, visit);
    }

    pub fn contains(&mut self, key: &[Cell]) -> bool {
        let mut found = false;
        self.visit(key, |_| found = true);
        found
    }

    /// Calls `sink` with each row of the sorted `left` and the rows here that share its key.
    ///
    /// Returns how many cells of `left` were done: all, unless `sink` asked for a pause.
    pub fn join(&mut self, left: &[Cell], shape: JoinShape, sink: impl FnMut(&[Cell], &[Cell]) -> bool) -> usize {
        match shape.key {
            1 => self.join_keyed::<1>(left, shape, sink),
            2 => self.join_keyed::<2>(left, shape, sink),
            _ => self.join_keyed::<0>(left, shape, sink),
        }
    }

    fn join_keyed<const K: usize>(
        &mut self,
        left: &[Cell],
        shape: JoinShape,
        mut sink: impl FnMut(&[Cell], &[Cell]) -> bool,
    ) -> usize {
        let (key, left_width, width) = (fixed::<K>(shape.key), shape.left_width, self.width);
        let mut l = 0;
        while l < left.len() && self.seek_page(&left[l..l + key]) {
            let right = self.loaded();
            let mut r = self.at;
            let mut goes_on = true;
            if K == 1 {
                (l, r, goes_on) = join_densely(left, l, right, r, width, shape, &mut sink);
            }
            while goes_on && l < left.len() && r < right.len() {
                let (left_row, right_row) = (&left[l..], &right[r..]);
                match compare::<K>(left_row, right_row, key) {
                    Ordering::Less => {
                        l = gallop(left, l + left_width, left_width, |row| compare::<K>(row, right_row, key).is_lt());
                    }
                    Ordering::Greater => {
                        r = gallop(right, r + width, width, |row| compare::<K>(row, left_row, key).is_lt());
                    }
                    Ordering::Equal => {
                        let has_key = |row: &[Cell]| compare::<K>(row, right_row, key).is_eq();
                        let end = if shape.first_only { r + width } else { gallop(right, r + width, width, has_key) };
                        while goes_on && l < left.len() && has_key(&left[l..]) {
                            let left_row = &left[l..l + left_width];
                            goes_on = sink(left_row, &right[r..end]);
                            if end == right.len() && !shape.first_only {
                                self.visit_overflow(&left_row[..key], |rows| {
                                    goes_on &= sink(left_row, rows);
                                    true
                                });
                            }
                            l += left_width;
                        }
                        // The next slice of `left` may start with the same key.
                        if goes_on && l < left.len() {
                            r = end;
                        }
                    }
                }
            }
            self.at = r;
            if !goes_on {
                return l;
            }
        }
        left.len()
    }

    /// Appends to `out` the rows of the sorted `left` whose first `key` cells start no row here.
    pub fn antijoin(&mut self, left: &[Cell], left_width: usize, key: usize, out: &mut Vec<Cell>) {
        match (left_width, key) {
            (1, 1) => self.antijoin_keyed::<1, 1>(left, left_width, key, out),
            (2, 1) => self.antijoin_keyed::<2, 1>(left, left_width, key, out),
            (2, 2) => self.antijoin_keyed::<2, 2>(left, left_width, key, out),
            (3, 2) => self.antijoin_keyed::<3, 2>(left, left_width, key, out),
            (3, 3) => self.antijoin_keyed::<3, 3>(left, left_width, key, out),
            _ => self.antijoin_keyed::<0, 0>(left, left_width, key, out),
        }
    }

    fn antijoin_keyed<const N: usize, const K: usize>(
        &mut self,
        left: &[Cell],
        left_width: usize,
        key: usize,
        out: &mut Vec<Cell>,
    ) {
        let (left_width, key, width) = (fixed::<N>(left_width), fixed::<K>(key), self.width);
        let mut l = 0;
        while l < left.len() && self.seek_page(&left[l..l + key]) {
            let (right, mut r) = (self.loaded(), self.at);
            let last = &right[right.len() - width..];
            let end = gallop(left, l, left_width, |row| compare::<K>(row, last, key).is_le());
            let gap = (right.len() - r) / width / ((end - l) / left_width).max(1);
            if gap > FAR_APART {
                keep_unmatched::<K>(&left[l..end], left_width, &right[r..], width, key, out);
                l = end;
                continue;
            }
            if K == 1 && keep_unmarked(&left[l..end], left_width, &right[r..], width, out) {
                l = end;
                continue;
            }
            let is_sparse = gap > 8;
            let skipped = gallop(left, l, left_width, |row| precedes::<K>(row, &right[r..], key, false));
            out.extend_from_slice(&left[l..skipped]);
            l = skipped;
            let mut written = out.len();
            out.resize(written + end - l, 0);
            // No row before `end` is beyond `last`, so `r` stays on the page.
            while l < end {
                let row = &left[l..l + left_width];
                if is_sparse {
                    r = gallop(right, r, width, |other| compare::<K>(other, row, key).is_lt());
                }
                let is_done = precedes::<K>(row, &right[r..], key, true);
                out[written..written + left_width].copy_from_slice(row);
                written += left_width * usize::from(precedes::<K>(row, &right[r..], key, false));
                l += left_width * usize::from(is_done);
                r += width * usize::from(!is_done);
            }
            out.truncate(written);
            self.at = r;
        }
        out.extend_from_slice(&left[l..]);
    }
}

/// Joins on one cell through a table of where each key starts, while the keys are close together. A search
/// would mispredict at every row. It stops before the last key of `right`, which may go on in the next page.
///
/// Returns the new `l` and `r`, and whether `sink` wants more.
#[inline(always)]
fn join_densely(
    left: &[Cell],
    mut l: usize,
    right: &[Cell],
    mut r: usize,
    width: usize,
    shape: JoinShape,
    sink: &mut impl FnMut(&[Cell], &[Cell]) -> bool,
) -> (usize, usize, bool) {
    const KEYS: usize = 2048;
    const FEWEST_ROWS: usize = 48;
    /// Beyond this many rows of `right` for each of `left`, searching reads less.
    const MOST_SKIPPED: usize = 12;
    let left_width = shape.left_width;
    let last = right[right.len() - width];
    while l + FEWEST_ROWS * left_width < left.len() {
        let least = left[l];
        let limit = least.saturating_add(KEYS as Cell).min(last);
        if left[l + FEWEST_ROWS * left_width] >= limit {
            break;
        }
        let left_end = gallop(left, l, left_width, |row| row[0] < limit);
        r = gallop(right, r, width, |row| row[0] < least);
        let right_end = gallop(right, r, width, |row| row[0] < limit);
        if (right_end - r) * left_width > MOST_SKIPPED * (left_end - l) * width {
            break;
        }
        // Where the rows of each key start and end.
        let mut places = [(0u32, 0u32); KEYS];
        let (mut previous, mut start) = (limit, 0);
        for at in (r..right_end).step_by(width) {
            start = std::hint::select_unpredictable(right[at] == previous, start, at as u32);
            previous = right[at];
            places[(previous - least) as usize % KEYS] = (start, (at + width) as u32);
        }
        while l < left_end {
            let mut matched = [0; 256];
            let mut count = 0;
            let rows = (l..left_end).step_by(left_width).take(matched.len());
            for at in rows {
                matched[count % 256] = at;
                count += usize::from(places[(left[at] - least) as usize % KEYS].1 != 0);
            }
            for &at in &matched[..count] {
                let (start, end) = places[(left[at] - least) as usize % KEYS];
                let end = if shape.first_only { start as usize + width } else { end as usize };
                if !sink(&left[at..at + left_width], &right[start as usize..end]) {
                    return (at + left_width, start as usize, false);
                }
            }
            l = left_end.min(l + matched.len() * left_width);
        }
    }
    (l, r, true)
}

/// With more rows than this between two that are looked up, each lookup misses the cache.
const FAR_APART: usize = 24;

/// An antijoin by binary searches that advance in step, so that their cache misses overlap.
/// No row of `left` is beyond the last of `right`.
#[inline(always)]
fn keep_unmatched<const K: usize>(
    left: &[Cell],
    left_width: usize,
    right: &[Cell],
    width: usize,
    key: usize,
    out: &mut Vec<Cell>,
) {
    const SEARCHES: usize = 16;
    let mut start = 0;
    for rows in left.chunks(SEARCHES * left_width) {
        let mut places = [start; SEARCHES];
        let mut remaining = (right.len() - start) / width;
        while remaining > 1 {
            let half = remaining / 2;
            for (place, row) in places.iter_mut().zip(rows.chunks_exact(left_width)) {
                let is_later = precedes::<K>(&right[*place + (half - 1) * width..], row, key, false);
                *place = std::hint::select_unpredictable(is_later, *place + half * width, *place);
            }
            remaining -= half;
        }
        for (place, row) in places.iter().zip(rows.chunks_exact(left_width)) {
            if precedes::<K>(row, &right[*place..], key, false) {
                out.extend_from_slice(row);
            }
            start = *place;
        }
    }
}

/// An antijoin on one cell through a bitmap, in which no row waits for the one before. False if the keys are too
/// far apart. No row of `left` is beyond the last of `right`.
#[inline(always)]
fn keep_unmarked(left: &[Cell], left_width: usize, right: &[Cell], width: usize, out: &mut Vec<Cell>) -> bool {
    const FEWEST_ROWS: usize = 64;
    let (least, most) = (left[0], left[left.len() - left_width]);
    let words = (most - least) as usize / 64 + 1;
    if left.len() / left_width < FEWEST_ROWS.max(words) {
        return false;
    }
    let start = gallop(right, 0, width, |row| row[0] < least);
    let end = gallop(right, start, width, |row| row[0] <= most);
    let mut bitmap = vec![0u64; words];
    // The keys ascend, so a word is built in a register, and no store is read back.
    let (mut index, mut word) = (0, 0);
    for row in right[start..end].chunks_exact(width) {
        let bit = (row[0] - least) as usize;
        word = std::hint::select_unpredictable(bit / 64 == index, word, 0) | 1 << (bit % 64);
        index = bit / 64;
        bitmap[index] = word;
    }
    let mut written = out.len();
    out.resize(written + left.len(), 0);
    for row in left.chunks_exact(left_width) {
        let bit = (row[0] - least) as usize;
        out[written..written + left_width].copy_from_slice(row);
        written += left_width * (!bitmap[bit / 64] >> (bit % 64) & 1) as usize;
    }
    out.truncate(written);
    true
}

#[derive(Clone, Copy)]
pub struct JoinShape {
    pub left_width: usize,
    pub key: usize,
    /// One match is as good as many.
    pub first_only: bool,
}

/// The rows of `left` that match nothing under any of `cursors`.
pub fn unmatched(left: Arc<Buffer>, left_width: usize, key: usize, cursors: &mut [Cursor]) -> Arc<Buffer> {
    cursors.iter_mut().fold(left, |rows, cursor| {
        let mut kept = Buffer::for_cells(rows.len());
        cursor.antijoin(&rows, left_width, key, &mut kept.0);
        Arc::new(kept)
    })
}

/// The rows of `run` that are in none of `others`.
pub fn subtract(run: Run, others: impl IntoIterator<Item = Run>) -> Run {
    let mut cursors: Vec<Cursor> = others.into_iter().filter(|other| !other.is_empty()).map(Cursor::new).collect();
    if run.is_empty() || cursors.is_empty() {
        return run;
    }
    let width = run.width();
    let mut rest = RunBuilder::new(width);
    for page in run.into_pages() {
        match unmatched(page.load(), width, width, &mut cursors) {
            kept if kept.len() == page.rows() * width => rest.push_page(page),
            kept => rest.extend(&kept),
        }
    }
    rest.finish()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn searches_in_step_keep_the_rows_without_a_match() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in [1, 2, 3, 17, 500] {
            let mut rows = |count: usize| -> BTreeSet<[Cell; 2]> {
                (0..count).map(|_| [random.u8(..9), random.u8(..90)].map(Cell::from)).collect()
            };
            let (mut left, right) = (rows(70), rows(size));
            left.retain(|row| Some(row) <= right.last());
            let flat = |rows: &BTreeSet<[Cell; 2]>| -> Vec<Cell> { rows.iter().flatten().copied().collect() };
            let mut kept = Vec::new();
            keep_unmatched::<2>(&flat(&left), 2, &flat(&right), 2, 2, &mut kept);
            assert_eq!(kept, flat(&(&left - &right)));
        }
    }
}
