//! Summing the updates of equal rows.

use super::updates::{TAIL, Time, advance, tail, tail_cells};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Run, RunBuilder, compare, fixed, with_width};

/// Sorts updates, and sums the differences of equal ones as far as a cell holds them.
pub fn sort_and_sum(cells: &mut Vec<Cell>, width: usize) {
    with_width!(width - TAIL, N => sort_and_sum_data::<N>(cells, fixed::<N>(width - TAIL)));
}

#[inline(always)]
fn sort_and_sum_data<const N: usize>(cells: &mut Vec<Cell>, data: usize) {
    let width = data + TAIL;
    let Some(shared) = cells.last_chunk::<TAIL>().copied() else { return };
    if !cells.chunks_exact(width).all(|row| row[data..] == shared) {
        sort(cells, width, Duplicates::Keep);
        return sum_neighbours::<N>(cells, data);
    }
    // Usually all have one time and one difference, and their data alone sorts several times as fast.
    let mut bare = Vec::with_capacity(cells.len() / width * data);
    for row in cells.chunks_exact(width) {
        bare.extend_from_slice(&row[..data]);
    }
    sort(&mut bare, data, Duplicates::Keep);
    let (time, difference) = tail(&shared);
    let mut end = 0;
    let mut sum = 0;
    let mut previous = &bare[..data];
    for row in bare.chunks_exact(data) {
        let is_new = compare::<N>(previous, row, data).is_ne() | ((sum + difference).abs() > i64::from(i32::MAX));
        end += width * usize::from(is_new);
        sum = std::hint::select_unpredictable(is_new, 0, sum) + difference;
        cells[end..][..data].copy_from_slice(row);
        cells[end + data..][..TAIL].copy_from_slice(&tail_cells(time, sum as i32));
        previous = row;
    }
    cells.truncate(end + width);
}

#[inline(always)]
fn sum_neighbours<const N: usize>(cells: &mut Vec<Cell>, data: usize) {
    let width = data + TAIL;
    let mut end = 0;
    for start in (0..cells.len()).step_by(width) {
        if end > 0 && compare::<N>(&cells[end - width..], &cells[start..], data).is_eq() {
            let (earlier_time, earlier) = tail(&cells[..end]);
            let (time, difference) = tail(&cells[..start + width]);
            if let Some(sum) =
                i32::try_from(earlier + difference).ok().filter(|sum| earlier_time == time && *sum != i32::MIN)
            {
                cells[end - TAIL..end].copy_from_slice(&tail_cells(time, sum));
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
pub fn consolidate_history(history: &mut Vec<(Time, i64)>) {
    if history.len() > 1 {
        differential_dataflow::consolidation::consolidate(history);
    }
}

/// Calls `visit` with each distinct data of the sorted `run`, and its times and differences.
///
/// `N` is the width of the data, or 0.
#[inline(always)]
pub fn for_each_history<const N: usize>(run: Run, mut visit: impl FnMut(&[Cell], &mut Vec<(Time, i64)>)) {
    let Some(first) = run.pages().first() else { return };
    let length = fixed::<N>(first.width() - TAIL);
    let mut data = first.first()[..length].to_vec();
    let mut history: Vec<(Time, i64)> = Vec::new();
    for page in run.into_pages() {
        for row in page.load().chunks_exact(length + TAIL) {
            if compare::<N>(row, &data, length).is_ne() {
                visit(&data[..length], &mut history);
                history.clear();
                data[..length].copy_from_slice(&row[..length]);
            }
            let (time, difference) = tail(row);
            match history.last_mut() {
                Some((last, sum)) if *last == time => *sum += difference,
                _ => history.push((time, difference)),
            }
        }
    }
    visit(&data[..length], &mut history);
}

/// Appends an update. A difference too large for its cell becomes several, so nothing wraps.
#[inline(always)]
pub fn push(out: &mut RunBuilder, data: &[Cell], time: Time, mut difference: i64) {
    while difference != 0 {
        let part = difference.clamp(-i64::from(i32::MAX), i64::from(i32::MAX));
        out.push_parts(data, &tail_cells(time, part as i32));
        difference -= part;
    }
}

/// Advances the times of the sorted `run` to `frontier`, and sums what is then equal.
pub fn consolidate(run: Run, frontier: &[Time]) -> Run {
    if run.is_empty() || with_width!(run.width() - TAIL, N => is_consolidated::<N>(&run, frontier)) {
        return run;
    }
    let mut out = RunBuilder::new(run.width());
    with_width!(run.width() - TAIL, N => for_each_history::<N>(run, |data, history| {
        for (time, _) in history.iter_mut() {
            *time = advance(*time, frontier);
        }
        consolidate_history(history);
        for (time, difference) in history {
            push(&mut out, data, *time, *difference);
        }
    }));
    out.finish()
}

/// Whether no data repeats, and no time would advance. Reading is much cheaper than writing anew.
fn is_consolidated<const N: usize>(run: &Run, frontier: &[Time]) -> bool {
    let length = fixed::<N>(run.width() - TAIL);
    let mut settled = None;
    let has_new_data = |left: &[Cell], right: &[Cell]| compare::<N>(left, right, length).is_ne();
    run.pages().is_sorted_by(|left, right| has_new_data(left.last(), right.first()))
        && run.pages().iter().all(|page| {
            let cells = page.load();
            let mut times = cells.chunks_exact(length + TAIL).map(|row| tail(row).0);
            cells.chunks_exact(length + TAIL).is_sorted_by(|left, right| has_new_data(left, right))
                && times.all(|time| settled.replace(time) == Some(time) || advance(time, frontier) == time)
        })
}

/// The rows of `run`, each inserted at the first time.
pub fn inserted(run: &Run) -> impl Iterator<Item = Run> {
    run.pages().iter().map(|page| {
        let mut out = RunBuilder::new(page.width() + TAIL);
        with_width!(page.width(), N => for row in page.load().chunks_exact(fixed::<N>(page.width())) {
            push(&mut out, row, Time::default(), 1);
        });
        out.finish()
    })
}

/// The data that the sorted updates insert on the whole, and those that they remove.
pub fn net_effect(run: Run) -> [Run; 2] {
    let width = run.width().saturating_sub(TAIL).max(1);
    let mut builders = [(); 2].map(|()| RunBuilder::new(width));
    with_width!(width, N => for_each_history::<N>(run, |data, history| {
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
                    1 => ([0, 1, 0], 1 << 30),
                    _ => ([0, random.u32(..2), 0], [-1, 1][random.usize(..2)]),
                };
                cells.extend(row.iter().copied().chain(tail_cells(time, difference)));
                *sums.entry((row, time)).or_default() += i64::from(difference);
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
