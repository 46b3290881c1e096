//! Rows in memory, found by key one at a time, for work that is sequential by nature.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::Cell;

const NONE: u32 = u32::MAX;

/// Rows are numbered in the order of insertion. Their first `key` cells are their key.
pub struct HashedRows {
    width: usize,
    key: usize,
    cells: Vec<Cell>,
    /// The latest row of each key.
    latest: HashTable<u32>,
    /// For each row, the one before it with the same key. Unused where the key is the whole row.
    earlier: Vec<u32>,
}

#[inline]
pub fn hash(key: &[Cell]) -> u64 {
    let mix = |hash: u64, cell: &Cell| {
        let product = u128::from(hash ^ super::cell::to_u64(*cell)) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    };
    // Eight consecutive keys get neighbouring buckets and different tags, which spares cache misses.
    let (last, rest) = key.split_last().unwrap_or((&0, &[]));
    let near = super::cell::to_u64(last & 7);
    mix(rest.iter().fold(0, mix), &(last >> 3)).wrapping_add(near | near << 57)
}

#[inline]
fn is_same(left: &[Cell], right: &[Cell]) -> bool {
    // Keys are short, and a call to `memcmp` costs more than the comparison.
    left.iter().zip(right).all(|(left, right)| left == right)
}

impl HashedRows {
    pub fn new(width: usize, key: usize) -> Self {
        Self { width, key, cells: Vec::new(), latest: HashTable::new(), earlier: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.cells.len() / self.width
    }

    pub fn cells(&self) -> &[Cell] {
        &self.cells
    }

    pub fn row(&self, number: usize) -> &[Cell] {
        &self.cells[number * self.width..][..self.width]
    }

    /// The row's number, and whether it was added. It is not if the key is the whole row and known.
    pub fn insert(&mut self, row: &[Cell]) -> (usize, bool) {
        let number = self.len();
        let key = &row[..self.key];
        let key_of = |number: &u32| &self.cells[*number as usize * self.width..][..self.key];
        match self.latest.entry(hash(key), |other| is_same(key_of(other), key), |other| hash(key_of(other))) {
            Entry::Occupied(known) if self.key == self.width => return (*known.get() as usize, false),
            Entry::Occupied(mut known) => self.earlier.push(std::mem::replace(known.get_mut(), number as u32)),
            Entry::Vacant(vacant) => {
                vacant.insert(number as u32);
                self.earlier.extend((self.key < self.width).then_some(NONE));
            }
        }
        self.cells.extend(row.iter().copied());
        (number, true)
    }

    /// The numbers of the rows with `key`.
    pub fn find(&self, key: &[Cell]) -> impl Iterator<Item = usize> {
        let latest = self.latest.find(hash(key), |other| is_same(self.row(*other as usize), key)).copied();
        let earlier = |number: &u32| self.earlier.get(*number as usize).copied().filter(|earlier| *earlier != NONE);
        std::iter::successors(latest, earlier).map(|number| number as usize)
    }
}
