//! Rows that end in a time and a difference.
//!
//! A time is always three cells: the commit, the round of the outer scope and that of the inner
//! one. A scope leaves the coordinates that it does not have at 0, so entering one copies nothing.

use differential_dataflow::lattice::Lattice;
use timely::order::Product;
use timely::progress::Timestamp;

use crate::base::Error;
use crate::rows::{Cell, Run, RunBuilder, Store, cell};

pub type Time = [u32; 3];

/// The cells after a row's data.
pub const TAIL: usize = 4;

/// Flipped in a stored difference, so that small ones of either sign pack into few bits.
const SIGN: u32 = 1 << 31;

/// A timestamp that is a [`Time`].
pub trait Clock: Timestamp + Lattice {
    /// The coordinate that this scope counts its rounds in.
    const DEPTH: usize;
    fn to_cells(&self) -> Time;
    fn from_cells(time: Time) -> Self;
}

impl Clock for u32 {
    const DEPTH: usize = 0;

    fn to_cells(&self) -> Time {
        [*self, 0, 0]
    }

    fn from_cells(time: Time) -> Self {
        time[0]
    }
}

impl<T: Clock> Clock for Product<T, u32> {
    const DEPTH: usize = T::DEPTH + 1;

    fn to_cells(&self) -> Time {
        let mut time = self.outer.to_cells();
        time[Self::DEPTH] = self.inner;
        time
    }

    fn from_cells(time: Time) -> Self {
        Product::new(T::from_cells(time), time[Self::DEPTH])
    }
}

#[inline(always)]
pub fn precedes(left: Time, right: Time) -> bool {
    (left[0] <= right[0]) & (left[1] <= right[1]) & (left[2] <= right[2])
}

#[inline(always)]
pub fn join(left: Time, right: Time) -> Time {
    std::array::from_fn(|axis| left[axis].max(right[axis]))
}

/// Whether `time` is at or beyond `frontier`.
#[inline]
pub fn is_beyond(time: Time, frontier: &[Time]) -> bool {
    frontier.iter().any(|bound| precedes(*bound, time))
}

/// The latest time that compares as `time` does with every time beyond `frontier`.
#[inline]
pub fn advance(time: Time, frontier: &[Time]) -> Time {
    let meet = |left: Time, right: Time| std::array::from_fn(|axis| left[axis].min(right[axis]));
    frontier.iter().map(|bound| join(time, *bound)).reduce(meet).unwrap_or(time)
}

pub fn frontier_cells<T: Clock>(frontier: &[T]) -> Vec<Time> {
    frontier.iter().map(T::to_cells).collect()
}

/// The time and difference at the end of `row`.
#[inline(always)]
pub fn tail(row: &[Cell]) -> (Time, i64) {
    let [commit, outer, inner, difference] = row.last_chunk().expect("an update has a tail").map(cell::to_u32);
    ([commit, outer, inner], i64::from((difference ^ SIGN) as i32))
}

#[inline(always)]
pub fn tail_cells(time: Time, difference: i32) -> [Cell; TAIL] {
    [time[0], time[1], time[2], difference as u32 ^ SIGN].map(Cell::from)
}

/// Joins the last update in `cells` with `other`.
#[inline(always)]
pub fn multiply(cells: &mut [Cell], other: &[Cell]) {
    let ((time, difference), (other_time, factor)) = (tail(cells), tail(other));
    let product = i32::try_from(difference * factor).expect("the inputs of a join are sets");
    *cells.last_chunk_mut().expect("an update has a tail") = tail_cells(join(time, other_time), product);
}

/// What an operator does to the tails that pass through it.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Adjustment {
    pub negate: bool,
    /// The coordinate to count up, on the way round a loop.
    pub next_round: Option<usize>,
    /// The coordinate to clear, on the way out of a scope.
    pub leave: Option<usize>,
}

impl Adjustment {
    #[inline]
    pub fn apply(self, cells: &mut [Cell], width: usize) {
        if self == Self::default() {
            return;
        }
        for row in cells.chunks_exact_mut(width) {
            let (mut time, difference) = tail(row);
            if let Some(axis) = self.next_round {
                // Timely would drop the records silently.
                time[axis] = time[axis].checked_add(1).unwrap_or_else(|| {
                    Store::with_current(|store| {
                        store.control.abort(Error::failed("a recursion took more than 2^32 rounds"))
                    })
                });
            }
            if let Some(axis) = self.leave {
                time[axis] = 0;
            }
            let difference = if self.negate { -difference } else { difference };
            row[width - TAIL..].copy_from_slice(&tail_cells(time, difference as i32));
        }
    }
}

/// Sums the differences of neighbouring equal updates, as far as a cell holds them.
pub fn sum_neighbours(cells: &mut Vec<Cell>, width: usize) {
    let mut end = 0;
    for start in (0..cells.len()).step_by(width) {
        if end > 0 && cells[end - width..end - 1].iter().eq(&cells[start..start + width - 1]) {
            let sum = tail(&cells[..end]).1 + tail(&cells[..start + width]).1;
            if sum.abs() <= i64::from(i32::MAX) {
                cells[end - 1] = Cell::from(sum as u32 ^ SIGN);
                end -= if sum == 0 { width } else { 0 };
                continue;
            }
        }
        if end < start {
            cells.copy_within(start..start + width, end);
        }
        end += width;
    }
    cells.truncate(end);
}

/// Sorts `history` by time and sums it, leaving out what cancels.
pub fn consolidate_history(history: &mut Vec<(Time, i64)>) {
    if history.len() > 1 {
        differential_dataflow::consolidation::consolidate(history);
    }
}

/// Calls `visit` with each distinct data of the sorted `run`, and its times and differences.
pub fn for_each_history(run: Run, mut visit: impl FnMut(&[Cell], &mut Vec<(Time, i64)>)) {
    let (mut data, mut history) = (Vec::new(), Vec::new());
    for page in run.into_pages() {
        for row in page.load().chunks_exact(page.width()) {
            let own = &row[..row.len() - TAIL];
            if !own.iter().eq(&data) {
                if !data.is_empty() {
                    visit(&data, &mut history);
                }
                history.clear();
                data.clear();
                data.extend(own.iter().copied());
            }
            history.push(tail(row));
        }
    }
    if !data.is_empty() {
        visit(&data, &mut history);
    }
}

/// Appends an update. A difference too large for its cell becomes several, so nothing wraps.
#[inline]
pub fn push(out: &mut RunBuilder, data: &[Cell], time: Time, mut difference: i64) {
    while difference != 0 {
        let part = difference.clamp(-i64::from(i32::MAX), i64::from(i32::MAX));
        out.push_parts(data, &tail_cells(time, part as i32));
        difference -= part;
    }
}

/// Advances the times of the sorted `run` to `frontier`, and sums what is then equal.
pub fn consolidate(run: Run, frontier: &[Time]) -> Run {
    if run.is_empty() {
        return run;
    }
    let mut out = RunBuilder::new(run.width());
    for_each_history(run, |data, history| {
        history.iter_mut().for_each(|(time, _)| *time = advance(*time, frontier));
        consolidate_history(history);
        history.iter().for_each(|(time, difference)| push(&mut out, data, *time, *difference));
    });
    out.finish()
}

/// The rows of `run`, each inserted at the first time.
pub fn inserted(run: &Run) -> impl Iterator<Item = Run> {
    run.pages().iter().map(|page| {
        let mut out = RunBuilder::new(page.width() + TAIL);
        page.load().chunks_exact(page.width()).for_each(|row| push(&mut out, row, Time::default(), 1));
        out.finish()
    })
}

/// The data that the sorted updates insert on the whole, and those that they remove.
pub fn net_effect(run: Run) -> [Run; 2] {
    let mut builders = [(); 2].map(|()| RunBuilder::new(run.width().saturating_sub(TAIL).max(1)));
    for_each_history(run, |data, history| {
        let sum: i64 = history.iter().map(|(_, difference)| difference).sum();
        if sum != 0 {
            builders[usize::from(sum < 0)].push::<0>(data);
        }
    });
    builders.map(RunBuilder::finish)
}
