//! Keeping the sorted rows that a run has no match for.

use std::sync::Arc;

use super::{Cursor, gallop};
use crate::rows::{Buffer, Cell, Page, Run, RunBuilder, compare, fixed, precedes};

impl Cursor {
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
        let left_width = fixed::<N>(left_width);
        let key = fixed::<K>(key);
        let width = self.width;
        let mut l = 0;
        while l < left.len() && self.seek_page(&left[l..l + key]) {
            let right = self.loaded();
            let mut r = self.at;
            let last = &right[right.len() - width..];
            let end = gallop(left, l, left_width, |row| compare::<K>(row, last, key).is_le());
            let gap = (right.len() - r) / width / ((end - l) / left_width).max(1);
            if gap > FAR_APART {
                keep_unmatched::<K>(&left[l..end], left_width, &right[r..], width, key, out);
                l = end;
                continue;
            }
            let marked = keep_unmarked::<K>(&left[l..end], left_width, &right[r..], width, out);
            l += marked;
            if l == end {
                continue;
            }
            // The next rows may be worth a bitmap again.
            let end = if K > 1 { end.min(l + STRETCH * left_width) } else { end };
            if marked > 0 {
                r = gallop(right, r, width, |other| compare::<K>(other, &left[l..], key).is_lt());
            }
            let is_sparse = gap > 8;
            let skipped = gallop(&left[..end], l, left_width, |row| precedes::<K>(row, &right[r..], key, false));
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

/// With more rows than this between two that are looked up, each lookup misses the cache.
const FAR_APART: usize = 24;
/// Rows that are merged one by one before a bitmap is tried again.
const STRETCH: usize = 256;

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

/// An antijoin through bitmaps of the key's last cell, in which no row waits for the one before. It stops where few
/// rows share the rest of their key, or the last cells are far apart, and returns how many cells of `left` it did.
/// No row of `left` is beyond the last of `right`.
#[inline(always)]
fn keep_unmarked<const K: usize>(
    left: &[Cell],
    left_width: usize,
    right: &[Cell],
    width: usize,
    out: &mut Vec<Cell>,
) -> usize {
    const FEWEST_ROWS: usize = 64;
    const WORDS_PER_ROW: usize = 4;
    let Some(last) = K.checked_sub(1) else { return 0 };
    let mut bitmap = Vec::new();
    let mut l = 0;
    let mut r = 0;
    while l + FEWEST_ROWS * left_width <= left.len() {
        let first = &left[l..];
        let group = &left[l..gallop(left, l, left_width, |row| row[..last] == first[..last])];
        let end = &group[group.len() - left_width..];
        let least = first[last];
        let words = (end[last] - least) as usize / 64 + 1;
        if group.len() / left_width < FEWEST_ROWS.max(words / WORDS_PER_ROW) {
            break;
        }
        let start = gallop(right, r, width, |row| precedes::<K>(row, first, K, false));
        r = gallop(right, start, width, |row| precedes::<K>(row, end, K, true));
        bitmap.clear();
        bitmap.resize(words, 0u64);
        // The keys ascend, so a word is built in a register, and no store is read back.
        let mut index = 0;
        let mut word = 0;
        for row in right[start..r].chunks_exact(width) {
            let bit = (row[last] - least) as usize;
            word = std::hint::select_unpredictable(bit / 64 == index, word, 0) | 1 << (bit % 64);
            index = bit / 64;
            bitmap[index] = word;
        }
        let mut written = out.len();
        out.resize(written + group.len(), 0);
        for row in group.chunks_exact(left_width) {
            let bit = (row[last] - least) as usize;
            out[written..written + left_width].copy_from_slice(row);
            written += left_width * (!bitmap[bit / 64] >> (bit % 64) & 1) as usize;
        }
        out.truncate(written);
        l += group.len();
    }
    l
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
    /// A search takes this many times as long as merging a cell.
    const SEARCH_COST: usize = 4;
    let others: Vec<Run> = others.into_iter().filter(|other| !other.is_empty()).collect();
    if run.is_empty() || others.is_empty() {
        return run;
    }
    let width = run.width();
    let cost = SEARCH_COST * others.len();
    run.fold_shared(cost, &|pages| subtract_from_pages(pages, width, &others), |front, back| Run::concat([front, back]))
}

fn subtract_from_pages(pages: impl Iterator<Item = Page>, width: usize, others: &[Run]) -> Run {
    let mut cursors: Vec<Cursor> = others.iter().cloned().map(Cursor::new).collect();
    let mut rest = RunBuilder::new(width);
    for page in pages {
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
