//! What the workers have added to the targets of a fixpoint, and how they tell each other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::target::Target;
use crate::dataflow::pipeline::SinkOutput;
use crate::dataflow::{Sketch, Table, Worker, identity};

/// What a stretch of rounds added to a target.
pub struct Progress {
    pub found: Table,
    /// The part of it whose consequences are still to be drawn.
    pub unseen: Table,
    /// Rows that were derived although the target had them, where that is counted.
    pub repeats: usize,
}

/// What an epoch did to a target, on one worker or on several.
#[derive(Clone, Serialize, Deserialize)]
struct Report {
    found: usize,
    unseen: usize,
    repeats: usize,
    rounds: u32,
    /// Of the unseen rows, if the next plans will want them. Sent here, they need no exchange of their own.
    sketches: Option<Vec<Sketch>>,
}

impl Report {
    fn new(output: &SinkOutput, target: &Target, is_measured: bool) -> Self {
        let plain = identity(target.known.width);
        let has_sketches = is_measured && !output.unseen.is_empty();
        Self {
            found: output.rows.len(),
            unseen: output.unseen.len(),
            repeats: std::mem::take(&mut target.novelty.borrow_mut().repeats),
            rounds: output.rounds,
            sketches: has_sketches.then(|| Sketch::of_columns(output.unseen.clone(), &plain, true)),
        }
    }

    fn merged(self, other: Self) -> Self {
        Self {
            found: self.found + other.found,
            unseen: self.unseen + other.unseen,
            repeats: self.repeats + other.repeats,
            rounds: self.rounds.max(other.rounds),
            sketches: self
                .sketches
                .into_iter()
                .chain(other.sketches)
                .reduce(|own, others| Sketch::merged(own, &others)),
        }
    }
}

impl Progress {
    pub fn new(found: Table, unseen: Table) -> Self {
        Self { found, unseen, repeats: 0 }
    }

    pub fn none(target: &Target) -> Self {
        Self::new(Table::empty(target.known.width), Table::empty(target.known.width))
    }

    /// Makes tables of all workers' `outputs`, and counts the rounds. `None` if one of them gave up.
    /// `earlier` has the rows that each target has found before.
    pub fn gather(
        worker: &mut Worker,
        targets: &[Target],
        earlier: &[Table],
        outputs: Option<BTreeMap<usize, SinkOutput>>,
    ) -> Option<(Vec<Self>, u64)> {
        let report = |(number, output): (&usize, &SinkOutput)| {
            Report::new(output, &targets[*number], earlier[*number].is_measured())
        };
        let own = outputs.as_ref().map(|outputs| outputs.iter().map(report).collect());
        let reports: Vec<Report> = worker.all_reduce(own, |own: Option<Vec<Report>>, others| {
            Some(own?.into_iter().zip(others?).map(|(own, other)| own.merged(other)).collect())
        })?;
        let rounds = reports.iter().map(|report| report.rounds).fold(0, u32::max);
        let mut progress: Vec<Self> = targets.iter().map(Self::none).collect();
        for ((number, output), report) in outputs?.into_iter().zip(reports) {
            progress[number] = Self::of_output(&targets[number], output, report);
        }
        Some((progress, rounds.into()))
    }

    /// `output` is this worker's, and `report` that of all.
    fn of_output(target: &Target, mut output: SinkOutput, report: Report) -> Self {
        let width = target.known.width;
        let found = if target.may_be_bag {
            Table::of_bag(width, report.found, output.rows)
        } else {
            output.indexes.insert(0, (identity(width), output.rows));
            Table::of_indexes(width, report.found, output.indexes)
        };
        // One table for both is measured and copied only once.
        let unseen = if report.unseen == report.found {
            found.clone()
        } else {
            Table::of_indexes(width, report.unseen, vec![(identity(width), output.unseen)])
        };
        if let Some((part, sketches)) = unseen.parts.first().zip(report.sketches) {
            part.set_sketches(sketches);
        }
        Self { found, unseen, repeats: report.repeats }
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::dataflow::Statistics;
    use crate::rows::Cell;

    fn report(unseen: Range<Cell>, rounds: u32) -> Report {
        let rows = unseen.clone().count();
        let mut sketch = Sketch::default();
        sketch.add(unseen.map(|cell| (cell, 1)));
        Report { found: rows + 1, unseen: rows, repeats: 2, rounds, sketches: (rows > 0).then(|| vec![sketch]) }
    }

    #[test]
    fn reports_add_up_and_keep_the_sketches_whichever_worker_has_none() {
        let distinct = |report: Report| Statistics::measured(report.unseen, &report.sketches.unwrap()).distinct;
        for without in 0..3 {
            let mut reports = vec![report(0..400, 3), report(400..1000, 5)];
            reports.insert(without, report(0..0, 1));
            let all = reports.into_iter().reduce(Report::merged).unwrap();
            assert_eq!((all.found, all.unseen, all.repeats, all.rounds), (1003, 1000, 6, 5));
            assert_eq!(distinct(all), distinct(report(0..1000, 5)));
        }
    }
}
