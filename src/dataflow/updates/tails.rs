//! Putting tails on a run's rows, and taking them off.

use std::hint::select_unpredictable;

use super::time::{Change, MOST_DIFFERENCE, TAIL, tail_cells};
use crate::rows::{Run, RunBuilder, compare, fixed, with_width};

/// Gives each of the sorted `bare` rows a tail, which has `change` once for each time that the row comes.
pub fn add_tails(bare: Run, change: Change) -> Run {
    if bare.is_empty() { bare } else { with_width!(bare.width(), N => count_repeats::<N>(bare, change)) }
}

pub fn remove_tails(tailed: Run) -> Run {
    let Some(width) = tailed.width().checked_sub(TAIL) else { return tailed };
    let mut bare = RunBuilder::expecting(width, tailed.len());
    for page in tailed.into_pages() {
        with_width!(width, N => for row in page.load().chunks_exact(width + TAIL) {
            bare.push::<N>(row);
        });
    }
    bare.finish()
}

fn count_repeats<const N: usize>(bare: Run, (time, difference): Change) -> Run {
    let data = fixed::<N>(bare.width());
    let width = data + TAIL;
    let mut tailed = RunBuilder::expecting(width, bare.len());
    let mut previous = bare.pages()[0].first().to_vec();
    let mut sum: i64 = 0;
    // It starts with the last row of the page before, which this one may repeat.
    let mut block = Vec::new();
    for page in bare.into_pages() {
        let cells = page.load();
        block.resize((page.rows() + 1) * width, 0);
        let mut at = 0;
        let mut last = &previous[..];
        for row in cells.chunks_exact(data) {
            let is_full = (sum != 0) & ((sum + difference).abs() > MOST_DIFFERENCE);
            let is_new = compare::<N>(row, last, data).is_ne() | is_full;
            at += width * usize::from(is_new);
            sum = difference + select_unpredictable(is_new, 0, sum);
            block[at..][..data].copy_from_slice(row);
            block[at + data..][..TAIL].copy_from_slice(&tail_cells((time, sum)));
            last = row;
        }
        previous.copy_from_slice(page.last());
        tailed.extend(&block[..at]);
        block.copy_within(at..at + width, 0);
    }
    tailed.extend(&block[..width]);
    tailed.finish()
}

#[cfg(test)]
mod tests {
    use super::super::time::tail;
    use super::*;
    use crate::base::Tuning;
    use crate::rows::{Cell, Store};

    #[test]
    fn repeats_are_counted_across_pages_as_far_as_a_tail_holds_them() {
        for page_cells in [1, 2, 3, 100] {
            let tuning = Tuning { page_cells, ..Tuning::default() };
            Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
                let counted = |difference: i64| {
                    let tailed = add_tails(Run::from_cells(&[4, 5, 5, 5, 5, 5, 6, 6], 1), ([0, 2, 1], difference));
                    let mut counts = Vec::new();
                    tailed.for_each_row(|row| {
                        assert_eq!(tail(row).0, [0, 2, 1]);
                        counts.push(tail(row).1 / difference);
                    });
                    (remove_tails(tailed).into_cells(), counts)
                };
                let expected = |rows: &[Cell], counts: &[i64]| (rows.to_vec(), counts.to_vec());
                assert_eq!(counted(-1), expected(&[4, 5, 6], &[1, 5, 2]));
                assert_eq!(counted(MOST_DIFFERENCE / 3), expected(&[4, 5, 5, 6], &[1, 3, 2, 2]));
            });
        }
    }
}
