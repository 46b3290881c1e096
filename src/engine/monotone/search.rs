//! The fixpoint of a few groups, on one worker and within its cache.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::dataflow::Operator;
use crate::rows::{Cell, hash};

/// Rows that go through the plans together.
const ROWS_AT_ONCE: usize = 2048;

/// Rows of width `N`.
pub struct Search<const N: usize> {
    seen: HashTable<[Cell; N]>,
    /// The seeds, and then the rows that were found.
    rows: Vec<[Cell; N]>,
    seeds: usize,
    /// The rows before this one have had their consequences drawn.
    done: usize,
    most_rows: usize,
}

impl<const N: usize> Search<N> {
    pub fn new(most_rows: usize) -> Self {
        Self { seen: HashTable::new(), rows: Vec::new(), seeds: 0, done: 0, most_rows }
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

    /// Goes on until nothing is new or there are too many rows. Returns the number of rounds.
    pub fn run(&mut self, plans: &mut [Vec<Operator>], check: impl Fn()) -> u64 {
        let mut rounds = 0;
        let mut round_end = 0;
        let mut current: Vec<[Cell; N]> = Vec::new();
        while self.done < self.rows.len() {
            if self.done == round_end {
                rounds += 1;
                round_end = self.rows.len();
            }
            current.clear();
            current.extend_from_slice(&self.rows[self.done..round_end.min(self.done + ROWS_AT_ONCE)]);
            for steps in &mut *plans {
                Operator::feed(steps, current.as_flattened(), &mut |cells| {
                    check();
                    self.add(cells)
                });
            }
            if self.len() > self.most_rows {
                break;
            }
            self.done += current.len();
        }
        rounds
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
