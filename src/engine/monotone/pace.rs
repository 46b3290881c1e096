//! How many rounds a fixpoint's next epoch has, and when thin rounds go to one worker instead.

use super::Clause;
use super::progress::Progress;
use super::target::Target;
use crate::base::Tuning;
use crate::dataflow::{Job, Table, Worker};
use crate::rows::Cell;

pub struct Pace {
    tuning: Tuning,
    length: u32,
    longest: u32,
    /// A round with fewer new rows is thin.
    thin_rows: usize,
    /// Thin rounds in a row.
    thin_rounds: usize,
    /// The length of the last epoch, or `None` after sequential rounds.
    last: Option<u32>,
}

impl Pace {
    /// With `starts_short`, the first epochs end soon, to plan again or to save.
    pub fn new(job: &Job, clauses: usize, is_stepwise: bool, starts_short: bool) -> Self {
        let tuning = job.tuning();
        let thin_rows = tuning.thin_rows.min(break_even(job, clauses));
        let longest = if is_stepwise { 1 } else { tuning.epoch_rounds };
        let length = if starts_short { 1 } else { longest.min(8) };
        Self { tuning: tuning.clone(), length, longest, thin_rows, thin_rounds: 0, last: Some(1) }
    }

    pub fn length(&self) -> u32 {
        self.length
    }

    pub fn shorten(&mut self) {
        self.length = (self.length / 4).max(1);
    }

    /// `None` asks for sequential rounds.
    pub fn next_epoch(
        &mut self,
        worker: &mut Worker,
        unseen_rows: usize,
        variants: &[Clause<'_>],
        targets: &[Target],
        found: &[Table],
    ) -> Option<u32> {
        self.thin_rounds = if unseen_rows < self.thin_rows { self.thin_rounds + 1 } else { 0 };
        let wasted = self.thin_rounds * variants.len();
        let pays_for_epoch = unseen_rows > self.tuning.replanned_rows * variants.len();
        self.last = if self.last.is_none() {
            // Rows were handed back because the rounds were too thick: let the dataflow have one.
            Some(1)
        } else if wasted >= self.tuning.epoch_rounds as usize
            && is_worth_gathering(worker, variants, targets, found, wasted)
        {
            None
        } else if pays_for_epoch && variants.iter().any(Clause::is_planned_blindly) {
            // Such a clause can then be planned by its first rows.
            Some(1)
        } else if is_planning_cheaper_than_progress(&worker.job, variants) {
            Some(1)
        } else {
            let next = (2 * self.length).min(self.longest);
            Some(std::mem::replace(&mut self.length, next))
        };
        self.last
    }

    pub fn record(&mut self, progress: &[Progress], rounds: u64) {
        // An epoch that was cut short has not shown that its plans suit more rounds.
        if self.last.is_some() {
            self.length = self.length.min((rounds as u32).max(1).saturating_mul(2));
        }
        let rows: usize = progress.iter().map(|progress| progress.found.len()).sum();
        self.thin_rounds = match self.last.map(|_| rounds.max(1) as usize) {
            Some(length) if rows < self.thin_rows * length => self.thin_rounds + length - 1,
            _ => 0,
        };
    }
}

/// A recursion that is not linear needs a dataflow for an epoch of several rounds. With many workers or many clauses
/// at work, its progress messages cost more than planning each round.
fn is_planning_cheaper_than_progress(job: &Job, variants: &[Clause<'_>]) -> bool {
    let has_many_workers = job.has_many_workers() && job.total_workers() >= variants.len();
    let has_many_clauses = variants.iter().filter(|variant| variant.can_fire()).count() >= job.tuning().many_clauses;
    (has_many_workers || has_many_clauses) && !variants.iter().all(Clause::is_linear)
}

/// The new rows at which a round takes about as long on all workers as a row at a time on one.
fn break_even(job: &Job, clauses: usize) -> usize {
    let tuning = job.tuning();
    tuning.even_rows * (clauses + job.workers) + tuning.rows_per_round * (job.processes - 1)
}

/// The rows that sequential rounds have lately had beyond what suits them.
pub struct Surplus {
    rows: usize,
    /// Those of a round that do not count.
    suitable: usize,
    /// Of the surplus, and of any one round.
    pub most: usize,
}

impl Surplus {
    pub fn new(job: &Job, clauses: usize) -> Self {
        let most = job.tuning().thick_ratio * job.tuning().thin_rows;
        Self { rows: 0, suitable: 2 * break_even(job, clauses), most }
    }

    /// Whether a round of so many `rows` should still be sequential.
    pub fn admits(&mut self, rows: usize) -> bool {
        self.rows = (self.rows + rows).saturating_sub(self.suitable);
        self.rows.max(rows) <= self.most
    }
}

/// Whether the rounds wasted so far have cost more than bringing the tables to one worker would.
fn is_worth_gathering(
    worker: &mut Worker,
    variants: &[Clause<'_>],
    targets: &[Target],
    found: &[Table],
    wasted: usize,
) -> bool {
    if targets.iter().any(|target| target.best.is_some()) {
        return false;
    }
    if worker.job.processes == 1 {
        return true;
    }
    let read = variants.iter().flat_map(|variant| variant.goals.iter()).map(|goal| &goal.source.table);
    let tables = read.chain(targets.iter().map(|target| &target.known)).chain(found);
    let rows: usize = tables.clone().map(Table::len).sum();
    let cells: usize = tables.map(|table| table.len() * table.width).sum();
    let room = worker.job.store.reservable() / 2;
    rows <= wasted * worker.job.tuning().rows_per_round && worker.broadcast(Some(cells * size_of::<Cell>() <= room))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequential_rounds_end_at_one_thick_round_or_after_many_middling_ones() {
        let admitted = |rounds: &[usize]| {
            let mut surplus = Surplus { rows: 0, suitable: 100, most: 1000 };
            rounds.iter().cycle().take(500).take_while(|rows| surplus.admits(**rows)).count()
        };
        assert_eq!(admitted(&[100]), 500);
        assert_eq!(admitted(&[290, 1, 1]), 500);
        assert_eq!(admitted(&[150]), 20);
        assert_eq!(admitted(&[1, 1, 1001]), 2);
    }
}
