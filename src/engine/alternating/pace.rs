//! When an alternation's rounds decide so little that a shortcut should take over.

use crate::base::Tuning;
use crate::dataflow::Job;

pub struct Pace {
    tuning: Tuning,
    /// With fewer open atoms, an alternation costs more in coordination than in work. That cost grows with the workers.
    thin_atoms: usize,
    /// The open atoms after the last round.
    open: usize,
    stalled: usize,
    /// The open atoms when grounding was last tried.
    tried_at: usize,
}

impl Pace {
    pub fn new(job: &Job, open: usize) -> Self {
        let thin_atoms = 16 * job.tuning().thin_rows * job.total_workers();
        Self { tuning: job.tuning().clone(), thin_atoms, open, stalled: 0, tried_at: usize::MAX }
    }

    pub fn record(&mut self, open: usize) {
        let decided = self.open - open;
        self.stalled += usize::from(decided * self.tuning.stall_ratio < self.open);
        self.open = open;
    }

    /// A residue that was too large is tried again once it has halved.
    pub fn should_ground(&mut self, open: usize) -> bool {
        let is_slow = self.stalled >= self.tuning.stalled_rounds || open < self.thin_atoms;
        let is_due = is_slow && open > 0 && open < self.tried_at / 2;
        if is_due {
            self.tried_at = open;
        }
        is_due
    }

    pub fn should_nest(&self) -> bool {
        self.stalled >= self.tuning.max_stalled_rounds
    }
}
