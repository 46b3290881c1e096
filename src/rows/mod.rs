//! Values as cells, and relations as flat, sorted, spillable runs of rows.
//!
//! A row's width is known only at run time. The hot loops are compiled once for each small width
//! and once for any width, through [`with_width`].

mod arrivals;
mod best;
mod buckets;
mod buffer;
pub mod cell;
pub mod codec;
pub mod cursor;
mod decoder;
pub mod dictionary;
mod directory;
mod entries;
mod finder;
mod halves;
mod hashed;
mod limits;
mod marks;
pub mod merge;
mod novelty;
mod numbered;
pub mod ordered;
mod ownership;
mod radix;
mod ranking;
pub mod run;
pub mod scatter;
mod scratch;
pub mod sieve;
pub mod sort;
mod spill;
mod staged;
mod stamps;
mod store;
mod system;
pub mod ties;
mod value_order;
#[cfg(all(target_arch = "x86_64", not(feature = "wide")))]
#[allow(unsafe_code)]
mod vector;
mod words;

use std::cmp::Ordering;

pub use arrivals::{Arrivals, Loose};
pub use best::Judge;
pub use buckets::Buckets;
pub use buffer::Buffer;
pub use cell::Cell;
pub use cursor::Cursor;
pub use decoder::Decoder;
pub use dictionary::{Dictionary, Stored, ValueCache, Wave};
pub use entries::{Entries, Node};
pub use finder::Finder;
pub use hashed::{HashedRows, hash};
pub use limits::{Budget, Limits};
pub use marks::Marks;
pub use merge::Sorter;
pub use novelty::Novelty;
pub use numbered::NumberedRows;
pub use ordered::Ordered;
pub use run::{Run, RunBuilder};
pub use scratch::{Shelf, keep_large, take_large};
pub use staged::Staged;
pub use stamps::Stamps;
pub use store::{Holder, Page, Reservation, Store};
pub use system::{ONE_ARENA, cores, default_limit, peak_memory};
pub use words::Words;

/// Evaluates `$body` with the constant `$n` set to `$width` if that is small, and else to 0.
macro_rules! with_width {
    // Also for the narrow rows that end in a time and a difference.
    (timed $width:expr, $n:ident => $body:expr) => {
        $crate::rows::with_width!(@among [1 2 3 4 5 6 7] $width, $n => $body)
    };
    (@among [$($small:literal)*] $width:expr, $n:ident => $body:expr) => {
        match $width {
            $($small => {
                const $n: usize = $small;
                $body
            })*
            _ => {
                const $n: usize = 0;
                $body
            }
        }
    };
    ($width:expr, $n:ident => $body:expr) => {
        $crate::rows::with_width!(@among [1 2 3 4] $width, $n => $body)
    };
}
pub(crate) use with_width;

/// `width`, as a constant where [`with_width`] supplied one.
#[inline(always)]
pub fn fixed<const N: usize>(width: usize) -> usize {
    if N == 0 { width } else { N }
}

/// The cells that one number holds.
const PACKED: usize = size_of::<u128>() / size_of::<Cell>();

/// The first `N` cells of `row` as two numbers, which compare without a branch.
#[inline(always)]
fn packed<const N: usize>(row: &[Cell]) -> (u128, u128) {
    let number = |cells: &[Cell]| cells.iter().fold(0, |packed, cell| packed << Cell::BITS | u128::from(*cell));
    let (high, low) = row[..N].split_at(N.saturating_sub(PACKED));
    (number(high), number(low))
}

/// Compares the first `length` cells of two rows.
#[inline(always)]
pub fn compare<const N: usize>(left: &[Cell], right: &[Cell], length: usize) -> Ordering {
    if N == 0 || N > 2 * PACKED {
        left[..length].cmp(&right[..length])
    } else {
        packed::<N>(left).cmp(&packed::<N>(right))
    }
}

/// Whether `left` comes before `right` or, with `or_equals`, equals it.
#[inline(always)]
pub fn precedes<const N: usize>(left: &[Cell], right: &[Cell], length: usize, or_equals: bool) -> bool {
    if N == 0 || N > 2 * PACKED {
        let order = compare::<0>(left, right, length);
        return order.is_lt() || or_equals && order.is_eq();
    }
    let (left, right) = (packed::<N>(left), packed::<N>(right));
    (left.0 < right.0) | (left.0 == right.0) & ((left.1 < right.1) | or_equals & (left.1 == right.1))
}

/// The least and the greatest cell of a column.
#[inline(always)]
pub fn span<const N: usize>(cells: &[Cell], width: usize, column: usize) -> (Cell, Cell) {
    let cells = cells.chunks_exact(fixed::<N>(width)).map(|row| row[column]);
    cells.fold((Cell::MAX, 0), |(least, most), cell| (least.min(cell), most.max(cell)))
}

/// Zeros that have been written. Those of `vec!` are only promised: a read before the first write maps a shared page,
/// and replacing that costs a second fault and interrupts every other core.
pub fn written_zeros<T: Copy + Default>(count: usize) -> Vec<T> {
    std::iter::repeat_n(std::hint::black_box(T::default()), count).collect()
}

/// The width of a predicate's rows. One without arguments stores [`cell::UNIT`].
pub fn width_of(arity: usize) -> usize {
    arity.max(1)
}
