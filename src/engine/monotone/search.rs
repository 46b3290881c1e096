//! The fixpoint of a few groups, on one worker and within its cache.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::dataflow::Operator;
use crate::rows::{Cell, hash};

/// Rows that go through the plans together.
const ROWS_AT_ONCE: usize = 2048;

/// Rows of width `N`.
#[derive(Default)]
pub struct Search<const N: usize> {
    seen: HashTable<[Cell; N]>,
    /// The seeds, and then the rows that were found.
    rows: Vec<[Cell; N]>,
    seeds: usize,
    /// The rows before this one have had their consequences drawn.
    done: usize,
    /// Room for those that are having theirs drawn.
    current: Vec<[Cell; N]>,
    round_end: usize,
    rounds: u64,
    most_rows: usize,
}

impl<const N: usize> Search<N> {
    pub fn new(most_rows: usize) -> Self {
        Self { most_rows, ..Self::default() }
    }

    /// Starts again, with room for `rows`.
    pub fn clear(&mut self, rows: usize) {
        self.seen.clear();
        if self.seen.capacity() > 8 * rows {
            self.seen = HashTable::new();
        }
        self.rows.clear();
        self.seeds = 0;
        self.done = 0;
        self.round_end = 0;
        self.rounds = 0;
    }

    /// The rows that are known, whether found here or not.
    pub fn len(&self) -> usize {
        self.seen.len()
    }

    /// Makes sure that `row` is not found again. Returns whether it is new.
    #[inline(always)]
    pub fn exclude(&mut self, row: [Cell; N]) -> bool {
        match self.seen.entry(hash(&row), |other| *other == row, |other| hash(other)) {
            Entry::Occupied(_) => false,
            Entry::Vacant(vacant) => {
                vacant.insert(row);
                true
            }
        }
    }

    /// Starts from `row`, which must also be excluded.
    pub fn seed(&mut self, row: [Cell; N]) {
        self.rows.push(row);
        self.seeds += 1;
    }

    /// Draws the consequences of some rows. False if nothing is new, or there are too many rows.
    pub fn advance(&mut self, plans: &mut [Vec<Operator>], check: impl Fn()) -> bool {
        if self.done == self.rows.len() {
            return false;
        }
        if self.done == self.round_end {
            self.rounds += 1;
            self.round_end = self.rows.len();
        }
        let mut current = std::mem::take(&mut self.current);
        current.clear();
        current.extend_from_slice(&self.rows[self.done..self.round_end.min(self.done + ROWS_AT_ONCE)]);
        for steps in plans {
            Operator::feed(steps, current.as_flattened(), &mut |cells| {
                check();
                self.add(cells)
            });
        }
        let fits = self.len() <= self.most_rows;
        if fits {
            self.done += current.len();
        }
        self.current = current;
        fits
    }

    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    /// Returns whether there is room for more.
    fn add(&mut self, cells: &[Cell]) -> bool {
        for row in cells.as_chunks::<N>().0 {
            if self.exclude(*row) {
                self.rows.push(*row);
            }
        }
        self.len() <= self.most_rows
    }

    pub fn found(&self) -> &[Cell] {
        self.rows[self.seeds..].as_flattened()
    }

    /// The rows whose consequences are still to be drawn.
    pub fn unseen(&self) -> &[Cell] {
        self.rows[self.done..].as_flattened()
    }
}
