//! Joining sorted rows with a run.

use std::cmp::Ordering;

use super::lookahead::Lookahead;
use super::{Cursor, gallop};
use crate::rows::{Cell, Run, RunBuilder, compare, fixed};

#[derive(Clone, Copy)]
pub struct JoinShape {
    pub left_width: usize,
    pub key: usize,
    /// One match is as good as many.
    pub first_only: bool,
}

/// The rows of `run` whose first `key` cells start one of the sorted `others`, which are all read.
pub fn semijoin(run: Run, others: &Run, key: usize) -> Run {
    if key == 0 || run.is_empty() {
        return if others.is_empty() { Run::default() } else { run };
    }
    let mut kept = RunBuilder::new(run.width());
    let mut cursor = Cursor::new(run);
    let mut keys = Vec::new();
    for page in others.pages() {
        // The last key stays, since this page may start with it.
        keys.drain(..keys.len().saturating_sub(key));
        let done = keys.len();
        for row in page.load().chunks_exact(page.width()) {
            if !keys.ends_with(&row[..key]) {
                keys.extend_from_slice(&row[..key]);
            }
        }
        cursor.join(&keys[done..], JoinShape { left_width: key, key, first_only: false }, |_, rows| {
            kept.extend(rows);
            true
        });
    }
    kept.finish()
}

impl Cursor {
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
        let key = fixed::<K>(shape.key);
        let left_width = shape.left_width;
        let width = self.width;
        let mut l = 0;
        let mut lookahead = Lookahead::new(left_width, key, usize::MAX);
        while l < left.len() {
            let left = if lookahead.find_next::<K>(self, &left[l..]) {
                &left[..l + left_width]
            } else if self.seek_page(&left[l..l + key]) {
                left
            } else {
                break;
            };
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
        let mut previous = limit;
        let mut start = 0;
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
