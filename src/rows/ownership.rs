//! Which of 64 consecutive cells a worker owns, without hashing each.
//!
//! Their hashes are that of the first plus the same 64 offsets, and a worker owns one range of hashes.

use std::hint::select_unpredictable;

use super::Cell;
use super::cell::hash;

/// The offsets lie so evenly that no two have the same top byte.
const BUCKETS: usize = 256;

pub struct Ownership {
    /// The least hash of the worker, and that of the next.
    bounds: [u64; 2],
    buckets: [Bucket; BUCKETS],
}

#[derive(Clone, Copy, Default)]
struct Bucket {
    /// The bits of the cells whose offsets are in earlier buckets.
    earlier: u64,
    /// Its own offset and the bit of that, if it has one.
    offset: u64,
    bit: u64,
}

fn bucket_of(hash: u64) -> usize {
    (hash >> (u64::BITS - BUCKETS.ilog2())) as usize
}

impl Ownership {
    /// There must be at least two `workers`.
    pub fn new(worker: usize, workers: usize) -> Self {
        let mut buckets = [Bucket::default(); BUCKETS];
        for number in 0..64 {
            let offset = hash(number);
            buckets[bucket_of(offset)] = Bucket { earlier: 0, offset, bit: 1 << number };
        }
        for number in 1..BUCKETS {
            buckets[number].earlier = buckets[number - 1].earlier | buckets[number - 1].bit;
        }
        let least_hash = |worker: usize| ((worker as u64) << 32).div_ceil(workers as u64) << 32;
        Self { bounds: [worker, worker + 1].map(least_hash), buckets }
    }

    /// A bit for each owned cell from `first` on.
    #[inline]
    pub fn mask(&self, first: Cell) -> u64 {
        let [start, end] = self.bounds.map(|bound| bound.wrapping_sub(hash(first)));
        let between = self.below(start) ^ self.below(end);
        select_unpredictable(start < end, between, !between)
    }

    /// The bits of the cells whose offsets are less than `bound`.
    #[inline]
    fn below(&self, bound: u64) -> u64 {
        let Bucket { earlier, offset, bit } = self.buckets[bucket_of(bound)];
        earlier | select_unpredictable(offset < bound, bit, 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::cell::owner;

    #[test]
    fn a_mask_has_the_cells_whose_owner_is_its_worker() {
        let mut random = fastrand::Rng::with_seed(1);
        for workers in [2, 3, 7, 16, 100] {
            for worker in 0..workers {
                let ownership = Ownership::new(worker, workers);
                let drawn = (0..300).map(|_| random.u64(..) as Cell / 64 * 64);
                for first in drawn.chain([0, Cell::MAX - 63]) {
                    let owned = (0..64).filter(|bit| owner(first + bit, workers) == worker);
                    assert_eq!(ownership.mask(first), owned.fold(0, |mask, bit| mask | 1 << bit));
                }
            }
        }
    }
}
