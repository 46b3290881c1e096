//! Sorting integers by their digits.
//!
//! Evenly spread keys are nearly told apart by their top two digits. Real keys often are not, and then take a pass
//! for each digit, which costs the same however they are skewed and in whatever order they come.

use std::ops::{BitOr, Range, Shl, Shr};

use super::Cell;
use super::scatter::{counts_to_places, scatter};

/// Fewer keys for each digit are faster to compare.
const KEYS_PER_DIGIT: usize = 64;
/// The counts of two such digits fit the first cache.
const WIDEST_DIGIT: u32 = 12;
/// With more digits, even long ties are faster to sort one by one.
const MOST_PASSES: u32 = 6;

pub trait Key:
    bytemuck::Pod + Ord + Default + BitOr<Output = Self> + Shl<u32, Output = Self> + Shr<u32, Output = Self>
{
    fn low(self) -> Cell;
    fn of(cell: Cell) -> Self;
}

macro_rules! key {
    ($($key:ty),*) => {$(
        impl Key for $key {
            #[inline(always)]
            fn low(self) -> Cell {
                self as Cell
            }

            #[inline(always)]
            fn of(cell: Cell) -> Self {
                cell as Self
            }
        }
    )*};
}

key!(u32, u64, u128);

/// Sorts `keys` that agree above the `unsorted` bits, and are in order below them. `scratch` is as long.
#[inline(never)]
pub fn radix_sort<K: Key>(keys: &mut [K], scratch: &mut [K], unsorted: Range<u32>) {
    let widest = keys.len().max(2).ilog2().min(WIDEST_DIGIT);
    let digits = (unsorted.end - unsorted.start).div_ceil(widest).max(1);
    if keys.len() < KEYS_PER_DIGIT * digits.min(MOST_PASSES) as usize {
        return keys.sort_unstable();
    }
    if digits <= 2 {
        return by_each_digit(keys, scratch, unsorted, digits);
    }
    // Wide digits are cheaper than ties, but only if they leave none.
    let narrow = widest.min(keys.len().ilog2() / 2 + 2);
    let rest = unsorted.end - 2 * narrow;
    if digits <= MOST_PASSES && usual_tie(keys, rest) >= digits as usize {
        return by_each_digit(keys, scratch, unsorted, digits);
    }
    by_two_digits(keys, scratch, rest, narrow);
    for tie in keys.chunk_by_mut(|left, right| *left >> rest == *right >> rest) {
        match tie.len() {
            1 => {}
            2..KEYS_PER_DIGIT => tie.sort_unstable(),
            length => radix_sort(tie, &mut scratch[..length], unsorted.start..rest),
        }
    }
}

/// About how many of `keys` agree with one that is drawn at random, but for their low `bits`.
fn usual_tie<K: Key>(keys: &[K], bits: u32) -> usize {
    let mut random = fastrand::Rng::with_seed(1);
    // So many have as many pairs as there are keys.
    let draws = (2 * keys.len()).isqrt();
    let mut sample = Vec::from_iter((0..draws).map(|_| keys[random.usize(..keys.len())] >> bits));
    sample.sort_unstable();
    sample.array_windows().filter(|[left, right]| left == right).count()
}

fn by_each_digit<K: Key>(keys: &mut [K], scratch: &mut [K], unsorted: Range<u32>, digits: u32) {
    let digit = (unsorted.end - unsorted.start).div_ceil(digits);
    let mut shift = unsorted.start;
    for _ in 0..digits / 2 {
        by_two_digits(keys, scratch, shift, digit);
        shift += 2 * digit;
    }
    if digits % 2 == 1 {
        by_one_digit(keys, scratch, shift, digit);
    }
}

fn by_one_digit<K: Key>(keys: &mut [K], scratch: &mut [K], shift: u32, digit: u32) {
    let mask = (1 << digit) - 1;
    let counts = &mut vec![0; mask + 1][..=mask];
    for key in &*keys {
        counts[above(*key, shift) & mask] += 1;
    }
    distribute(keys, scratch, shift, counts);
    keys.copy_from_slice(scratch);
}

/// Like every pass, it keeps the order of keys with equal digits.
fn by_two_digits<K: Key>(keys: &mut [K], scratch: &mut [K], shift: u32, digit: u32) {
    let mask = (1 << digit) - 1;
    let low = &mut vec![0; mask + 1][..=mask];
    let high = &mut vec![0; mask + 1][..=mask];
    for key in &*keys {
        let both = above(*key, shift);
        low[both & mask] += 1;
        high[both >> digit & mask] += 1;
    }
    distribute(keys, scratch, shift, low);
    distribute(scratch, keys, shift + digit, high);
}

/// `counts` has the number of keys with each value of the digit at `shift`.
fn distribute<K: Key>(from: &[K], to: &mut [K], shift: u32, counts: &mut [u32]) {
    let mask = counts.len() - 1;
    let places = &mut counts[..=mask];
    counts_to_places(places);
    scatter(from, to, 1, places, |key| above(key, shift) & mask);
}

#[inline(always)]
fn above<K: Key>(key: K, shift: u32) -> usize {
    (key >> shift).low() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_and_skewed_keys_are_sorted_by_any_range_of_bits() {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..1500 {
            let end = [64, random.u32(..=64)][case % 2];
            let start = [0, random.u32(..=end.min(63))][case / 2 % 2];
            let below = |bits: u32| u64::MAX.unbounded_shr(64 - bits);
            let tops = Vec::from_iter((0..1 << random.u32(..12)).map(|_| random.u64(..)));
            let free = below(random.u32(..=64));
            let count = random.usize(..[200, 1000, 9000][case % 3]);
            let draw = |_| (tops[random.usize(..tops.len())] ^ random.u64(..) & free) | !below(end);
            let mut keys = Vec::from_iter((0..count).map(draw));
            keys.sort_by_key(|key| key & below(start));
            let mut expected = keys.clone();
            expected.sort_unstable();
            radix_sort(&mut keys, &mut vec![0; count], start..end);
            assert!(keys == expected, "case {case}");
        }
    }

    #[test]
    fn a_sample_tells_long_ties_from_short_ones() {
        let keys = Vec::from_iter(0..1u32 << 16);
        assert!(usual_tie(&keys, 0) < 4);
        assert!((20..45).contains(&usual_tie(&keys, 5)));
    }
}
