//! The tail of a row: its time and its difference.
//!
//! A time is always three cells: the commit, the round of the outer scope and that of the inner
//! one. A scope leaves the coordinates that it does not have at 0, so entering one copies nothing.

use differential_dataflow::lattice::Lattice;
use timely::order::Product;
use timely::progress::Timestamp;

use crate::base::Error;
use crate::rows::{Cell, Store, cell};

pub type Time = [u32; 3];

/// A time and a difference.
pub type Change = (Time, i64);

/// The cells after a row's data.
pub const TAIL: usize = 4;

/// Flipped in a stored difference, so that small ones of either sign pack into few bits.
const SIGN: u32 = 1 << 31;

/// The largest difference in one update. It leaves room to multiply by the small ones that a set has.
pub const MOST_DIFFERENCE: i64 = 1 << 24;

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

/// The latest time before all of `frontier`. From there on, no reader can tell a time from its join with this one.
pub fn floor<T: Clock>(frontier: &[T]) -> Time {
    frontier.iter().cloned().reduce(|left, right| left.meet(&right)).map_or(Time::default(), |meet| meet.to_cells())
}

pub fn frontier_cells<T: Clock>(frontier: &[T]) -> Vec<Time> {
    frontier.iter().map(T::to_cells).collect()
}

/// The time and difference at the end of `row`.
#[inline(always)]
pub fn tail(row: &[Cell]) -> Change {
    let [commit, outer, inner, difference] = row.last_chunk().expect("an update has a tail").map(cell::to_u32);
    ([commit, outer, inner], i64::from((difference ^ SIGN) as i32))
}

#[inline(always)]
pub fn tail_cells((time, difference): Change) -> [Cell; TAIL] {
    let [commit, outer, inner] = time.map(Cell::from);
    [commit, outer, inner, difference_cell(difference)]
}

#[inline(always)]
pub fn difference_cell(difference: i64) -> Cell {
    let difference = i32::try_from(difference).expect("one input of a join is a set");
    Cell::from(difference as u32 ^ SIGN)
}

/// A difference too large for one update becomes several, so nothing wraps.
#[inline(always)]
pub fn parts(mut difference: i64) -> impl Iterator<Item = i64> {
    std::iter::from_fn(move || {
        let part = difference.clamp(-MOST_DIFFERENCE, MOST_DIFFERENCE);
        difference -= part;
        (part != 0).then_some(part)
    })
}

/// What the join of two updates has.
#[inline(always)]
pub fn product(left: Change, right: Change) -> Change {
    (join(left.0, right.0), left.1 * right.1)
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
    #[inline(always)]
    pub fn of(self, (time, difference): Change) -> Change {
        // Writing one coordinate by its number would stall the read of the whole time.
        let time = std::array::from_fn(|axis| {
            let rounds = u32::from(self.next_round == Some(axis));
            let round = time[axis].checked_add(rounds).unwrap_or_else(|| abort_for_rounds());
            if self.leave == Some(axis) { 0 } else { round }
        });
        (time, if self.negate { -difference } else { difference })
    }

    pub fn apply(self, cells: &mut [Cell], width: usize) {
        if self == Self::default() {
            return;
        }
        for row in cells.chunks_exact_mut(width) {
            let adjusted = tail_cells(self.of(tail(row)));
            row[width - TAIL..].copy_from_slice(&adjusted);
        }
    }
}

/// Timely would drop the records silently.
#[cold]
fn abort_for_rounds() -> ! {
    Store::with_current(|store| store.control.abort(Error::failed("a recursion took more than 2^32 rounds")))
}

#[cfg(test)]
mod tests {
    use timely::progress::Antichain;

    use super::*;

    type Inner = Product<Product<u32, u32>, u32>;

    #[test]
    fn the_join_with_a_floor_is_what_differential_advances_a_time_to() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut time = || Inner::from_cells([(); 3].map(|()| random.u32(..5)));
        for case in 0..500 {
            let frontier = Antichain::from_iter((0..case % 5).map(|_| time()));
            let mut advanced = time();
            let joined = join(advanced.to_cells(), floor(&frontier));
            advanced.advance_by(frontier.borrow());
            assert_eq!(joined, advanced.to_cells(), "case {case}");
        }
    }
}
