//! Which worker owns a row.
//!
//! Usually its first cell decides, so an index serves every key that is a prefix of its rows. A
//! *heavy* value would put too many rows on one worker, so after one the next cell has a say too.
//! A key with a cell that is not heavy still has one owner. The rows of any other key are spread,
//! and a join must copy their partners to every worker.

use serde::{Deserialize, Serialize};

use crate::base::{Map, Tuning};
use crate::rows::{Cell, Run, cell};

const FILTER_BITS: usize = 1 << 14;
/// A process draws this many rows for each of its workers, up to the most.
const DRAWS_PER_WORKER: usize = 512;
const MOST_DRAWS: usize = 4096;
/// Any heavy value slows all exchanges, so an excess of `Tuning::heavy_rows` divided by this is tolerated too.
const TOLERATED_SHARE: usize = 8;
/// So that excess need not be drawn more often than this.
const DRAWS_PER_TOLERATED: usize = 32;

pub struct Partitioner {
    workers: usize,
    /// In order.
    heavy: Vec<Cell>,
    /// Rules out most other values with one look.
    filter: Vec<bool>,
}

fn mix(word: Cell) -> Cell {
    (word ^ word >> 15).wrapping_mul(0x85eb_ca6b)
}

impl Partitioner {
    pub fn new(workers: usize, mut heavy: Vec<Cell>) -> Self {
        heavy.retain(|_| workers > 1);
        heavy.sort_unstable();
        heavy.dedup();
        let mut filter = vec![false; FILTER_BITS];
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

    #[inline]
    fn is_heavy(&self, cell: Cell) -> bool {
        self.filter[cell as usize % FILTER_BITS] && self.heavy.binary_search(&cell).is_ok()
    }

    /// Whether the rows that start with `key` may be on any worker.
    #[inline]
    pub fn is_spread(&self, key: &[Cell]) -> bool {
        key.iter().all(|cell| self.is_heavy(*cell))
    }

    pub fn has_heavy_within(&self, least: Cell, most: Cell) -> bool {
        self.heavy.get(self.heavy.partition_point(|cell| *cell < least)).is_some_and(|cell| *cell <= most)
    }

    #[inline]
    pub fn owner(&self, row: &[Cell]) -> usize {
        let mut hash = row[0];
        for pair in row.windows(2).take_while(|pair| self.is_heavy(pair[0])) {
            hash = mix(hash).wrapping_add(pair[1]);
        }
        cell::owner(hash, self.workers)
    }
}

/// Some of one process's rows of a table.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sample {
    columns: Vec<Vec<Cell>>,
    /// How many rows each stands for.
    weight: usize,
}

impl Sample {
    /// Takes rows at even distances. `runs` has those of each worker.
    pub fn of(runs: &[&Run], width: usize, tuning: &Tuning) -> Self {
        let draws = MOST_DRAWS.min(DRAWS_PER_WORKER * runs.len());
        let stride = runs.iter().map(|run| run.len()).sum::<usize>().div_ceil(draws);
        let stride = stride.max(tuning.heavy_rows / TOLERATED_SHARE / DRAWS_PER_TOLERATED).max(1);
        // Not at the same place in each stretch, since sorted data may repeat with that period.
        let mut random = fastrand::Rng::with_seed(0);
        let mut columns = vec![Vec::new(); width];
        let mut start = 0;
        for page in runs.iter().flat_map(|run| run.pages()) {
            let wanted = (start + page.rows()).div_ceil(stride) - start.div_ceil(stride);
            if wanted > 0 {
                let cells = page.load();
                for number in 0..wanted {
                    let row = random.usize(number * page.rows() / wanted..(number + 1) * page.rows() / wanted);
                    for (column, cell) in columns.iter_mut().zip(&cells[row * width..]) {
                        column.push(*cell);
                    }
                }
            }
            start += page.rows();
        }
        Self { columns, weight: stride }
    }
}

/// The frequent values of `column` that would overload their owners, from `samples` of one table.
pub fn heavy_values(samples: &[&Sample], column: usize, workers: usize, tuning: &Tuning) -> Vec<Cell> {
    /// A value that was drawn less often may have been drawn by chance.
    const FEWEST_DRAWS: usize = 8;
    let draws: usize = samples.iter().map(|sample| sample.columns[column].len()).sum();
    let noise = samples.iter().map(|sample| (sample.weight - 1) * FEWEST_DRAWS).max().unwrap_or(0);
    let mut counts: Map<Cell, usize> = Map::with_capacity_and_hasher(draws, Default::default());
    for sample in samples {
        for cell in &sample.columns[column] {
            *counts.entry(*cell).or_default() += sample.weight;
        }
    }
    let total: usize = counts.values().sum();
    let is_frequent = |count: usize| count > noise && count * workers * tuning.heavy_ratio >= total;
    let mut frequent: Vec<(Cell, usize)> = counts.into_iter().filter(|(_, count)| is_frequent(*count)).collect();
    frequent.sort_unstable_by_key(|(cell, count)| (*count, *cell));
    let rest = total - frequent.iter().map(|(_, count)| count).sum::<usize>();
    let most = total / workers * tuning.load_percent / 100 + tuning.heavy_rows / TOLERATED_SHARE;
    // Each worker keeps the values that it has room for, the rarest first.
    let mut loads = vec![rest / workers; workers];
    let mut heavy = Vec::new();
    for (cell, count) in frequent {
        let owner = cell::owner(cell, workers);
        if loads[owner] + count <= most {
            loads[owner] += count;
        } else {
            heavy.push(cell);
            for load in &mut loads {
                *load += count / workers;
            }
        }
    }
    heavy
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heavy_value_is_found_and_its_rows_are_spread() {
        let rows: Vec<Vec<Cell>> = (0..4000).map(|row| vec![if row % 10 == 0 { row } else { 7 }, 100 + row]).collect();
        let sample = Sample { columns: vec![rows.iter().map(|row| row[0]).collect()], weight: 1000 };
        let partitioner = Partitioner::new(8, heavy_values(&[&sample], 0, 8, &Tuning::default()));
        assert_eq!(partitioner.heavy_values(), [7]);
        let mut loads = [0; 8];
        for row in &rows {
            loads[partitioner.owner(row)] += 1;
        }
        assert!(loads.iter().all(|load| (400..600).contains(load)), "{loads:?}");
    }

    #[test]
    fn only_the_values_that_overload_a_worker_by_many_rows_are_heavy() {
        let heavy = |weight: usize| {
            let column = (0..4000).map(|row| if row % 4 == 0 { 7 } else { 8 + row % 201 }).collect();
            heavy_values(&[&Sample { columns: vec![column], weight }], 0, 16, &Tuning::default())
        };
        assert_eq!(heavy(50), [7]);
        assert!(heavy(2).is_empty());
    }

    #[test]
    fn a_key_that_is_not_spread_has_the_owner_of_its_rows() {
        let partitioner = Partitioner::new(5, vec![1, 2]);
        for key in [&[3][..], &[1, 3], &[2, 1, 9]] {
            assert!(!partitioner.is_spread(key));
            assert!((0..50).all(|rest| partitioner.owner(&[key, &[rest]].concat()) == partitioner.owner(key)));
        }
        assert!(partitioner.is_spread(&[2, 1]) && partitioner.is_spread(&[]));
    }
}
