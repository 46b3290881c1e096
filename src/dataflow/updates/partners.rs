//! The updates of an arrangement that a new batch is joined with.
//!
//! An arrangement has several batches, and times that tell its rounds apart. From a later time on, those mostly look
//! alike. The partners of a new batch are then one run of bare rows, whose matches can be counted.

use super::builder::UpdatesBuilder;
use super::cursor::UpdateCursor;
use super::pile::Pile;
use super::sorted::Updates;
use super::time::{Time, join};
use crate::rows::cursor::JoinShape;
use crate::rows::{Cell, Cursor, Run};

/// Going by some rows of the middle page of `rows`, which must not be empty.
pub fn estimated_matches(rows: &Run, others: &Run, key: usize) -> usize {
    const SAMPLE_ROWS: usize = 128;
    let page = &rows.pages()[rows.pages().len() / 2];
    let width = page.width();
    let stride = page.rows().div_ceil(SAMPLE_ROWS);
    let sample = Vec::from_iter(page.load().chunks_exact(width).step_by(stride).flatten().copied());
    let mut cells = 0;
    Cursor::new(others.clone()).join(&sample, JoinShape { left_width: width, key, first_only: false }, |_, matches| {
        cells += matches.len();
        true
    });
    (cells / others.width()).saturating_mul(rows.len()) / (sample.len() / width)
}

/// The updates of `batches` that share their first `key` cells with one of the sorted `rows`, as they look from
/// `time` on. Those that then have the same change are united.
pub fn partners(rows: &Run, time: Time, batches: Vec<Updates>, key: usize) -> Vec<Updates> {
    let mut pile = Pile::default();
    let mut mixed = Vec::new();
    for batch in batches {
        match bare_partners(rows, time, batch.clone(), key) {
            Some(bare) => pile.push(bare),
            None => mixed.push(batch),
        }
    }
    mixed.extend(pile.take_bare());
    mixed
}

/// `None` unless they all have one change.
fn bare_partners(rows: &Run, from: Time, batch: Updates, key: usize) -> Option<Updates> {
    let width = batch.data_width();
    let mut found = UpdatesBuilder::new(width, usize::MAX);
    let mut cursor = UpdateCursor::new(batch);
    let mut last: Option<Vec<Cell>> = None;
    let is_bare = rows.all_rows(|row| {
        let key = &row[..key];
        if last.as_deref() != Some(key) {
            key.clone_into(last.get_or_insert_default());
            cursor.visit_next::<0>(key, |other, (time, difference)| {
                found.push(&other[..width], (join(time, from), difference));
            });
        }
        found.is_bare()
    });
    is_bare.then(|| found.finish())
}

#[cfg(test)]
mod tests {
    use super::super::time::{Change, TAIL, tail_cells};
    use super::*;
    use crate::base::Tuning;
    use crate::rows::Store;

    fn tailed(updates: &[([Cell; 2], u32, i64)]) -> Updates {
        let cells = |(row, round, difference): &([Cell; 2], u32, i64)| {
            [&row[..], &tail_cells(([0, *round, 0], *difference))].concat()
        };
        Updates::with_tails(Run::from_cells(&Vec::from_iter(updates.iter().flat_map(cells)), 2 + TAIL))
    }

    fn in_small_pages(test: impl FnOnce()) {
        let tuning = Tuning { page_cells: 6, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(test);
    }

    #[test]
    fn partners_are_united_as_far_as_they_look_alike() {
        in_small_pages(|| {
            let rows = Run::from_cells(&[1, 0, 1, 5, 1, 6, 1, 7, 3, 0], 2);
            let mixed = tailed(&[([1, 2], 0, 1), ([3, 2], 6, 1)]);
            let batches = vec![
                tailed(&[([1, 4], 1, 1), ([1, 4], 2, 1), ([2, 4], 9, -1), ([3, 4], 3, 1)]),
                Updates::inserted(Run::from_cells(&[0, 0, 1, 9, 4, 0], 2)),
                tailed(&[([3, 4], 4, -1)]),
                tailed(&[([2, 2], 0, 1)]),
                mixed.clone(),
            ];
            let found = partners(&rows, [0, 5, 0], batches, 1);
            let found = Vec::from_iter(found.into_iter().map(|own| (own.shared, own.run.into_cells())));
            let expected: [(Option<Change>, Vec<Cell>); 3] = [
                (None, mixed.run.into_cells()),
                (Some(([0, 5, 0], 1)), vec![1, 4, 1, 4, 1, 9, 3, 4]),
                (Some(([0, 5, 0], -1)), vec![3, 4]),
            ];
            assert_eq!(found, expected);
        });
    }

    #[test]
    fn without_a_key_each_update_is_a_partner_once() {
        in_small_pages(|| {
            let rows = Run::from_cells(&[1, 2, 3], 1);
            let batch = tailed(&[([1, 4], 1, 1), ([2, 4], 2, 1)]);
            assert_eq!(estimated_matches(&rows, &batch.run, 0), 6);
            let found = partners(&rows, [0, 2, 0], vec![batch], 0);
            assert_eq!(Vec::from_iter(found.into_iter().map(|own| own.run.into_cells())), [[1, 4, 2, 4]]);
        });
    }
}
