//! Sending rows to their workers without a dataflow.
//!
//! Rows travel in numbered *lanes*, and those that arrive in one lane are united. Siblings get them from the board,
//! and other processes in bundles, which leave when they are large or the superstep ends.

use std::collections::BTreeMap;

use crate::dataflow::board::Gift;
use crate::dataflow::bundle::{Bundle, Next};
use crate::dataflow::{Job, Parcel, Sheet, Worker};
use crate::rows::{Arrivals, Run};

pub enum Ending {
    /// The superstep goes on.
    CalledBack(Gift),
    Agreed(Next),
}

/// What the workers of one process have at the end of a superstep.
struct Outcome {
    wanted: Next,
    /// By their lanes.
    sheets: Vec<(usize, Sheet)>,
}

/// Sends each parcel in its lane, in one superstep. Returns what has arrived in each of the `lanes`.
pub fn exchange(worker: &mut Worker, lanes: usize, parcels: impl IntoIterator<Item = (usize, Parcel)>) -> Vec<Run> {
    let mut exchange = Exchange::new(worker, lanes);
    for (lane, parcel) in parcels {
        exchange.send(worker, lane, parcel);
        exchange.keep_up(worker);
    }
    exchange.end_superstep(worker, Next::Nothing, false);
    (0..lanes).map(|lane| exchange.take(lane)).collect()
}

pub struct Exchange {
    lanes: Vec<Arrivals>,
    /// By their targets.
    unsent: BTreeMap<usize, Bundle>,
    /// The workers of other processes that have not ended this superstep.
    awaited: Vec<usize>,
    /// What those that have ended it want.
    wanted_elsewhere: Next,
    /// Those that this worker has left on the board in this superstep.
    sheet_cells: usize,
}

impl Exchange {
    pub fn new(worker: &Worker, lanes: usize) -> Self {
        let lanes = (0..lanes).map(|_| Arrivals::default()).collect();
        let awaited = worker.remote_workers().collect();
        Self { lanes, unsent: BTreeMap::new(), awaited, wanted_elsewhere: Next::Nothing, sheet_cells: 0 }
    }

    pub fn send(&mut self, worker: &mut Worker, lane: usize, mut parcel: Parcel) {
        let target = parcel.target;
        if target == worker.index() {
            parcel.deliver(&mut self.lanes[lane]);
        } else if let Some(sibling) = worker.sibling(target) {
            if worker.board.post(sibling, worker.supersteps, lane, parcel) >= worker.job.tuning().buffer_cells {
                worker.board.wake(sibling);
            }
        } else {
            let bundle = self.unsent.entry(target).or_default();
            bundle.push(lane, parcel);
            if bundle.cells() >= most_bundled(&worker.job) {
                worker.send_rows(target, std::mem::take(bundle));
            }
        }
    }

    /// In cells. Sheets cannot spill, so a worker's have those of one buffer in each superstep.
    pub fn room_for_sheets(&self, worker: &Worker) -> usize {
        worker.job.tuning().buffer_cells.saturating_sub(self.sheet_cells)
    }

    pub fn send_sheet(&mut self, worker: &Worker, lane: usize, sheet: Sheet) {
        self.sheet_cells += sheet.cells.len();
        worker.board.leave_sheet(lane, sheet);
    }

    /// Takes in what has arrived, and waits until the network has room for more.
    pub fn keep_up(&mut self, worker: &mut Worker) {
        if worker.job.processes == 1 {
            // Nothing comes through timely, whose step would cost as much as a few hundred rows.
            worker.job.control().check();
            return self.receive(worker);
        }
        worker.step();
        worker.receive(|worker| {
            self.receive(worker);
            (!worker.is_held_back()).then_some(())
        });
    }

    /// Waits for all that was sent in this superstep, unless the worker `offers_help` and a sibling takes that up.
    pub fn end_superstep(&mut self, worker: &mut Worker, wanted: Next, offers_help: bool) -> Ending {
        let own = worker.local_index();
        worker.board.arrive(own, wanted, offers_help, |all| Outcome {
            wanted: all.into_iter().fold(Next::Nothing, Next::max),
            sheets: worker.board.take_sheets(),
        });
        let among_siblings = worker.receive(|worker| {
            if let Some(gift) = worker.board.take_gift(own) {
                return Some(Err(gift));
            }
            let outcome = worker.board.outcome::<Outcome>(own);
            if outcome.is_none() {
                self.receive(worker);
            }
            outcome.map(Ok)
        });
        let outcome = match among_siblings {
            Ok(outcome) => outcome,
            Err(gift) => return Ending::CalledBack(gift),
        };
        let wanted_here = outcome.wanted;
        self.read_sheets(own, &outcome.sheets);
        for target in worker.remote_workers() {
            let mut last = self.unsent.remove(&target).unwrap_or_default();
            last.end = Some(wanted_here);
            worker.send_rows(target, last);
        }
        worker.dispatch();
        worker.receive(|worker| {
            self.receive(worker);
            self.awaited.is_empty().then_some(())
        });
        worker.supersteps += 1;
        self.sheet_cells = 0;
        self.awaited.extend(worker.remote_workers());
        Ending::Agreed(wanted_here.max(std::mem::take(&mut self.wanted_elsewhere)))
    }

    /// The union of what has arrived in `lane` since the last call.
    pub fn take(&mut self, lane: usize) -> Run {
        self.lanes[lane].take()
    }

    fn read_sheets(&mut self, worker: usize, sheets: &[(usize, Sheet)]) {
        for of_lane in sheets.chunk_by(|left, right| left.0 == right.0) {
            let (lane, first) = &of_lane[0];
            self.lanes[*lane].push_slices(of_lane.iter().map(|(_, sheet)| sheet.slice(worker)), first.width);
        }
    }

    fn receive(&mut self, worker: &mut Worker) {
        for (lane, mut parcel) in worker.board.take_posted(worker.local_index(), worker.supersteps) {
            worker.end_wait();
            parcel.deliver(&mut self.lanes[lane]);
        }
        self.awaited.retain(|source| {
            while let Some(bundle) = worker.try_rows_from(*source) {
                let end = bundle.end;
                for (lane, run) in bundle.into_runs() {
                    self.lanes[lane].push(run);
                }
                if let Some(wanted) = end {
                    self.wanted_elsewhere = self.wanted_elsewhere.max(wanted);
                    return false;
                }
            }
            true
        });
    }
}

/// The cells at which a bundle leaves. All those that wait then fit one buffer, and so the network's window.
fn most_bundled(job: &Job) -> usize {
    job.tuning().buffer_cells / job.total_workers()
}
