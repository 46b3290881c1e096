//! What a merge makes of equal rows.

use super::sort::Duplicates;
use super::{Cell, precedes};

/// What one step of a merge has done.
pub struct Taken {
    pub left: bool,
    pub right: bool,
    /// Whether the row that it wrote counts.
    pub is_kept: bool,
}

/// `K` is the number of cells that rows are compared by, or 0 if that is not compiled in.
pub trait Ties: Copy + Send + Sync {
    /// The cells at the end of a row that are not compared.
    const UNCOMPARED: usize;

    /// Writes the lesser of two rows to `merged`, or what becomes of both.
    fn step<const K: usize>(self, left: &[Cell], right: &[Cell], merged: &mut [Cell]) -> Taken;

    /// Merges some rows faster than by steps, if it can. Returns the cells taken from each side, and those written.
    fn leap<const K: usize>(self, _left: &[Cell], _right: &[Cell], _out: &mut [Cell]) -> (usize, usize, usize) {
        (0, 0, 0)
    }
}

impl Ties for Duplicates {
    const UNCOMPARED: usize = 0;

    #[inline(always)]
    fn step<const K: usize>(self, left: &[Cell], right: &[Cell], merged: &mut [Cell]) -> Taken {
        let takes_left = precedes::<K>(left, right, merged.len(), true);
        let takes_right = precedes::<K>(right, left, merged.len(), self == Self::Remove);
        merged.copy_from_slice(std::hint::select_unpredictable(takes_left, left, right));
        Taken { left: takes_left, right: takes_right, is_kept: true }
    }

    #[cfg(all(target_arch = "x86_64", not(feature = "wide")))]
    #[inline(always)]
    fn leap<const K: usize>(self, left: &[Cell], right: &[Cell], out: &mut [Cell]) -> (usize, usize, usize) {
        super::vector::merge::<K>(left, right, self == Self::Remove, out)
    }
}
