//! The variables by which a plan may partition its rows.

use super::Input;
use crate::analysis::ir::Variable;
use crate::base::Tuning;
use crate::dataflow::{Job, Statistics};

#[derive(Clone, Copy)]
pub struct Homes<'j> {
    processes: usize,
    tuning: &'j Tuning,
}

impl<'j> Homes<'j> {
    /// `None` unless there are several workers, and the first cell of a row tells which owns it.
    pub fn new(job: &'j Job) -> Option<Self> {
        let has_shares = job.total_workers() > 1 && !job.partitioner.has_heavy();
        has_shares.then(|| Self { processes: job.processes, tuning: job.tuning() })
    }

    /// Those that the rows of `source` may be moved to.
    pub fn of(self, source: &Input<'_>) -> impl Iterator<Item = Variable> {
        let columns =
            (0..source.arguments.len()).filter(move |column| self.divides_evenly(&source.statistics, *column));
        columns.filter_map(|column| source.arguments[column].variable())
    }

    /// Whether the rows that share a value of `column` are usually few beside those of each process. Within one, gifts
    /// make up for the rest.
    fn divides_evenly(self, Statistics { rows, crowding, .. }: &Statistics, column: usize) -> bool {
        let values = self.processes * self.tuning.home_values;
        crowding[column] <= self.tuning.home_crowding as f64 || crowding[column] * values as f64 <= *rows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_rows_are_not_divided_by_a_column_with_few_values_for_each_process() {
        let tuning = &Tuning::default();
        let divides = |rows: f64, processes: usize| {
            let statistics = Statistics::uniform(rows, vec![2.0, 20.0, 2000.0]);
            [0, 1, 2].map(|column| Homes { processes, tuning }.divides_evenly(&statistics, column))
        };
        assert_eq!(divides(1e6, 2), [false, true, true]);
        assert_eq!(divides(1e6, 8), [false, false, true]);
        assert_eq!(divides(100.0, 8), [true; 3]);
    }
}
