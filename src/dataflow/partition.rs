//! Which worker owns a row.
//!
//! Usually its first cell decides, so an index serves every key that is a prefix of its rows. A
//! *heavy* value would put too many rows on one worker, so after one the next cell has a say too.
//! A key with a cell that is not heavy still has one owner. The rows of any other key are spread,
//! and a join must copy their partners to every worker.

use crate::rows::{Cell, cell};

const FILTER_BITS: usize = 1 << 14;

pub struct Partitioner {
    workers: usize,
    /// In order.
    heavy: Vec<Cell>,
    /// Rules out most other values with one look.
    filter: Box<[bool; FILTER_BITS]>,
}

fn mix(word: Cell) -> Cell {
    (word ^ word >> 15).wrapping_mul(0x85eb_ca6b)
}

impl Partitioner {
    pub fn new(workers: usize, mut heavy: Vec<Cell>) -> Self {
        heavy.retain(|_| workers > 1);
        heavy.sort_unstable();
        heavy.dedup();
        let mut filter = Box::new([false; FILTER_BITS]);
        for cell in &heavy {
            filter[*cell as usize % FILTER_BITS] = true;
        }
        Self { workers, heavy, filter }
    }

    pub fn heavy_values(&self) -> &[Cell] {
        &self.heavy
    }

    pub fn has_heavy(&self) -> bool {
        !self.heavy.is_empty()
    }

    #[inline(always)]
    pub fn is_heavy(&self, cell: Cell) -> bool {
        self.filter[cell as usize % FILTER_BITS] && self.heavy.binary_search(&cell).is_ok()
    }

    /// Whether the rows that start with `key` may be on any worker.
    #[inline]
    pub fn is_spread(&self, key: &[Cell]) -> bool {
        key.iter().all(|cell| self.is_heavy(*cell))
    }

    fn has_heavy_within(&self, least: Cell, most: Cell) -> bool {
        self.heavy.get(self.heavy.partition_point(|cell| *cell < least)).is_some_and(|cell| *cell <= most)
    }

    /// Whether some key from `first` to `last` may be spread.
    pub fn may_spread_within(&self, first: &[Cell], last: &[Cell]) -> bool {
        let shared = first.iter().zip(last).take_while(|(first, last)| first == last).count();
        self.is_spread(&first[..shared])
            && (shared == first.len() || self.has_heavy_within(first[shared], last[shared]))
    }

    /// Whether some row from `first` to `last` may have another owner than under the `other`.
    pub fn may_differ_within(&self, other: &Self, first: &[Cell], last: &[Cell]) -> bool {
        for (least, most) in first.iter().zip(last).take(first.len() - 1) {
            let [own, others] = [self, other].map(|partitioner| partitioner.has_heavy_within(*least, *most));
            if least != most || !own || !others {
                return own || others;
            }
        }
        false
    }

    #[inline(always)]
    pub fn owner(&self, row: &[Cell]) -> usize {
        let mut hash = row[0];
        for pair in row.windows(2).take_while(|pair| self.is_heavy(pair[0])) {
            hash = mix(hash).wrapping_add(pair[1]);
        }
        cell::owner(hash, self.workers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_is_not_spread_has_the_owner_of_its_rows() {
        let partitioner = Partitioner::new(5, vec![1, 2]);
        for key in [&[3][..], &[1, 3], &[2, 1, 9]] {
            assert!(!partitioner.is_spread(key));
            assert!((0..50).all(|rest| partitioner.owner(&[key, &[rest]].concat()) == partitioner.owner(key)));
        }
        assert!(partitioner.is_spread(&[2, 1]) && partitioner.is_spread(&[]));
    }

    #[test]
    fn a_range_of_keys_is_ruled_out_only_if_none_of_them_is_spread() {
        let partitioner = Partitioner::new(5, vec![1, 3]);
        let keys = Vec::from_iter((0..25).map(|key| [key / 5, key % 5]));
        for (start, first) in keys.iter().enumerate() {
            for (end, last) in keys.iter().enumerate().skip(start) {
                let has_spread = keys[start..=end].iter().any(|key| partitioner.is_spread(key));
                let may_spread = partitioner.may_spread_within(first, last);
                assert!(may_spread == has_spread || may_spread && first[0] != last[0], "{first:?} {last:?}");
            }
        }
    }

    #[test]
    fn rows_that_are_said_to_keep_their_owners_do() {
        let [before, after] = [vec![1, 2], vec![1, 3]].map(|heavy| Partitioner::new(5, heavy));
        let rows = Vec::from_iter((0..125).map(|row| [row / 25, row / 5 % 5, row % 5]));
        for stretch in (1..30).flat_map(|length| rows.windows(length)) {
            let differs = stretch.iter().any(|row| before.owner(row) != after.owner(row));
            assert!(!differs || before.may_differ_within(&after, &stretch[0], &stretch[stretch.len() - 1]));
        }
        assert!(!before.may_differ_within(&after, &[1, 4, 0], &[1, 9, 9]));
        assert!(!before.may_differ_within(&after, &[1, 1, 0], &[1, 1, 9]));
    }
}
