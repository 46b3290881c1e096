//! Sending rows to their workers without a dataflow.
//!
//! Rows travel in numbered *lanes*, and those that arrive in one lane are united. Siblings get them from the board,
//! and other processes through the mailboxes.

use serde::{Deserialize, Serialize};

use crate::dataflow::board::Gift;
use crate::dataflow::{Parcel, Worker};
use crate::rows::{Arrivals, Run};

/// What a worker of another process is told.
#[derive(Serialize, Deserialize)]
enum Note {
    /// A parcel for this lane has been sent.
    Rows(usize),
    /// The sender's process has ended the superstep.
    End { has_more: bool },
}

pub enum Ending {
    /// The superstep goes on.
    CalledBack(Gift),
    /// Some worker has more to do, so another follows.
    More,
    Done,
}

/// Sends each parcel in its lane, in one superstep. Returns what has arrived in each of the `lanes`.
pub fn exchange(worker: &mut Worker, lanes: usize, parcels: impl IntoIterator<Item = (usize, Parcel)>) -> Vec<Run> {
    let mut exchange = Exchange::new(worker, lanes);
    for (lane, parcel) in parcels {
        exchange.send(worker, lane, parcel);
        exchange.keep_up(worker);
    }
    exchange.end_superstep(worker, false, false);
    (0..lanes).map(|lane| exchange.take(lane)).collect()
}

pub struct Exchange {
    lanes: Vec<Arrivals>,
    /// The workers of other processes that have not ended this superstep.
    awaited: Vec<usize>,
    /// Whether one of those that have ended it wants another.
    has_more: bool,
}

impl Exchange {
    pub fn new(worker: &Worker, lanes: usize) -> Self {
        let lanes = (0..lanes).map(|_| Arrivals::default()).collect();
        Self { lanes, awaited: worker.remote_workers().collect(), has_more: false }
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
            worker.send_rows(target, parcel.run);
            worker.send(&Note::Rows(lane), [target]);
        }
    }

    /// Takes in what has arrived, and waits until the network has room for more.
    pub fn keep_up(&mut self, worker: &mut Worker) {
        worker.step();
        self.receive(worker);
        while worker.is_held_back() {
            worker.step_or_park();
            self.receive(worker);
        }
    }

    /// Waits for all that was sent in this superstep, unless the worker `offers_help` and a sibling takes that up.
    pub fn end_superstep(&mut self, worker: &mut Worker, has_more: bool, offers_help: bool) -> Ending {
        let own = worker.local_index();
        worker.board.arrive(own, has_more, offers_help, |wishes| wishes.contains(&true));
        let has_more = loop {
            if let Some(gift) = worker.board.take_gift(own) {
                return Ending::CalledBack(gift);
            }
            if let Some(has_more) = worker.board.outcome::<bool>(own) {
                break *has_more;
            }
            worker.step_or_park();
            self.receive(worker);
        };
        worker.send(&Note::End { has_more }, worker.remote_workers());
        worker.dispatch();
        self.receive(worker);
        while !self.awaited.is_empty() {
            worker.step_or_park();
            self.receive(worker);
        }
        worker.supersteps += 1;
        self.awaited.extend(worker.remote_workers());
        if std::mem::take(&mut self.has_more) || has_more { Ending::More } else { Ending::Done }
    }

    /// The union of what has arrived in `lane` since the last call.
    pub fn take(&mut self, lane: usize) -> Run {
        self.lanes[lane].take()
    }

    fn receive(&mut self, worker: &mut Worker) {
        for (lane, mut parcel) in worker.board.take_posted(worker.local_index(), worker.supersteps) {
            parcel.deliver(&mut self.lanes[lane]);
        }
        self.awaited.retain(|source| {
            while let Some(note) = worker.try_message_from(*source) {
                match note {
                    Note::Rows(lane) => self.lanes[lane].push(worker.rows_from(*source)),
                    Note::End { has_more } => {
                        self.has_more |= has_more;
                        return false;
                    }
                }
            }
            true
        });
    }
}
