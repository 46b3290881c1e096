//! Dropping rows whose key a small index cannot have, before they are looked up.
//!
//! A lookup that finds nothing still mispredicts a branch or two. A bit for each hash of a key's first cell needs none.

use std::sync::Arc;

use crate::base::Tuning;
use crate::dataflow::{Lookup, Operand, Replica, Replicas};
use crate::rows::{Cell, NumberedRows, cell, fixed, with_width, written_zeros};

const BITS_PER_ROW: usize = 32;
/// After rows of which most pass, this many times as many go unsifted.
const PAUSE_RATIO: usize = 32;

pub struct Sieve {
    /// Where a row has the first cell of the key.
    column: usize,
    replicas: Vec<Arc<Replica>>,
    /// Set when it is first used.
    bits: Option<Bits>,
    /// Rows that are still to pass unsifted. At first they are enough to repay setting the bits.
    paused: usize,
    /// Where each row that has passed starts.
    starts: Vec<usize>,
}

impl Sieve {
    /// For the smallest of the indexes of `lookup`, whose parts are in `all`. `None` if none suits.
    pub fn new(lookup: &Lookup, all: &[Vec<Replicas>], tuning: &Tuning) -> Option<Self> {
        let keys = std::iter::once(&lookup.key).chain(lookup.intersected.iter().map(|other| &other.key));
        let keyed = keys.zip(all).filter_map(|(key, parts)| {
            let Operand::Column(column) = key.first()? else { return None };
            let rows: usize = Replicas::each(parts).map(|replica| replica.rows.len()).sum();
            Some((rows, *column, parts))
        });
        let (rows, column, parts) = keyed.min_by_key(|(rows, ..)| *rows)?;
        (rows <= tuning.sieve_rows).then(|| Self {
            column,
            replicas: Replicas::each(parts).cloned().collect(),
            bits: None,
            paused: tuning.sieve_ratio * rows,
            starts: Vec::new(),
        })
    }

    /// Whether the next so many `rows` are not worth sifting.
    pub fn lets_pass(&mut self, rows: usize) -> bool {
        let paused = self.paused;
        self.paused = paused.saturating_sub(rows);
        paused > 0
    }

    /// Sets `passed` to those of `rows` that may have a match.
    pub fn sift(&mut self, rows: &[Cell], width: usize, passed: &mut Vec<Cell>) {
        let Self { column, replicas, bits, starts, .. } = self;
        let bits = bits.get_or_insert_with(|| Bits::of_first_cells(replicas.iter().map(|replica| &replica.rows)));
        with_width!(width, N => bits.find_starts::<N>(rows, width, *column, starts));
        passed.clear();
        passed.extend(starts.iter().flat_map(|start| &rows[*start..][..width]));
        if 2 * passed.len() > rows.len() {
            self.paused = PAUSE_RATIO * rows.len() / width;
        }
    }

    /// Where the row that was the `number`th to pass starts among the last ones that were sifted.
    pub fn start_of(&self, number: usize) -> Option<usize> {
        self.starts.get(number).copied()
    }
}

/// One for each hash of a cell. The number of words is a power of two.
struct Bits(Vec<u64>);

impl Bits {
    #[cold]
    fn of_first_cells<'a>(parts: impl Iterator<Item = &'a NumberedRows> + Clone) -> Self {
        let rows: usize = parts.clone().map(NumberedRows::len).sum();
        let mut bits = Self(written_zeros((rows * BITS_PER_ROW / 64).next_power_of_two()));
        for first in parts.flat_map(|part| part.cells.iter().step_by(part.width())) {
            let (word, bit) = bits.place(*first);
            bits.0[word] |= 1 << bit;
        }
        bits
    }

    /// Sets `starts` to those of the `rows` whose cell in `column` has its bit.
    fn find_starts<const N: usize>(&self, rows: &[Cell], width: usize, column: usize, starts: &mut Vec<usize>) {
        let width = fixed::<N>(width);
        starts.resize(rows.len() / width, 0);
        let room = &mut starts[..];
        let mut count = 0;
        for (number, row) in rows.chunks_exact(width).enumerate() {
            let (word, bit) = self.place(row[column]);
            room[count] = number * width;
            count += (self.0[word] >> bit & 1) as usize;
        }
        starts.truncate(count);
    }

    #[inline(always)]
    fn place(&self, cell: Cell) -> (usize, usize) {
        let hash = (cell::hash(cell) >> 32) as usize;
        ((hash / 64) & (self.0.len() - 1), hash % 64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_rows_with_a_match_pass_and_few_others_however_far_apart_the_keys() {
        for (keys, gap) in [(0, 1), (1, 1), (500, 1), (500, 64), (500, 65_536)] {
            let part = |rest: Cell| {
                let firsts = (0..keys).filter(|key| key % 2 == rest).map(|key| 40 * key * gap);
                NumberedRows::of_cells(firsts.flat_map(|first| [first, 7]).collect(), 2)
            };
            let bits = Bits::of_first_cells([part(0), part(1)].iter());
            let rows = Vec::from_iter((0..20_000).flat_map(|number| [9, number * gap, 9]));
            let mut starts = vec![5; 3];
            bits.find_starts::<0>(&rows, 3, 1, &mut starts);
            assert!(starts.is_sorted() && (0..keys).all(|key| starts.contains(&(3 * 40 * key as usize))));
            assert!(starts.len() <= keys as usize + 1000, "{}", starts.len());
        }
    }
}
