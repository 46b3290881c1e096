//! Dropping rows whose key a small index cannot have, before they are looked up.
//!
//! A lookup that finds nothing still mispredicts a branch or two. A sieve of the keys' first cells does not.

use std::sync::Arc;

use super::respite::Respite;
use crate::base::Tuning;
use crate::dataflow::{Lookup, Operand, Replica, Replicas};
use crate::rows::sieve::{self, Word};
use crate::rows::{Cell, fixed, with_width};

/// After rows of which most pass, this many times as many go unsifted.
const PAUSE_RATIO: usize = 32;

pub struct Sifter {
    /// Where a row has the first cell of the key.
    column: usize,
    replicas: Vec<Arc<Replica>>,
    /// Made when it is first used.
    sieve: Option<Vec<Word>>,
    /// The rows that are still to pass unsifted. At first they are enough to repay making the sieve.
    pub respite: Respite,
    /// Where each row that has passed starts.
    starts: Vec<usize>,
}

impl Sifter {
    /// For the smallest of the indexes of `lookup`, whose parts are in `all`. `None` if none suits.
    pub fn new(lookup: &Lookup, all: &[Vec<Replicas>], tuning: &Tuning) -> Option<Self> {
        let keyed = lookup.keys().zip(all).filter_map(|(key, parts)| {
            let Operand::Column(column) = key.first()? else { return None };
            Some((Replicas::rows(parts), *column, parts))
        });
        let (rows, column, parts) = keyed.min_by_key(|(rows, ..)| *rows)?;
        (rows <= tuning.sieve_rows).then(|| Self {
            column,
            replicas: Replicas::each(parts).cloned().collect(),
            sieve: None,
            respite: Respite::of(tuning.sieve_ratio * rows),
            starts: Vec::new(),
        })
    }

    /// Sets `passed` to those of `rows` that may have a match.
    pub fn sift(&mut self, rows: &[Cell], width: usize, passed: &mut Vec<Cell>) {
        let Self { column, replicas, sieve, starts, .. } = self;
        let sieve = sieve.get_or_insert_with(|| of_first_cells(replicas));
        with_width!(width, N => find_starts::<N>(sieve, rows, width, *column, starts));
        passed.clear();
        passed.extend(starts.iter().flat_map(|start| &rows[*start..][..width]));
        if 2 * passed.len() > rows.len() {
            self.respite = Respite::of(PAUSE_RATIO * rows.len() / width);
        }
    }

    /// Where the row that was the `number`th to pass starts among the last ones that were sifted.
    pub fn start_of(&self, number: usize) -> Option<usize> {
        self.starts.get(number).copied()
    }
}

#[cold]
fn of_first_cells(replicas: &[Arc<Replica>]) -> Vec<Word> {
    let parts = replicas.iter().map(|replica| &replica.rows);
    let count = parts.clone().map(|part| part.len()).sum();
    sieve::of_cells(parts.flat_map(|part| part.cells.iter().copied().step_by(part.width())), count)
}

/// Sets `starts` to those of the `rows` whose cell in `column` passes.
fn find_starts<const N: usize>(sieve: &[Word], rows: &[Cell], width: usize, column: usize, starts: &mut Vec<usize>) {
    let width = fixed::<N>(width);
    starts.resize(rows.len() / width, 0);
    let room = &mut starts[..];
    let mut count = 0;
    for (number, row) in rows.chunks_exact(width).enumerate() {
        room[count] = number * width;
        count += usize::from(sieve::may_have(sieve, row[column]));
    }
    starts.truncate(count);
}
