//! Letting the clauses of a wasteful target wait while the others go on.
//!
//! A join drops its repeats within a round, but a later round derives the same rows again. So where most of the work
//! goes into the old rows of one target, its clauses are cheaper in a few large steps than in many small ones.

use super::Clause;
use super::progress::Progress;
use crate::base::Tuning;
use crate::dataflow::Table;

pub struct Postponement {
    target: usize,
    /// Of each target, the rows that no clause has seen. The waiting clauses have more to see.
    fresh: Vec<Table>,
    /// The rows that the others may still work through. It starts at what the target last wasted, which bounds the loss.
    credit: usize,
}

fn work(progress: &[Progress]) -> usize {
    progress.iter().map(|own| own.found.len() + own.repeats).sum()
}

impl Postponement {
    /// `None` unless one target wasted most of the work of the last epoch, and the other `steps` have rows to see.
    pub fn after(progress: &[Progress], steps: &[Clause<'_>], tuning: &Tuning) -> Option<Self> {
        let (target, worst) = progress.iter().enumerate().max_by_key(|(_, own)| own.repeats)?;
        let is_wasteful = worst.repeats >= tuning.wasted_rows && tuning.waste_ratio * worst.repeats > work(progress);
        if !is_wasteful {
            return None;
        }
        let fresh = progress.iter().map(|own| own.unseen.clone()).collect();
        Some(Self { target, fresh, credit: worst.repeats }).filter(|postponed| postponed.lasts(steps))
    }

    /// Whether the target sits out the next epoch.
    pub fn lasts(&self, steps: &[Clause<'_>]) -> bool {
        let goals = steps.iter().filter(|step| step.target != self.target).flat_map(|step| step.goals.iter());
        let mut followed = goals.filter_map(|goal| goal.source.growing);
        self.credit > 0 && followed.any(|followed| !self.fresh[followed].is_empty())
    }

    /// The clauses of the next epoch. `waiting` has the rows that the target's own have not seen.
    pub fn variants<'a>(&self, steps: &[Clause<'a>], found: &[Table], waiting: &[Table]) -> Vec<Clause<'a>> {
        let lasts = self.lasts(steps);
        let unseen = |step: &Clause<'_>| if step.target == self.target { waiting } else { &self.fresh };
        let active = steps.iter().filter(|step| !lasts || step.target != self.target);
        active.flat_map(|step| step.delta_variants(found, unseen(step))).collect()
    }

    /// After an epoch without the target, all that is `waiting` for it counts as unseen. A checkpoint then loses nothing.
    pub fn extended(self, progress: &mut [Progress], waiting: Vec<Table>, cost_of_rounds: usize) -> Self {
        let mut fresh = Vec::new();
        for (own, mut waiting) in progress.iter_mut().zip(waiting) {
            waiting.absorb(own.found.clone());
            fresh.push(std::mem::replace(&mut own.unseen, waiting));
        }
        Self { target: self.target, fresh, credit: self.credit.saturating_sub(work(progress) + cost_of_rounds) }
    }
}
