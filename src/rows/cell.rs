//! A value in 32 bits, or 64 with the `wide` feature: a small integer itself, or the number of a dictionary entry.
//!
//! Equal values have equal cells, so joins never look further. Inline integers keep their order;
//! dictionary numbers do not.

use crate::base::Number;
use crate::base::value::ValueRef;

#[cfg(not(feature = "wide"))]
pub type Cell = u32;
#[cfg(feature = "wide")]
pub type Cell = u64;

const BIAS: i64 = 1 << 27;

/// Cells below this are the integers from -2^27 up to 2^31 - 1.
pub const FIRST_ENTRY: Cell = (1 << 31) + BIAS as Cell;

/// The cell of the dictionary's first entry. In wide cells no entry fits 32 bits, so that any run tests the rest.
pub const FIRST_NUMBERED: Cell = if Cell::BITS == 32 { FIRST_ENTRY } else { 1 << (Cell::BITS - 16) };

/// Fills the one column of a predicate without arguments.
pub const UNIT: Cell = BIAS as Cell;

#[inline(always)]
pub fn from_integer(integer: i64) -> Option<Cell> {
    let biased = integer.wrapping_add(BIAS) as u64;
    (biased < to_u64(FIRST_ENTRY)).then_some(biased as Cell)
}

/// The cell of `value`, if it needs no dictionary entry.
#[inline(always)]
pub fn inline(value: ValueRef<'_>) -> Option<Cell> {
    match value {
        ValueRef::Number(Number::Integer(integer)) => from_integer(integer),
        _ => None,
    }
}

#[inline(always)]
pub fn to_integer(cell: Cell) -> Option<i64> {
    is_inline(cell).then(|| cell as i64 - BIAS)
}

#[inline(always)]
pub fn is_inline(cell: Cell) -> bool {
    cell < FIRST_ENTRY
}

#[inline(always)]
#[allow(clippy::useless_conversion, reason = "a wide cell is one already")]
pub fn to_u64(cell: Cell) -> u64 {
    cell.into()
}

/// For a cell that was made from 32 bits.
#[inline(always)]
pub fn to_u32(cell: Cell) -> u32 {
    to_u64(cell) as u32
}

/// How many inline integers are less than `number`, which is not one of them.
pub fn inline_below(number: Number) -> Cell {
    (number.to_f64().ceil() + BIAS as f64).clamp(0.0, FIRST_ENTRY as f64) as Cell
}

/// The cell of a count or position that is known to be small.
pub fn of_index(index: usize) -> Cell {
    UNIT + index as Cell
}

/// The worker, of `workers`, that holds the rows that start with `cell`.
#[inline(always)]
pub fn owner(cell: Cell, workers: usize) -> usize {
    (((hash(cell) >> 32) * workers as u64) >> 32) as usize
}

/// That of a sum is the sum of those of its terms.
#[inline(always)]
pub(super) fn hash(cell: Cell) -> u64 {
    to_u64(cell).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
