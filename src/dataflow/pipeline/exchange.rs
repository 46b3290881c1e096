//! Sending rows to their workers without a dataflow.
//!
//! Rows travel in numbered *lanes*, and those that arrive in one lane are united. Siblings get them from the board,
//! and other processes in bundles.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::remote::{EarlyBundles, Remote};
use crate::dataflow::board::{Board, Gift};
use crate::dataflow::bundle::Next;
use crate::dataflow::{Parcel, Sheet, Worker};
use crate::rows::{Arrivals, Run};

pub enum Ending {
    /// The superstep goes on.
    CalledBack(Gift),
    Agreed(Next),
}

/// Sends each parcel in its lane, in one superstep. Returns what has arrived in each of the `lanes`.
pub fn exchange(worker: &mut Worker, lanes: usize, parcels: impl IntoIterator<Item = (usize, Parcel)>) -> Vec<Run> {
    let mut exchange = Exchange::new(lanes);
    for (lane, parcel) in parcels {
        exchange.send(worker, lane, parcel);
        exchange.keep_up(worker);
    }
    exchange.end_superstep(worker, Next::Nothing, false);
    (0..lanes).map(|lane| exchange.take(lane)).collect()
}

pub struct Exchange {
    lanes: Vec<Arrivals>,
    remote: Remote,
    /// Those that this worker has left on the board in this superstep.
    sheet_cells: usize,
}

impl Exchange {
    pub fn new(lanes: usize) -> Self {
        Self { lanes: (0..lanes).map(|_| Arrivals::default()).collect(), remote: Remote::default(), sheet_cells: 0 }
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
            self.remote.send(worker, lane, parcel);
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
        let here = match self.meet_siblings(worker, wanted, offers_help) {
            Ok(outcome) => outcome,
            Err(gift) => return Ending::CalledBack(gift),
        };
        self.take_posted(worker);
        for target in worker.counterparts() {
            for (lane, sheets) in &here.sheets {
                let mut rows = Arrivals::default();
                read_slices(sheets, target, &mut rows);
                if rows.len() > 0 {
                    self.remote.keep_for_end(*lane, Parcel::new(target, rows.take()));
                }
            }
        }
        self.remote.end(worker, here.wanted, &here.sent);
        for (lane, sheets) in &here.sheets {
            read_slices(sheets, worker.index(), &mut self.lanes[*lane]);
        }
        let wanted_elsewhere = worker.receive(|worker| {
            self.receive(worker);
            self.remote.outcome(worker.job.processes)
        });
        worker.supersteps += 1;
        self.remote = Remote::default();
        self.sheet_cells = 0;
        Ending::Agreed(here.wanted.max(wanted_elsewhere))
    }

    /// The union of what has arrived in `lane` since the last call.
    pub fn take(&mut self, lane: usize) -> Run {
        self.lanes[lane].take()
    }

    fn meet_siblings(&mut self, worker: &mut Worker, wanted: Next, offers_help: bool) -> Result<Arc<Outcome>, Gift> {
        let own = worker.local_index();
        self.remote.hand_over(worker);
        let report = (wanted, self.remote.sent.clone());
        worker.board.arrive(own, report, offers_help, |reports| Outcome::new(reports, &worker.board));
        worker.receive(|worker| {
            if let Some(gift) = worker.board.take_gift(own) {
                return Some(Err(gift));
            }
            let outcome = worker.board.outcome(own);
            if outcome.is_none() {
                self.receive(worker);
            }
            outcome.map(Ok)
        })
    }

    fn receive(&mut self, worker: &mut Worker) {
        self.take_posted(worker);
        self.remote.receive(worker, |lane, run| self.lanes[lane].push(run));
    }

    fn take_posted(&mut self, worker: &Worker) {
        for (lane, mut parcel) in worker.board.take_posted(worker.local_index(), worker.supersteps) {
            worker.end_wait();
            if parcel.target == worker.index() {
                parcel.deliver(&mut self.lanes[lane]);
            } else {
                self.remote.keep_for_end(lane, parcel);
            }
        }
    }
}

/// What the workers of one process have at the end of a superstep.
struct Outcome {
    wanted: Next,
    sent: EarlyBundles,
    /// By their lanes.
    sheets: BTreeMap<usize, Vec<Sheet>>,
}

impl Outcome {
    fn new(reports: Vec<(Next, EarlyBundles)>, board: &Board) -> Self {
        let mut all = Self { wanted: Next::Nothing, sent: EarlyBundles::new(), sheets: board.take_sheets() };
        for (wanted, sent) in reports {
            all.wanted = all.wanted.max(wanted);
            for (target, bundles) in sent {
                *all.sent.entry(target).or_default() += bundles;
            }
        }
        all
    }
}

/// Adds what the `sheets` of one lane have for `worker` to `rows`.
fn read_slices(sheets: &[Sheet], worker: usize, rows: &mut Arrivals) {
    rows.push_slices(sheets.iter().map(|sheet| sheet.slice(worker)), sheets[0].width);
}
