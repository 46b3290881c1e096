//! Some rows of a table, drawn on all workers and known to each.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{Job, Table, Worker};
use crate::base::Set;
use crate::rows::{Cell, Run};

/// A process draws this many rows for each of its workers, up to the most.
const DRAWS_PER_WORKER: usize = 512;
const MOST_DRAWS: usize = 4096;
/// A value that was drawn less often may have been drawn by chance.
pub(super) const FEWEST_DRAWS: usize = 8;

/// What a sample must show.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Density {
    /// The values with many of the rows.
    Rows,
    /// Those with as many matches with themselves as the table has rows.
    Matches,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sample {
    pub(super) columns: Vec<Vec<Cell>>,
    /// How many rows each stands for.
    pub(super) weight: usize,
}

impl Density {
    fn stride(self, rows: usize, job: &Job) -> usize {
        let stride = match self {
            Self::Rows => rows.div_ceil(MOST_DRAWS.min(DRAWS_PER_WORKER * job.workers) * job.processes),
            Self::Matches => rows.max(job.tuning().heavy_rows).isqrt() / FEWEST_DRAWS,
        };
        stride.max(1)
    }
}

impl Sample {
    /// Takes one of every `stride` rows of `run`, which has its columns in `order`.
    fn new(run: &Run, order: &[usize], stride: usize) -> Self {
        // Not at the same place in each stretch, since sorted data may repeat with that period.
        let mut random = fastrand::Rng::with_seed(0);
        let mut columns = vec![Vec::new(); order.len()];
        let mut start = 0;
        for page in run.pages() {
            let wanted = (start + page.rows()).div_ceil(stride) - start.div_ceil(stride);
            if wanted > 0 {
                let cells = page.load();
                for number in 0..wanted {
                    let row = random.usize(number * page.rows() / wanted..(number + 1) * page.rows() / wanted);
                    for (column, cell) in order.iter().zip(&cells[row * order.len()..]) {
                        columns[*column].push(*cell);
                    }
                }
            }
            start += page.rows();
        }
        Self { columns, weight: stride }
    }

    fn merged(mut self, other: Self) -> Self {
        for (own, others) in self.columns.iter_mut().zip(other.columns) {
            own.extend(others);
        }
        self
    }
}

impl Table {
    /// Takes the `wanted` samples that are missing. All workers must take part.
    pub fn sample<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Density)>) {
        let mut seen = Set::default();
        let mut missing = Vec::new();
        let mut own = Vec::new();
        for (table, density) in wanted {
            for part in &table.parts {
                if !part.aids().samples.borrow().contains_key(&density) && seen.insert((Rc::as_ptr(part), density)) {
                    let (order, run) = part.any_rows(table.width);
                    own.push(Sample::new(&run, &order, density.stride(part.len(), &worker.job)));
                    missing.push((part, density));
                }
            }
        }
        if missing.is_empty() {
            return;
        }
        let merged = worker.all_reduce(own, |own: Vec<Sample>, others| {
            own.into_iter().zip(others).map(|(own, other)| own.merged(other)).collect()
        });
        for ((part, density), sample) in missing.into_iter().zip(merged) {
            part.aids().samples.borrow_mut().insert(density, Rc::new(sample));
        }
    }

    /// Those that have been taken of each part.
    pub(super) fn samples(&self, density: Density) -> impl Iterator<Item = Rc<Sample>> {
        self.parts.iter().map(move |part| Rc::clone(&part.aids().samples.borrow()[&density]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::Store;

    #[test]
    fn a_sample_has_the_columns_of_its_table_and_misses_no_period_of_the_rows() {
        Store::new(Default::default(), Default::default(), 1 << 30, std::env::temp_dir()).enter(|| {
            let cells = Vec::from_iter((0..8000).flat_map(|row| [row % 8, 100 + row]));
            let sample = Sample::new(&Run::from_cells(&cells, 2), &[1, 0], 8);
            assert_eq!((sample.columns[0].len(), sample.weight), (1000, 8));
            assert!(sample.columns[0].iter().zip(&sample.columns[1]).all(|(row, phase)| (row - 100) % 8 == *phase));
            assert_eq!(Set::from_iter(&sample.columns[1]).len(), 8);
        });
    }
}
