//! Merging runs with tails, so that two updates of one row at one time become one, or none.

use std::hint::select_unpredictable;

use super::time::{MOST_DIFFERENCE, difference_cell, tail};
use crate::rows::ties::{Taken, Ties};
use crate::rows::{Cell, compare, precedes};

/// The cells that tell most rows apart.
const LEADING: usize = 2;

#[derive(Clone, Copy)]
pub struct Summing;

impl Ties for Summing {
    const UNCOMPARED: usize = 1;

    #[inline(always)]
    fn step<const K: usize>(self, left: &[Cell], right: &[Cell], merged: &mut [Cell]) -> Taken {
        // Comparing whole rows takes longer than a branch that is sometimes mispredicted.
        if compare::<LEADING>(left, right, LEADING).is_ne() {
            let takes_left = precedes::<LEADING>(left, right, LEADING, false);
            merged.copy_from_slice(select_unpredictable(takes_left, left, right));
            return Taken { left: takes_left, right: !takes_left, is_kept: true };
        }
        let key = merged.len() - Self::UNCOMPARED;
        let takes_left = precedes::<K>(left, right, key, true);
        let sum = tail(left).1 + tail(right).1;
        let fits = sum.abs() <= MOST_DIFFERENCE;
        let takes_right = precedes::<K>(right, left, key, fits);
        let takes_both = takes_left & takes_right;
        let lesser = select_unpredictable(takes_left, left, right);
        let difference = select_unpredictable(takes_both, sum, tail(lesser).1);
        merged.copy_from_slice(lesser);
        merged[key] = difference_cell(difference);
        Taken { left: takes_left, right: takes_right, is_kept: difference != 0 }
    }
}
