//! Sizes and distinct counts, which decide the order of joins.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::rows::cursor::{groups, has_long_groups};
use crate::rows::{Cell, Page, Run, cell};

#[derive(Clone, Debug)]
pub struct Statistics {
    pub rows: f64,
    pub distinct: Vec<f64>,
    /// For each column, how many rows share the value of a row drawn at random. Hot keys raise it.
    pub crowding: Vec<f64>,
    /// One for each column, or none if these are a guess.
    pub profiles: Vec<Profile>,
}

/// The count sketch of a column, in shares of its rows. It tells whether two columns have the same hot values.
#[derive(Clone, Debug)]
pub struct Profile {
    shares: Arc<[f64]>,
    norm: f64,
}

impl Profile {
    /// How likely a row of this column and one of the `other` are to agree, plus two standard errors.
    pub fn agreement(&self, other: &Self) -> f64 {
        let estimate: f64 = self.shares.iter().zip(&*other.shares).map(|(own, other)| own * other).sum();
        let error = self.norm * other.norm / (BUCKETS as f64).sqrt();
        estimate + 2.0 * error
    }
}

impl Statistics {
    /// For when only the size is known.
    pub fn assumed(rows: f64, width: usize) -> Self {
        Self::uniform(rows, vec![rows; width])
    }

    pub fn uniform(rows: f64, distinct: Vec<f64>) -> Self {
        let rows = rows.max(1.0);
        let distinct: Vec<f64> = distinct.into_iter().map(|distinct| distinct.clamp(1.0, rows)).collect();
        let crowding = distinct.iter().map(|distinct| rows / distinct).collect();
        Self { rows, distinct, crowding, profiles: Vec::new() }
    }

    pub fn measured(rows: usize, sketches: &[Sketch]) -> Self {
        let mut statistics = Self::uniform(rows as f64, sketches.iter().map(Sketch::distinct).collect());
        for (crowding, sketch) in statistics.crowding.iter_mut().zip(sketches) {
            *crowding = crowding.max(sketch.crowding());
        }
        Self { profiles: sketches.iter().map(Sketch::profile).collect(), ..statistics }
    }

    pub fn is_measured(&self) -> bool {
        !self.profiles.is_empty()
    }
}

const BUCKETS: usize = 256;

/// A summary of one column that merges across workers: a HyperLogLog, and a count sketch of the
/// second moment, over the same buckets.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sketch {
    #[serde(with = "serde_bytes")]
    ranks: Vec<u8>,
    signed_counts: Vec<i64>,
    rows: u64,
}

impl Default for Sketch {
    fn default() -> Self {
        Self { ranks: vec![0; BUCKETS], signed_counts: vec![0; BUCKETS], rows: 0 }
    }
}

impl Sketch {
    /// Sketches of the columns of `run`, which has them in `order`.
    pub fn of_columns(run: Run, order: &[usize], is_sorted: bool) -> Vec<Self> {
        run.fold_shared(1, &|pages| Self::of_pages(pages, order, is_sorted), |front, back| Self::merged(front, &back))
    }

    /// Merges the sketches of each column.
    pub fn merged(mut sketches: Vec<Self>, others: &[Self]) -> Vec<Self> {
        for (sketch, other) in sketches.iter_mut().zip(others) {
            sketch.merge(other);
        }
        sketches
    }

    fn of_pages(pages: impl Iterator<Item = Page>, order: &[usize], is_sorted: bool) -> Vec<Self> {
        let mut sketches = vec![Self::default(); order.len()];
        let width = order.len();
        for page in pages {
            let cells = page.load();
            for (position, column) in order.iter().enumerate() {
                let sketch = &mut sketches[*column];
                if position == 0 && is_sorted && has_long_groups(&cells, width) {
                    sketch.add(groups(&cells, width).map(|group| (group[0], group.len() / width)));
                } else {
                    sketch.add(cells.chunks_exact(width).map(|row| (row[position], 1)));
                }
            }
        }
        sketches
    }

    /// Takes cells, each with its number of rows.
    pub fn add(&mut self, cells: impl Iterator<Item = (Cell, usize)>) {
        // Ranks follow at the end: counting zeros is slow on some processors, and a branch around it often misses.
        let mut least = [u64::MAX; BUCKETS];
        let counts = &mut self.signed_counts[..BUCKETS];
        let mut total = 0;
        for (cell, rows) in cells {
            let hash = cell::to_u64(cell).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            let hash = (hash ^ hash >> 31).wrapping_mul(0x94d0_49bb_1331_11eb);
            let bucket = (hash >> 56) as usize;
            least[bucket] = least[bucket].min(hash << 9);
            counts[bucket] += ((hash >> 54 & 2) as i64 - 1) * rows as i64;
            total += rows as u64;
        }
        self.rows += total;
        for (rank, least) in self.ranks.iter_mut().zip(least) {
            *rank = (*rank).max(least.leading_zeros() as u8 + u8::from(least != u64::MAX));
        }
    }

    fn merge(&mut self, other: &Self) {
        for (rank, other) in self.ranks.iter_mut().zip(&other.ranks) {
            *rank = (*rank).max(*other);
        }
        for (count, other) in self.signed_counts.iter_mut().zip(&other.signed_counts) {
            *count += other;
        }
        self.rows += other.rows;
    }

    pub fn distinct(&self) -> f64 {
        const ONE: u64 = 1 << 55;
        let buckets = BUCKETS as f64;
        let harmonic = self.ranks.iter().map(|rank| ONE.unbounded_shr((*rank).into())).sum::<u64>() as f64 / ONE as f64;
        let estimate = 0.7183 * buckets * buckets / harmonic;
        let empty = self.ranks.iter().filter(|rank| **rank == 0).count() as f64;
        let estimate =
            if estimate < 2.5 * buckets && empty > 0.0 { buckets * (buckets / empty).ln() } else { estimate };
        // Every worker must reach the same plan, whatever its `ln` rounds to.
        estimate.round()
    }

    fn profile(&self) -> Profile {
        let rows = self.rows.max(1) as f64;
        let shares = self.signed_counts.iter().map(|count| *count as f64 / rows).collect();
        Profile { shares, norm: (self.crowding() / rows).sqrt() }
    }

    fn crowding(&self) -> f64 {
        self.signed_counts.iter().map(|count| *count as f64 * *count as f64).sum::<f64>() / self.rows.max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_sketches_count_distinct_values_and_notice_a_hot_one() {
        let mut whole = Sketch::default();
        for start in [0, 30_000] {
            let mut part = Sketch::default();
            part.add((start..start + 50_000).map(|cell| (cell, 1)));
            whole.merge(&part);
        }
        assert!((68_000.0..92_000.0).contains(&whole.distinct()), "{}", whole.distinct());
        assert!(whole.crowding() < 3.0);
        whole.add([(7, 100_000)].into_iter());
        assert!((45_000.0..55_000.0).contains(&whole.crowding()), "{}", whole.crowding());
    }
}
