//! Dropping rows whose key a small index cannot have, before they are looked up.
//!
//! A lookup that finds nothing still mispredicts a branch or two. A sieve of the keys' first cells does not.
//! It is that of the empty key's list, so all workers and epochs that read a replica share it, and its price.

use std::sync::Arc;

use smallvec::SmallVec;

use super::respite::Respite;
use crate::base::Tuning;
use crate::dataflow::{Lookup, Operand, Replica, Replicas};
use crate::rows::sieve::{self, Word};
use crate::rows::{Cell, fixed, with_width};

/// After rows of which most pass, this many times as many go unsifted.
const PAUSE_RATIO: usize = 32;

/// One for each part of an index.
type Sieves<'a> = SmallVec<[&'a [Word]; 8]>;

pub struct Sifter {
    /// Among those of the lookup.
    index: usize,
    /// Where a row has the first cell of the key.
    column: usize,
    sieve_ratio: usize,
    respite: Respite,
    /// Where each row that has passed starts.
    starts: Vec<usize>,
}

impl Sifter {
    /// For the smallest of the indexes of `lookup`, whose parts are in `all`. `None` if none suits.
    pub fn new(lookup: &Lookup, all: &[Vec<Replicas>], tuning: &Tuning) -> Option<Self> {
        let keyed = lookup.keys().enumerate().filter_map(|(index, key)| {
            let Operand::Column(column) = key.first()? else { return None };
            Some((Replicas::rows(&all[index]), index, *column))
        });
        let (rows, index, column) = keyed.min()?;
        (rows <= tuning.sieve_rows).then(|| Self {
            index,
            column,
            sieve_ratio: tuning.sieve_ratio,
            respite: Respite::default(),
            starts: Vec::new(),
        })
    }

    /// Sets `passed` to those of `rows` that may have a match in `replicas`. False if that does not pay at present.
    pub fn sift(
        &mut self,
        replicas: &[Vec<Arc<Replica>>],
        rows: &[Cell],
        width: usize,
        passed: &mut Vec<Cell>,
    ) -> bool {
        let count = rows.len() / width;
        if self.respite.lets_pass(count) {
            return false;
        }
        let Some(sieves) = self.sieves(&replicas[self.index], count) else { return false };
        match sieves[..] {
            [only] => with_width!(width, N => self.keep::<N>(rows, width, |cell| sieve::may_have(only, cell), passed)),
            ref all => {
                with_width!(width, N => self.keep::<N>(rows, width, |cell| sieve::any_may_have(all, cell), passed))
            }
        }
        if 2 * passed.len() > rows.len() {
            self.respite = Respite::of(PAUSE_RATIO * count);
        }
        true
    }

    /// Where the row that was the `number`th to pass starts among the last ones that were sifted.
    pub fn start_of(&self, number: usize) -> Option<usize> {
        self.starts.get(number).copied()
    }

    /// Counts so many `searches` in each of the `parts`. `None` until all have had enough to repay their sieves.
    fn sieves<'a>(&self, parts: &'a [Arc<Replica>], searches: usize) -> Option<Sieves<'a>> {
        let filled = parts.iter().filter(|part| part.rows.len() > 0);
        for part in filled.clone() {
            part.count_searches(0, searches, self.sieve_ratio);
        }
        filled.map(|part| part.sieves(0)).collect()
    }

    /// Sets `passed` to the `rows` whose key `passes`.
    fn keep<const N: usize>(
        &mut self,
        rows: &[Cell],
        width: usize,
        passes: impl Fn(Cell) -> bool,
        passed: &mut Vec<Cell>,
    ) {
        let width = fixed::<N>(width);
        self.starts.resize(rows.len() / width, 0);
        let starts = &mut self.starts[..];
        let mut count = 0;
        for (number, row) in rows.chunks_exact(width).enumerate() {
            starts[count] = number * width;
            count += usize::from(passes(row[self.column]));
        }
        self.starts.truncate(count);
        passed.resize(count * width, 0);
        for (row, start) in passed.chunks_exact_mut(width).zip(&self.starts) {
            row.copy_from_slice(&rows[*start..][..width]);
        }
    }
}
