//! When an alternation's rounds decide so little that a shortcut should take over.

use crate::base::Tuning;

pub struct Pace {
    tuning: Tuning,
    /// The open atoms after the last round.
    open: usize,
    stalled: usize,
    /// The open atoms when grounding was last tried.
    tried_at: usize,
}

impl Pace {
    pub fn new(tuning: &Tuning, open: usize) -> Self {
        Self { tuning: tuning.clone(), open, stalled: 0, tried_at: usize::MAX }
    }

    pub fn record(&mut self, open: usize) {
        let decided = self.open - open;
        self.stalled += usize::from(decided * self.tuning.stall_ratio < self.open);
        self.open = open;
    }

    /// A residue that was too large is tried again once it has halved.
    pub fn should_ground(&mut self, open: usize) -> bool {
        let is_slow = self.stalled >= self.tuning.stalled_rounds || open < 16 * self.tuning.thin_rows;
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
