//! Driving clauses to their least fixpoint.
//!
//! The loop runs in epochs of a few rounds. Between two, the workers compare sizes: they plan
//! again as the recursive predicates grow, and notice when the rounds have turned thin.

use std::sync::atomic::Ordering::Relaxed;

use super::epoch::{Progress, Target, epoch};
use super::groups::Groups;
use super::outdated::keep_best;
use super::pace::Pace;
use super::postponement::Postponement;
use super::{Clause, sequential};
use crate::dataflow::{Table, Worker};

pub struct Fixpoint<'a> {
    pub targets: Vec<Target>,
    /// Evaluated once. Their goals read nothing that grows.
    pub seeds: Vec<Clause<'a>>,
    /// Evaluated for each new row that one of their growing goals reads.
    pub steps: Vec<Clause<'a>>,
}

/// A fixpoint between two epochs.
pub struct Midway {
    /// The new rows of each target.
    pub found: Vec<Table>,
    /// Those of them whose consequences are still to be drawn.
    pub unseen: Vec<Table>,
}

/// Is told of each pause between epochs, and answers whether the next epoch should be shorter.
pub type Observer<'a> = &'a mut dyn FnMut(&mut Worker, &Midway) -> bool;

/// How a fixpoint is driven, where that is not the usual way.
#[derive(Default)]
pub struct Course<'a> {
    /// Gets the rows of each round, and those of sequential rounds together.
    pub history: Option<&'a mut Vec<Vec<Table>>>,
    /// Takes the place of the seeds.
    pub resumed: Option<Midway>,
    pub observer: Option<Observer<'a>>,
}

impl<'a> Fixpoint<'a> {
    /// The new rows of each target, and the number of rounds.
    pub fn solve(self, worker: &mut Worker, course: Course<'_>) -> (Vec<Table>, u64) {
        self.drive(worker, usize::MAX, course).expect("there is no allowance to exceed")
    }

    /// `None` if the seeds make some worker produce more than `allowance` rows.
    pub fn solve_within(self, worker: &mut Worker, allowance: usize) -> Option<(Vec<Table>, u64)> {
        self.drive(worker, allowance, Course::default())
    }

    fn drive(self, worker: &mut Worker, allowance: usize, mut course: Course<'_>) -> Option<(Vec<Table>, u64)> {
        let Self { mut targets, seeds, steps } = self;
        let seeds: Vec<Clause<'_>> = seeds.into_iter().filter_map(Clause::simplified).collect();
        let steps: Vec<Clause<'_>> = steps.into_iter().filter_map(Clause::simplified).collect();
        let is_recursive = steps.iter().flat_map(|step| &step.goals).any(|goal| goal.source.growing.is_some());
        let only_copies = !is_recursive && matches!(&seeds[..], [only] if only.goals.len() == 1);
        for target in &mut targets {
            target.may_be_bag &= only_copies && target.known.is_empty() && target.best.is_none();
        }

        let starts_short = course.observer.is_some() || steps.iter().any(Clause::has_choice);
        let mut pace = Pace::new(worker.job.tuning(), course.history.is_some(), starts_short);
        let mut rounds = 0;
        let mut kept_rows = vec![0; targets.len()];
        let mut has_just_resumed = course.resumed.is_some();
        let mut state = match course.resumed.take() {
            Some(state) => state,
            None => {
                let nothing: Vec<Table> = targets.iter().map(|target| Table::empty(target.known.width)).collect();
                let progress;
                (progress, rounds) = epoch(worker, seeds, &targets, &nothing, 1, allowance)?;
                course.absorb(nothing, progress)
            }
        };
        let may_separate = course.history.is_none() && matches!(&targets[..], [only] if only.best.is_none());
        let may_postpone = course.history.is_none() && targets.iter().all(|target| target.best.is_none());
        let mut groups: Option<Groups> = None;
        let mut postponement: Option<Postponement> = None;
        loop {
            if course.observer.as_mut().is_some_and(|observer| observer(worker, &state)) {
                pace.shorten();
            }
            let Midway { mut found, mut unseen } = state;
            let unseen_rows = unseen.iter().map(Table::len).sum();
            let is_done = unseen_rows == 0 || !is_recursive;
            for ((table, target), kept) in found.iter_mut().zip(&targets).zip(&mut kept_rows) {
                if let Some(best) = target.best.filter(|_| is_done || table.len() > 2 * *kept) {
                    *table = keep_best(worker, std::mem::replace(table, Table::empty(table.width)), best, is_done);
                    *kept = table.len();
                }
            }
            if is_done {
                return Some((found, rounds));
            }
            let (mut progress, more) = if let Some(postponed) = &postponement {
                let variants = postponed.variants(&steps, &found, &unseen);
                epoch(worker, variants, &targets, &found, pace.length(), usize::MAX)?
            } else {
                let variants: Vec<_> = steps.iter().flat_map(|step| step.delta_variants(&found, &unseen)).collect();
                // The epoch frees these rows as it reads them.
                unseen.clear();
                if may_separate && groups.is_none() {
                    let so_far = targets[0].known.with(&found[0]);
                    groups = Groups::new(worker, &variants, so_far, std::mem::take(&mut has_just_resumed));
                }
                match groups.as_mut().filter(|groups| !groups.is_finished()) {
                    Some(groups) => groups.advance(worker),
                    None => paced_rounds(worker, &mut pace, unseen_rows, variants, &targets, &found)?,
                }
            };
            let tuning = worker.job.tuning();
            postponement = match postponement.filter(|postponed| postponed.lasts(&steps)) {
                Some(postponed) => {
                    let cost_of_rounds = more as usize * tuning.rows_per_round;
                    Some(postponed.extended(&mut progress, unseen, cost_of_rounds))
                }
                None if may_postpone => Postponement::after(&progress, &steps, tuning),
                None => None,
            };
            rounds += more;
            if worker.local_index() == 0 {
                worker.job.control().round.fetch_add(more, Relaxed);
            }
            state = course.absorb(found, progress);
        }
    }
}

/// The next epoch, or sequential rounds.
fn paced_rounds(
    worker: &mut Worker,
    pace: &mut Pace,
    unseen_rows: usize,
    variants: Vec<Clause<'_>>,
    targets: &[Target],
    found: &[Table],
) -> Option<(Vec<Progress>, u64)> {
    let (progress, rounds) = match pace.next_epoch(worker, unseen_rows, &variants, targets, found) {
        Some(length) => epoch(worker, variants, targets, found, length, usize::MAX)?,
        None => sequential::finish(worker, variants, targets, found),
    };
    pace.record(&progress, rounds);
    Some((progress, rounds))
}

impl Course<'_> {
    fn absorb(&mut self, mut found: Vec<Table>, progress: Vec<Progress>) -> Midway {
        if let Some(history) = &mut self.history {
            history.push(progress.iter().map(|new| new.found.clone()).collect());
        }
        let mut unseen = Vec::new();
        for (found, new) in found.iter_mut().zip(progress) {
            found.absorb(new.found);
            unseen.push(new.unseen);
        }
        Midway { found, unseen }
    }
}
