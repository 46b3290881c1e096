//! One worker's bundles to and from other processes, in one superstep.
//!
//! A large bundle leaves at once. If each worker also ended the superstep with each other one, those messages would
//! grow with the square of the workers. So it writes only to its *counterparts*, which have its number in their
//! processes. Its siblings give it what they have left for those, and say how many bundles they have sent them.

use std::collections::BTreeMap;

use crate::dataflow::bundle::{Bundle, End, Next};
use crate::dataflow::{Parcel, Worker};
use crate::rows::Run;

/// For each target, the bundles that have left before the end of the superstep.
pub type EarlyBundles = BTreeMap<usize, usize>;

#[derive(Default)]
pub struct Remote {
    /// By their targets.
    unsent: BTreeMap<usize, Bundle>,
    pub sent: EarlyBundles,
    /// The counterparts that have ended the superstep, and what those want.
    ended: usize,
    wanted: Next,
    /// The early bundles that they have announced, and those that have arrived.
    announced: usize,
    arrived: usize,
}

impl Remote {
    pub fn send(&mut self, worker: &mut Worker, lane: usize, parcel: Parcel) {
        let target = parcel.target;
        // All those that wait then fit one buffer, and so the network's window.
        let most_cells = worker.job.tuning().buffer_cells / worker.job.total_workers();
        let bundle = self.unsent.entry(target).or_default();
        bundle.push(lane, parcel);
        if bundle.cells() >= most_cells {
            worker.send_rows(target, std::mem::take(bundle).stamped(worker.supersteps, None));
            *self.sent.entry(target).or_default() += 1;
        }
    }

    /// `parcel` is for a counterpart, and leaves at the end.
    pub fn keep_for_end(&mut self, lane: usize, parcel: Parcel) {
        self.unsent.entry(parcel.target).or_default().push(lane, parcel);
    }

    /// Gives each sibling what is left for its counterparts. This must come before the barrier.
    pub fn hand_over(&mut self, worker: &Worker) {
        let sibling_for = |target: usize| target % worker.job.workers;
        for (target, bundle) in self.unsent.extract_if(.., |target, _| sibling_for(*target) != worker.local_index()) {
            for (lane, run) in bundle.into_runs() {
                worker.board.post(sibling_for(target), worker.supersteps, lane, Parcel::new(target, run));
            }
        }
    }

    /// Tells the counterparts what this process has `wanted` and `sent`.
    pub fn end(&mut self, worker: &mut Worker, wanted: Next, sent: &EarlyBundles) {
        for target in worker.counterparts() {
            let end = End { wanted, early_bundles: sent.get(&target).copied().unwrap_or(0) };
            let last = self.unsent.remove(&target).unwrap_or_default();
            worker.send_rows(target, last.stamped(worker.supersteps, Some(end)));
        }
        worker.dispatch();
    }

    /// Passes each run that has arrived to `deliver`, with its lane.
    pub fn receive(&mut self, worker: &mut Worker, mut deliver: impl FnMut(usize, Run)) {
        for source in worker.remote_workers() {
            while let Some(bundle) = worker.try_rows_of_superstep_from(source) {
                self.count(bundle.end);
                for (lane, run) in bundle.into_runs() {
                    deliver(lane, run);
                }
            }
        }
    }

    /// What the other `processes` want next, once all their rows for this worker have arrived.
    pub fn outcome(&self, processes: usize) -> Option<Next> {
        (self.ended + 1 == processes && self.arrived == self.announced).then_some(self.wanted)
    }

    fn count(&mut self, end: Option<End>) {
        match end {
            None => self.arrived += 1,
            Some(End { wanted, early_bundles }) => {
                self.ended += 1;
                self.wanted = self.wanted.max(wanted);
                self.announced += early_bundles;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_superstep_lasts_until_each_end_and_each_bundle_that_it_announces_have_come_in_any_order() {
        let end = |wanted, early_bundles| Some(End { wanted, early_bundles });
        let mut bundles = [None, None, None, end(Next::Round, 2), end(Next::Nothing, 1), end(Next::Nothing, 0)];
        for seed in 0..50 {
            fastrand::Rng::with_seed(seed).shuffle(&mut bundles);
            let mut remote = Remote::default();
            for bundle in bundles {
                assert_eq!(remote.outcome(4), None);
                remote.count(bundle);
            }
            assert_eq!(remote.outcome(4), Some(Next::Round));
        }
    }
}
