//! Keeping the sorted rows that a run has no match for.

use std::sync::Arc;

use super::lookahead::Lookahead;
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
            (4, 4) => self.antijoin_keyed::<4, 4>(left, left_width, key, out),
            (5, 5) => self.antijoin_keyed::<5, 5>(left, left_width, key, out),
            (6, 6) => self.antijoin_keyed::<6, 6>(left, left_width, key, out),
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
        // With more keys on one page, `by_searches` overlaps their misses for less.
        let mut lookahead = Lookahead::new(left_width, key, SEARCHES);
        while l < left.len() {
            let row = &left[l..l + left_width];
            if lookahead.find_next::<K>(self, &left[l..]) {
                if precedes::<K>(row, &self.loaded()[self.at..], key, false) {
                    out.extend_from_slice(row);
                }
                l += left_width;
                continue;
            }
            if !self.seek_page(&row[..key]) {
                break;
            }
            let right = self.loaded();
            let mut r = self.at;
            let last = &right[right.len() - width..];
            let end = gallop(left, l, left_width, |row| compare::<K>(row, last, key).is_le());
            let gap = (right.len() - r) / width / ((end - l) / left_width).max(1);
            if gap > FAR_APART || right.len() < RIGHT_BLOCK * width {
                by_searches::<K>(&left[l..end], left_width, &right[r..], width, key, out);
                l = end;
                continue;
            }
            l += by_bitmaps::<K>(&left[l..end], left_width, &right[r..], width, out);
            if l == end {
                continue;
            }
            r = gallop(right, r, width, |other| precedes::<K>(other, &left[l..], key, false));
            let start = gallop(&left[..end], l, left_width, |row| precedes::<K>(row, &right[r..], key, false));
            out.extend_from_slice(&left[l..start]);
            // The next rows may be worth a bitmap again.
            l = if K > 1 { end.min(start + STRETCH * left_width) } else { end };
            let stretch = &left[start..l];
            let beyond_blocks = stretch.len() % (LEFT_BLOCK * left_width);
            let (blocks, rest) = stretch.split_at(stretch.len() - beyond_blocks);
            let by_blocks = if width == key { by_blocks::<N, K, K> } else { by_blocks::<N, K, 0> };
            r = by_blocks(blocks, left_width, right, r, width, key, out);
            by_searches::<K>(rest, left_width, &right[r..], width, key, out);
            self.at = r;
        }
        out.extend_from_slice(&left[l..]);
    }
}

/// With more rows than this between two that are looked up, each lookup misses the cache.
const FAR_APART: usize = 48;
/// Binary searches that advance in step.
const SEARCHES: usize = 16;
/// Rows that go by blocks before a bitmap is tried again.
const STRETCH: usize = 256;
/// The rows of each side that are compared at once. Those of the left are the lanes of a vector.
const LEFT_BLOCK: usize = 4;
const RIGHT_BLOCK: usize = 8;

/// An antijoin that compares every row of a block with every row of another. That vectorises, whereas each step of a
/// merge waits for the one before. It starts at the cell `r` of `right`, and returns the cell to go on from.
/// `left` has only whole blocks and `right` at least one. No row of `left` is beyond the last of `right`.
#[inline(never)]
fn by_blocks<const N: usize, const K: usize, const W: usize>(
    left: &[Cell],
    left_width: usize,
    right: &[Cell],
    mut r: usize,
    width: usize,
    key: usize,
    out: &mut Vec<Cell>,
) -> usize {
    let left_width = fixed::<N>(left_width);
    let key = fixed::<K>(key);
    let width = fixed::<W>(width);
    let last_block = right.len() - RIGHT_BLOCK * width;
    let mut short = [[0; LEFT_BLOCK]; K];
    let mut long = vec![[0; LEFT_BLOCK]; key - K];
    let columns: &mut [[Cell; LEFT_BLOCK]] = if K == 0 { &mut long } else { &mut short };
    let mut written = out.len();
    out.resize(written + left.len(), 0);
    let room = &mut out[..];
    for rows in left.chunks_exact(LEFT_BLOCK * left_width) {
        let last = &rows[rows.len() - left_width..];
        for (position, column) in columns.iter_mut().enumerate() {
            *column = std::array::from_fn(|lane| rows[lane * left_width + position]);
        }
        let mut matched = [0; LEFT_BLOCK];
        loop {
            r = r.min(last_block);
            let others = &right[r..][..RIGHT_BLOCK * width];
            for other in 0..RIGHT_BLOCK {
                mark_equal_lanes(columns, &others[other * width..][..key], &mut matched);
            }
            if precedes::<K>(last, &others[others.len() - width..], key, true) {
                break;
            }
            r += others.len();
        }
        // If the compiler sees the lanes read one by one, it does not vectorise.
        for (row, mark) in rows.chunks_exact(left_width).zip(std::hint::black_box(matched)) {
            room[written..written + left_width].copy_from_slice(row);
            written += left_width * usize::from(mark == 0);
        }
    }
    out.truncate(written);
    r
}

/// Sets the `marks` of the lanes in which the `columns` spell `key`.
#[inline(always)]
fn mark_equal_lanes(columns: &[[Cell; LEFT_BLOCK]], key: &[Cell], marks: &mut [Cell; LEFT_BLOCK]) {
    let mut equal = [Cell::MAX; LEFT_BLOCK];
    for (column, cell) in columns.iter().zip(key) {
        equal = std::array::from_fn(|lane| if column[lane] == *cell { equal[lane] } else { 0 });
    }
    *marks = std::array::from_fn(|lane| marks[lane] | equal[lane]);
}

/// An antijoin by binary searches that advance in step, so that their cache misses overlap.
/// No row of `left` is beyond the last of `right`.
#[inline(always)]
fn by_searches<const K: usize>(
    left: &[Cell],
    left_width: usize,
    right: &[Cell],
    width: usize,
    key: usize,
    out: &mut Vec<Cell>,
) {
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
fn by_bitmaps<const K: usize>(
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
    use crate::base::Tuning;
    use crate::rows::Store;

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
            by_searches::<2>(&flat(&left), 2, &flat(&right), 2, 2, &mut kept);
            assert_eq!(kept, flat(&(&left - &right)));
        }
    }

    #[test]
    fn rows_and_keys_of_any_widths_keep_those_without_a_match() {
        for seed in 0..600 {
            let mut random = fastrand::Rng::with_seed(seed);
            let key = random.usize(0..6);
            let [left_width, width] = [(); 2].map(|()| (key + random.usize(..3) / 2).max(1));
            let values = 2 + (4000 >> (3 * key));
            let [left, right] = [left_width, width].map(|width| {
                let count = 1 << random.u32(..11);
                let mut row = || Vec::from_iter((0..width).map(|_| Cell::from(random.u16(..values))));
                Vec::from_iter(BTreeSet::from_iter((0..count).map(|_| row())))
            });
            let keys = BTreeSet::from_iter(right.iter().map(|row| &row[..key]));
            let expected = Vec::from_iter(left.iter().filter(|row| !keys.contains(&row[..key])).flatten().copied());
            let tuning = Tuning { page_cells: [50, 1 << 14][seed as usize % 2], ..Tuning::default() };
            Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
                let mut cursor = Cursor::new(Run::from_cells(&right.concat(), width));
                let mut kept = Vec::new();
                for rows in left.chunks(random.usize(1..=left.len())) {
                    cursor.antijoin(&rows.concat(), left_width, key, &mut kept);
                }
                assert_eq!(kept, expected, "seed {seed}");
            });
        }
    }
}
