//! Driving clauses to their least fixpoint.
//!
//! The loop runs in epochs of a few rounds. Between two, the workers compare sizes: they plan
//! again as the recursive predicates grow, and notice when the rounds have turned thin.

use std::sync::atomic::Ordering::Relaxed;

use super::epoch::{Progress, Target, epoch};
use super::pace::Pace;
use super::{Clause, sequential};
use crate::dataflow::{Table, Worker};

pub struct Fixpoint<'a> {
    pub targets: Vec<Target>,
    /// Evaluated once. Their goals read nothing that grows.
    pub seeds: Vec<Clause<'a>>,
    /// Evaluated for each new row that one of their growing goals reads.
    pub steps: Vec<Clause<'a>>,
}

impl<'a> Fixpoint<'a> {
    /// The new rows of each target, and the number of rounds.
    pub fn solve(self, worker: &mut Worker) -> (Vec<Table>, u64) {
        self.drive(worker, usize::MAX, None).expect("there is no allowance to exceed")
    }

    /// The same, a round at a time. `history` gets the rows of each, and those of sequential rounds together.
    pub fn solve_stepwise(self, worker: &mut Worker, history: &mut Vec<Vec<Table>>) -> (Vec<Table>, u64) {
        self.drive(worker, usize::MAX, Some(history)).expect("there is no allowance to exceed")
    }

    /// `None` if the seeds make some worker produce more than `allowance` rows.
    pub fn solve_within(self, worker: &mut Worker, allowance: usize) -> Option<(Vec<Table>, u64)> {
        self.drive(worker, allowance, None)
    }

    fn drive(
        self,
        worker: &mut Worker,
        allowance: usize,
        mut history: Option<&mut Vec<Vec<Table>>>,
    ) -> Option<(Vec<Table>, u64)> {
        let Self { mut targets, seeds, steps } = self;
        let seeds: Vec<Clause<'_>> = seeds.into_iter().filter_map(Clause::simplified).collect();
        let steps: Vec<Clause<'_>> = steps.into_iter().filter_map(Clause::simplified).collect();
        let is_recursive = steps.iter().flat_map(|step| &step.goals).any(|goal| goal.source.growing.is_some());
        let only_copies = !is_recursive && matches!(&seeds[..], [only] if only.goals.len() == 1);
        for target in &mut targets {
            target.may_be_bag &= only_copies && target.known.is_empty();
        }

        let mut found: Vec<Table> = targets.iter().map(|target| Table::empty(target.known.width)).collect();
        let mut pace = Pace::new(worker.job.tuning(), history.is_some(), steps.iter().any(Clause::has_choice));
        let (mut progress, mut rounds) = epoch(worker, seeds, &targets, &found, 1, allowance)?;
        loop {
            if let Some(history) = &mut history {
                history.push(progress.iter().map(|new| new.found.clone()).collect());
            }
            let unseen = absorb(&mut found, progress);
            let unseen_rows = unseen.iter().map(Table::len).sum();
            if unseen_rows == 0 || !is_recursive {
                return Some((found, rounds));
            }
            let variants = delta_variants(&steps, &found, unseen);
            let more;
            (progress, more) = match pace.next_epoch(worker, unseen_rows, &variants, &targets, &found) {
                Some(length) => epoch(worker, variants, &targets, &found, length, usize::MAX)?,
                None => sequential::finish(worker, variants, &targets, &found),
            };
            pace.record(&progress, more);
            rounds += more;
            if worker.local_index() == 0 {
                worker.job.control().round.fetch_add(more, Relaxed);
            }
        }
    }
}

/// Adds to `found`, and returns the rows whose consequences are still to be drawn.
fn absorb(found: &mut [Table], progress: Vec<Progress>) -> Vec<Table> {
    let mut unseen = Vec::new();
    for (found, new) in found.iter_mut().zip(progress) {
        found.absorb(new.found);
        unseen.push(new.unseen);
    }
    unseen
}

/// A clause for each growing goal of `steps`, in which that goal reads only the `unseen` rows.
fn delta_variants<'a>(steps: &[Clause<'a>], found: &[Table], unseen: Vec<Table>) -> Vec<Clause<'a>> {
    let mut variants = Vec::new();
    for step in steps {
        let mut step = step.clone();
        for source in step.goals.iter_mut().map(|goal| &mut goal.source) {
            if let Some(target) = source.growing {
                source.table = source.table.with(&found[target]);
            }
        }
        for (goal, target) in
            step.goals.iter().enumerate().filter_map(|(goal, bound)| Some((goal, bound.source.growing?)))
        {
            let mut variant = step.clone();
            variant.goals[goal].source.table = unseen[target].clone();
            variant.delta = Some(goal);
            variants.push(variant);
        }
    }
    variants
}
