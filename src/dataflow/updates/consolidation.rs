//! Summing the updates of equal rows.

use super::sorted::Updates;
use super::time::{Change, MOST_DIFFERENCE, TAIL, tail, tail_cells};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Run, RunBuilder, compare, fixed, with_width};

/// Sorts rows with tails, and sums the differences of equal ones as far as one update holds them.
pub fn sort_and_sum(cells: &mut Vec<Cell>, width: usize) {
    sort(cells, width, Duplicates::Keep);
    with_width!(width - TAIL, N => sum_neighbours::<N>(cells, fixed::<N>(width - TAIL)));
}

#[inline(always)]
fn sum_neighbours<const N: usize>(cells: &mut Vec<Cell>, data: usize) {
    let width = data + TAIL;
    let mut end = 0;
    for start in (0..cells.len()).step_by(width) {
        if end > 0 && compare::<N>(&cells[end - width..], &cells[start..], data).is_eq() {
            let (earlier_time, earlier) = tail(&cells[..end]);
            let (time, difference) = tail(&cells[..start + width]);
            let sum = earlier + difference;
            if earlier_time == time && sum.abs() <= MOST_DIFFERENCE {
                cells[end - TAIL..end].copy_from_slice(&tail_cells((time, sum)));
                end -= if sum == 0 { width } else { 0 };
                continue;
            }
        }
        cells.copy_within(start..start + width, end);
        end += width;
    }
    cells.truncate(end);
}

/// Sorts `history` by time and sums it, leaving out what cancels.
#[inline]
pub fn consolidate_history(history: &mut Vec<Change>) {
    if history.len() > 1 {
        differential_dataflow::consolidation::consolidate(history);
    }
}

/// The data that `updates` insert on the whole, and those that they remove.
pub fn net_effect(updates: Updates) -> [Run; 2] {
    if updates.shared.is_some_and(|(_, difference)| difference > 0) && !updates.has_repeats() {
        return [updates.run, Run::default()];
    }
    let width = updates.data_width().max(1);
    let mut builders = [(); 2].map(|()| RunBuilder::new(width));
    with_width!(width, N => updates.for_each_history::<N>(|data, history| {
        let sum: i64 = history.iter().map(|(_, difference)| difference).sum();
        if sum != 0 {
            builders[usize::from(sum < 0)].push::<N>(data);
        }
    }));
    builders.map(RunBuilder::finish)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::super::time::Time;
    use super::*;

    #[test]
    fn sums_agree_with_a_map_whether_or_not_the_tails_differ() {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..600 {
            let data = 1 + case % 5;
            let mut cells = Vec::new();
            let mut sums: BTreeMap<(Vec<Cell>, Time), i64> = BTreeMap::new();
            for _ in 0..random.usize(..200) {
                let row: Vec<Cell> = (0..data).map(|_| Cell::from(random.u8(..3))).collect();
                let (time, difference) = match case % 3 {
                    0 => ([0, 1, 0], -1),
                    1 => ([0, 1, 0], MOST_DIFFERENCE / 2),
                    _ => ([0, random.u32(..2), 0], [-1, 1][random.usize(..2)]),
                };
                cells.extend(row.iter().copied().chain(tail_cells((time, difference))));
                *sums.entry((row, time)).or_default() += difference;
            }
            sort_and_sum(&mut cells, data + TAIL);
            let rows = cells.chunks_exact(data + TAIL);
            assert!(case % 3 == 1 || rows.clone().is_sorted_by(|left, right| left[..data + 3] < right[..data + 3]));
            for row in rows {
                *sums.get_mut(&(row[..data].to_vec(), tail(row).0)).unwrap() -= tail(row).1;
            }
            assert!(sums.values().all(|sum| *sum == 0), "case {case}");
        }
    }
}
