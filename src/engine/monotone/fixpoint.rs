//! Driving clauses to their least fixpoint.
//!
//! The loop runs in epochs of a few rounds. Between two, the workers compare sizes: they plan
//! again as the recursive predicates grow, and notice when the rounds have turned thin.

use std::borrow::Cow;
use std::sync::atomic::Ordering::Relaxed;

use super::epoch::epoch;
use super::groups::{Groups, Past};
use super::outdated::keep_best;
use super::pace::Pace;
use super::postponement::Postponement;
use super::progress::Progress;
use super::target::Target;
use super::{Clause, local_rounds, sequential};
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

impl Midway {
    /// Those that are found, and then the unseen ones.
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.found.iter().chain(&self.unseen)
    }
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
        let is_recursive = steps.iter().flat_map(|step| step.goals.iter()).any(|goal| goal.source.growing.is_some());
        let only_copies = !is_recursive && matches!(&seeds[..], [only] if only.goals.len() == 1);
        for target in &mut targets {
            target.may_be_bag &= only_copies && target.known.is_empty() && target.best.is_none();
        }

        let mut driver = Driver::new(worker, targets, steps, &course);
        let (mut state, mut rounds) = match course.resumed.take() {
            Some(state) => (state, 0),
            None => {
                let nothing: Vec<Table> =
                    driver.targets.iter().map(|target| Table::empty(target.known.width)).collect();
                let (progress, rounds) = epoch(worker, seeds, &driver.targets, &nothing, 1, allowance)?;
                (course.absorb(nothing, progress), rounds)
            }
        };
        loop {
            if course.observer.as_mut().is_some_and(|observer| observer(worker, &state)) {
                driver.pace.shorten();
            }
            let Midway { mut found, unseen } = state;
            let is_done = !is_recursive || unseen.iter().all(Table::is_empty);
            driver.drop_outdated(worker, &mut found, is_done);
            if is_done {
                return Some((found, rounds));
            }
            let (progress, more) = driver.advance(worker, &found, unseen)?;
            rounds += more;
            if worker.local_index() == 0 {
                worker.job.control().round.fetch_add(more, Relaxed);
            }
            state = course.absorb(found, progress);
        }
    }
}

/// Chooses how each stretch of rounds is run.
struct Driver<'a> {
    targets: Vec<Target>,
    steps: Vec<Clause<'a>>,
    pace: Pace,
    /// For each target with a table mode, its rows after the outdated ones were last dropped.
    kept_rows: Vec<usize>,
    past: Past,
    /// Whether rows may be found in another order than that of the rounds.
    may_reorder: bool,
    /// Whether local rounds have turned out to be many and thin.
    is_deep: bool,
    /// Since the last stretch was counted.
    local_rounds: u64,
    groups: Option<Groups>,
    postponement: Option<Postponement>,
}

impl<'a> Driver<'a> {
    fn new(worker: &Worker, targets: Vec<Target>, steps: Vec<Clause<'a>>, course: &Course<'_>) -> Self {
        let starts_short = course.observer.is_some() || steps.iter().any(Clause::has_choice);
        let may_reorder = course.history.is_none() && targets.iter().all(|target| target.best.is_none());
        Self {
            pace: Pace::new(&worker.job, steps.len(), course.history.is_some(), starts_short),
            kept_rows: vec![0; targets.len()],
            past: Past { has_just_resumed: course.resumed.is_some(), rounds: 0 },
            may_reorder,
            is_deep: false,
            local_rounds: 0,
            groups: None,
            postponement: None,
            targets,
            steps,
        }
    }

    /// Under a table mode, each time that a target has doubled, and at the end.
    fn drop_outdated(&mut self, worker: &mut Worker, found: &mut [Table], is_done: bool) {
        for ((table, target), kept) in found.iter_mut().zip(&self.targets).zip(&mut self.kept_rows) {
            if let Some(best) = target.best.filter(|_| is_done || table.len() > 2 * *kept) {
                *table = keep_best(worker, std::mem::replace(table, Table::empty(table.width)), best, is_done);
                *kept = table.len();
            }
        }
    }

    /// What the next stretch adds, and its rounds.
    fn advance(&mut self, worker: &mut Worker, found: &[Table], unseen: Vec<Table>) -> Option<(Vec<Progress>, u64)> {
        let (progress, rounds) = match self.postponement.take() {
            Some(postponed) => {
                let variants = postponed.variants(&self.steps, found, &unseen);
                let (mut progress, rounds) = self.epoch(worker, variants, found, self.pace.length())?;
                if postponed.lasts(&self.steps) {
                    let cost_of_rounds = rounds as usize * worker.job.tuning().rows_per_round;
                    self.postponement = Some(postponed.extended(&mut progress, unseen, cost_of_rounds));
                }
                (progress, rounds)
            }
            None => self.advance_all(worker, found, unseen)?,
        };
        if self.may_reorder && self.postponement.is_none() {
            self.postponement = Postponement::after(&progress, &self.steps, worker.job.tuning());
        }
        Some((progress, rounds + std::mem::take(&mut self.local_rounds)))
    }

    /// With no clause postponed: by groups, in an epoch, or in sequential rounds.
    fn advance_all(
        &mut self,
        worker: &mut Worker,
        found: &[Table],
        unseen: Vec<Table>,
    ) -> Option<(Vec<Progress>, u64)> {
        let Self { targets, steps, pace, groups, .. } = self;
        let unseen_rows = unseen.iter().map(Table::len).sum();
        let mut variants = Vec::with_capacity(steps.len());
        variants.extend(steps.iter().flat_map(|step| step.delta_variants(found, &unseen)));
        // The epoch frees these rows as it reads them.
        drop(unseen);
        if self.may_reorder && groups.is_none() {
            let so_far = |target: usize| targets[target].known.with(&found[target]);
            *groups = Groups::new(worker, &variants, so_far, self.past);
            self.past.has_just_resumed = false;
        }
        if let Some(groups) = groups.as_mut().filter(|groups| !groups.is_finished()) {
            let (mut progress, rounds) = groups.advance(worker);
            let of_target = |(number, target)| progress.remove(&number).unwrap_or_else(|| Progress::none(target));
            return Some((targets.iter().enumerate().map(of_target).collect(), rounds));
        }
        let (progress, rounds) = match pace.next_epoch(worker, unseen_rows, &variants, targets, found) {
            Some(length) => self.epoch(worker, variants, found, length)?,
            None => sequential::finish(worker, variants, targets, found),
        };
        self.pace.record(&progress, rounds);
        self.past.rounds += rounds;
        Some((progress, rounds))
    }

    /// The local rounds of each target, and then up to `length` of the other clauses. Only the latter are counted.
    fn epoch(
        &mut self,
        worker: &mut Worker,
        mut variants: Vec<Clause<'_>>,
        found: &[Table],
        mut length: u32,
    ) -> Option<(Vec<Progress>, u64)> {
        let mut found = Cow::Borrowed(found);
        let mut locals = Vec::new();
        for (number, target) in self.targets.iter().enumerate().filter(|_| self.may_reorder && !self.is_deep) {
            if let Some(local) = local_rounds::run(worker, &mut variants, (number, target), &found[number]) {
                found.to_mut()[number] = found[number].with(&local.progress.found);
                locals.push(local);
            }
        }
        if let Some(united) = Clause::united(&variants, worker.job.tuning().thin_rows) {
            variants = united;
            length = 1;
        }
        let (mut progress, rounds) = epoch(worker, variants, &self.targets, &found, length, usize::MAX)?;
        drop(found);
        for local in locals {
            let own = &mut progress[local.target];
            own.unseen = local.progress.unseen.with(&own.found);
            own.found = local.progress.found.with(&own.found);
            self.is_deep |= local.is_deep;
            self.local_rounds += local.rounds;
        }
        Some((progress, rounds))
    }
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
