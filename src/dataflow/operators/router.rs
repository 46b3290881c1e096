//! Dividing an operator's rows into a parcel for each worker that its route names.

use std::sync::Arc;

use crate::dataflow::worker::OWN_INDEX;
use crate::dataflow::{Job, Parcel, Partitioner, Route, Sheet};
use crate::rows::cursor::{groups, has_long_groups};
use crate::rows::scatter::{counts_to_places, scatter};
use crate::rows::{Cell, Loose, Marks, Run, RunBuilder, cell, fixed, with_width};

const SPLIT_ROWS: usize = 1024;
/// Shares of up to this many rows vary too much to be guessed, so they are counted.
const COUNTED_SHARE: usize = 2048;

/// Rows that are not sorted may only go to their owners, within one process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sorting {
    Sorted,
    Unsorted,
}

impl Sorting {
    fn parcel(self, target: usize, run: Run) -> Parcel {
        match self {
            Self::Sorted => Parcel::new(target, run),
            Self::Unsorted => Parcel::loose(target, Loose::Run(run)),
        }
    }
}

pub struct Router {
    route: Route,
    width: usize,
    /// The cells at the end of a row that have no say in where it goes.
    tail: usize,
    worker: usize,
    workers: usize,
    /// Those of each process.
    siblings: usize,
    partitioner: Arc<Partitioner>,
}

impl Router {
    pub fn new(job: &Job, route: Route, width: usize, tail: usize) -> Self {
        Self {
            route,
            width,
            tail,
            worker: OWN_INDEX.get(),
            workers: job.total_workers(),
            siblings: job.workers,
            partitioner: Arc::clone(&job.partitioner),
        }
    }

    pub fn parcels(&self, cells: &[Cell], sorting: Sorting) -> Vec<Parcel> {
        let whole = || Run::from_cells(cells, self.width);
        let mut runs = match self.route {
            Route::Local | Route::Unsorted => vec![whole()],
            Route::Copied { key: 0 } | Route::Others { key: 0 } => vec![whole(); self.workers],
            Route::Keeper(keeper) => return self.to_keepers(keeper, &whole()),
            Route::Others { .. } => with_width!(self.width, N => self.split_heavy::<N>(cells)),
            _ if self.meets_heavy(cells) => with_width!(self.width, N => self.split_heavy::<N>(cells)),
            _ if self.workers == 1 => vec![whole()],
            _ if let Some(owner) = self.sole_owner(cells, sorting) => return vec![sorting.parcel(owner, whole())],
            _ => with_width!(timed self.width, N => self.split::<N>(cells, sorting)),
        };
        if let Route::Others { .. } = self.route {
            runs[self.worker] = Run::default();
        }
        let filled = runs.into_iter().enumerate().filter(|(_, run)| !run.is_empty());
        filled.map(|(target, run)| sorting.parcel(target, run)).collect()
    }

    /// For their owners. `None` if some have a heavy key, or if they need no dividing.
    pub fn sheet(&self, cells: &[Cell]) -> Option<Sheet> {
        if self.meets_heavy(cells) || self.sole_owner(cells, Sorting::Unsorted).is_some() {
            return None;
        }
        Some(with_width!(self.width, N => self.grouped::<N>(cells)))
    }

    /// Each worker gets all `marks`, which are so many `rows`, and picks its own.
    pub fn marked_parcels(&self, marks: Marks, rows: usize) -> impl Iterator<Item = Parcel> {
        let marks = Arc::new(marks);
        let workers = self.workers;
        let rows = rows.div_ceil(workers);
        let share = move |worker: usize| Loose::Marked { marks: Arc::clone(&marks), worker, workers, rows };
        (0..workers).map(move |worker| Parcel::loose(worker, share(worker)))
    }

    fn to_keepers(&self, keeper: usize, run: &Run) -> Vec<Parcel> {
        (keeper..self.workers).step_by(self.siblings).map(|target| Parcel::new(target, run.clone())).collect()
    }

    /// If not, the first cell of each row tells where it goes.
    fn meets_heavy(&self, cells: &[Cell]) -> bool {
        let mut firsts = cells.iter().step_by(self.width);
        self.partitioner.has_heavy() && firsts.any(|first| self.partitioner.is_heavy(*first))
    }

    /// Rows have one if their plan has kept the first column of a share. No value may be heavy.
    fn sole_owner(&self, cells: &[Cell], sorting: Sorting) -> Option<usize> {
        let owner = cell::owner(*cells.first()?, self.workers);
        let is_owned = |rows: &[Cell]| cell::owner(rows[0], self.workers) == owner;
        let owns_all = if sorting == Sorting::Sorted && has_long_groups(cells, self.width) {
            groups(cells, self.width).all(is_owned)
        } else {
            cells.chunks_exact(self.width).all(is_owned)
        };
        owns_all.then_some(owner)
    }

    /// One for each worker, with room for its share.
    fn builders(&self, cells: &[Cell]) -> Vec<RunBuilder> {
        let share = cells.len() / self.width / self.workers;
        if share > COUNTED_SHARE {
            return (0..self.workers).map(|_| RunBuilder::expecting(self.width, share + share / 8)).collect();
        }
        self.shares(cells).into_iter().map(|rows| RunBuilder::expecting(self.width, rows as usize)).collect()
    }

    /// The rows of each worker, if no value is heavy.
    fn shares(&self, cells: &[Cell]) -> Vec<u32> {
        let mut shares = vec![0; self.workers];
        for row in cells.chunks_exact(self.width) {
            shares[cell::owner(row[0], self.workers)] += 1;
        }
        shares
    }

    /// The rows in the order of their owners. Among more than two, those of each keep their order.
    fn grouped<const N: usize>(&self, cells: &[Cell]) -> Sheet {
        let width = fixed::<N>(self.width);
        let workers = self.workers;
        let mut grouped = vec![0; cells.len()];
        if workers == 2 {
            let middle = group_in_two(cells, &mut grouped, width);
            return Sheet { cells: grouped, width, slices: vec![0..middle, middle..cells.len()] };
        }
        let mut places = self.shares(cells);
        counts_to_places(&mut places);
        scatter(cells, &mut grouped, width, &mut places, |first| cell::owner(first, workers));
        let mut slices = Vec::with_capacity(workers);
        let mut start = 0;
        for place in places {
            let end = place as usize * width;
            slices.push(start..end);
            start = end;
        }
        Sheet { cells: grouped, width, slices }
    }

    fn split_heavy<const N: usize>(&self, cells: &[Cell]) -> Vec<Run> {
        let mut builders = self.builders(cells);
        let deciding = match self.route {
            Route::Grouped { key } => key,
            _ => self.width - self.tail,
        };
        if let (Route::Owner | Route::Grouped { .. }, [first, second]) = (self.route, &mut builders[..]) {
            let owner = |row: &[Cell]| self.partitioner.owner(&row[..deciding]);
            split_in_two(cells, fixed::<N>(self.width), [first, second], owner);
            return builders.into_iter().map(RunBuilder::finish).collect();
        }
        for row in cells.chunks_exact(fixed::<N>(self.width)) {
            match self.route {
                Route::Copied { key } | Route::Others { key } if self.partitioner.is_spread(&row[..key]) => {
                    for builder in &mut builders {
                        builder.push::<N>(row);
                    }
                }
                Route::Others { .. } => {}
                _ => builders[self.partitioner.owner(&row[..deciding])].push::<N>(row),
            }
        }
        builders.into_iter().map(RunBuilder::finish).collect()
    }

    fn split<const N: usize>(&self, cells: &[Cell], sorting: Sorting) -> Vec<Run> {
        let width = fixed::<N>(self.width);
        let goes_by_groups = sorting == Sorting::Sorted && has_long_groups(cells, width);
        if !goes_by_groups && self.workers > 2 && cells.len() / width / self.workers <= COUNTED_SHARE {
            let Sheet { cells, slices, .. } = self.grouped::<N>(cells);
            return slices.into_iter().map(|slice| Run::from_cells(&cells[slice], width)).collect();
        }
        let mut builders = self.builders(cells);
        if goes_by_groups {
            for group in groups(cells, width) {
                builders[cell::owner(group[0], self.workers)].extend(group);
            }
        } else if let [first, second] = &mut builders[..] {
            split_in_two(cells, width, [first, second], |row| cell::owner(row[0], 2));
        } else {
            split_in_many(cells, width, &mut builders);
        }
        builders.into_iter().map(RunBuilder::finish).collect()
    }
}

/// Each worker's rows gather in a slot of their own. That has room for one more block, so they need no counting.
#[inline(always)]
fn split_in_many(cells: &[Cell], width: usize, builders: &mut [RunBuilder]) {
    const BLOCK_ROWS: usize = 256;
    /// With a power of two, the slots would compete for the same sets of the cache.
    const SLOT_ROWS: usize = 2 * BLOCK_ROWS + 24;
    let workers = builders.len();
    let mut slots = vec![0; workers * SLOT_ROWS * width];
    let mut places = Vec::from_iter((0..workers).map(|worker| (worker * SLOT_ROWS) as u32));
    let mut empty_slots = |slots: &[Cell], places: &mut [u32], fewest_rows: usize| {
        for (worker, (builder, place)) in builders.iter_mut().zip(places).enumerate() {
            let start = worker * SLOT_ROWS;
            if *place as usize >= start + fewest_rows {
                builder.extend(&slots[start * width..*place as usize * width]);
                *place = start as u32;
            }
        }
    };
    for block in cells.chunks(BLOCK_ROWS * width) {
        scatter(block, &mut slots, width, &mut places, |first| cell::owner(first, workers));
        empty_slots(&slots, &mut places, BLOCK_ROWS);
    }
    empty_slots(&slots, &mut places, 1);
}

/// Fills `grouped` from both ends, which needs no counts. Returns where they meet.
#[inline(always)]
fn group_in_two(cells: &[Cell], grouped: &mut [Cell], width: usize) -> usize {
    let mut front = 0;
    let mut back = cells.len();
    for row in cells.chunks_exact(width) {
        grouped[front..][..width].copy_from_slice(row);
        grouped[back - width..back].copy_from_slice(row);
        let step = width * cell::owner(row[0], 2);
        front += width - step;
        back -= step;
    }
    front
}

/// Writing each row to both sides keeps the two ends in registers.
#[inline(always)]
fn split_in_two(cells: &[Cell], width: usize, [first, second]: [&mut RunBuilder; 2], owner: impl Fn(&[Cell]) -> usize) {
    let mut sides = vec![0; 2 * SPLIT_ROWS.min(cells.len() / width) * width];
    let half = sides.len() / 2;
    let (left, right) = sides.split_at_mut(half);
    for rows in cells.chunks(SPLIT_ROWS * width) {
        let mut left_end = 0;
        let mut right_end = 0;
        for row in rows.chunks_exact(width) {
            left[left_end..][..width].copy_from_slice(row);
            right[right_end..][..width].copy_from_slice(row);
            let step = width * owner(row);
            left_end = left_end + width - step;
            right_end += step;
        }
        first.extend(&left[..left_end]);
        second.extend(&right[..right_end]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::Store;

    #[test]
    fn each_of_many_workers_gets_its_rows_in_order_however_unevenly_they_come() {
        Store::new(Default::default(), Default::default(), 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            for (count, values) in [(0, 1), (255, 9), (3000, 1), (3001, 2), (9999, 200)] {
                let rows = Vec::from_iter((0..count).map(|number| [Cell::from(random.u8(..values)), number]));
                let mut builders = [(); 5].map(|()| RunBuilder::new(2));
                split_in_many(rows.as_flattened(), 2, &mut builders);
                for (worker, builder) in builders.into_iter().enumerate() {
                    let own = rows.iter().filter(|row| cell::owner(row[0], 5) == worker);
                    assert_eq!(builder.finish().into_cells(), Vec::from_iter(own.flatten().copied()));
                }
            }
        });
    }

    #[test]
    fn rows_that_fill_a_buffer_from_both_ends_overwrite_none() {
        for count in 0..40 {
            let rows = Vec::from_iter((0..count).map(|number: Cell| [number * number % 7, number]));
            let mut grouped = vec![[99; 2]; rows.len()];
            let middle = group_in_two(rows.as_flattened(), grouped.as_flattened_mut(), 2) / 2;
            grouped[middle..].reverse();
            let (first, second): (Vec<_>, Vec<_>) = rows.iter().partition(|row| cell::owner(row[0], 2) == 0);
            assert_eq!(grouped.split_at(middle), (&first[..], &second[..]));
        }
    }
}
