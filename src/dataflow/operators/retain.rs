//! Filtering a block of rows in place.

use crate::rows::{Cell, fixed, with_width};

/// Keeps the rows that `keep` accepts. It may change them, and is told where they will start.
#[inline(always)]
pub(super) fn retain(rows: &mut Vec<Cell>, width: usize, mut keep: impl FnMut(&mut [Cell], usize) -> bool) {
    let mut kept = 0;
    for start in (0..rows.len()).step_by(width) {
        let is_kept = keep(&mut rows[start..start + width], kept);
        for column in 0..width {
            rows[kept + column] = rows[start + column];
        }
        kept += width * usize::from(is_kept);
    }
    rows.truncate(kept);
}

/// For a test that costs less than to copy a row of unknown width.
#[inline(always)]
pub(super) fn retain_quickly(rows: &mut Vec<Cell>, width: usize, mut keep: impl FnMut(&[Cell]) -> bool) {
    with_width!(timed width, N => retain(rows, fixed::<N>(width), |row, _| keep(row)));
}
