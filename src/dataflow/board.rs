//! What the workers of one process pass each other through memory.
//!
//! If each of n workers sent a message to each other one, there would be n² messages, and any of them might wake a
//! thread. At a barrier each worker leaves its value here, and only the last to come wakes the others.
//!
//! One that comes early may offer its help. A sibling that still has work then calls it back with a *gift* of rows.

use std::any::Any;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};

use parking_lot::Mutex;

use super::{Matcher, Parcel, Sheet};
use crate::base::Map;
use crate::rows::Shelf;

/// Workers are numbered within their process.
pub struct Board {
    barrier: Mutex<Barrier>,
    seats: Vec<Seat>,
    has_helpers: AtomicBool,
    /// Those of this superstep, by their lanes.
    sheets: Mutex<BTreeMap<usize, Vec<Sheet>>>,
    /// Values that one worker makes for all, by their numbers, until the last has asked.
    errands: Mutex<Map<usize, Errand>>,
    pub shelf: Shelf,
}

/// Rows for a step, with the index of the worker that gave them.
pub struct Gift {
    pub step: usize,
    pub matcher: Matcher,
}

/// One worker's way to the values that are made once for all. Cloning shares its count of them.
#[derive(Clone)]
pub struct Errands {
    board: Arc<Board>,
    asked: Rc<Cell<usize>>,
}

impl Errands {
    pub(super) fn new(board: &Arc<Board>) -> Self {
        Self { board: Arc::clone(board), asked: Rc::default() }
    }

    /// All workers must ask for the same values, in the same order.
    pub fn once<T: Clone + Send + Sync + 'static>(&self, make: impl FnOnce() -> T) -> T {
        self.asked.update(|asked| asked + 1);
        Arc::unwrap_or_clone(self.board.once(self.asked.get(), make))
    }
}

#[derive(Default)]
struct Errand {
    value: Arc<OnceLock<Arc<dyn Any + Send + Sync>>>,
    askers: usize,
}

struct Barrier {
    values: Vec<Option<Box<dyn Any + Send>>>,
    arrived: usize,
    /// Those of them that take gifts.
    helpers: Vec<usize>,
}

/// A worker that waits keeps looking at its seat, so each has cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Seat {
    thread: OnceLock<Thread>,
    /// Of the last barrier, until the worker has taken it.
    outcome: Mutex<Option<Arc<dyn Any + Send + Sync>>>,
    gift: Mutex<Option<Gift>>,
    /// Supersteps take turns in these, since a sibling may already be in the next.
    inboxes: [Mutex<Inbox>; 2],
}

#[derive(Default)]
struct Inbox {
    /// Each with its lane.
    parcels: Vec<(usize, Parcel)>,
    cells: usize,
}

impl Board {
    pub fn new(workers: usize) -> Self {
        Self {
            barrier: Mutex::new(Barrier {
                values: (0..workers).map(|_| None).collect(),
                arrived: 0,
                helpers: Vec::new(),
            }),
            seats: (0..workers).map(|_| Seat::default()).collect(),
            has_helpers: AtomicBool::new(false),
            sheets: Mutex::default(),
            errands: Mutex::default(),
            shelf: Shelf::default(),
        }
    }

    pub fn take_seat(&self, worker: usize) {
        self.seats[worker].thread.get_or_init(thread::current);
    }

    pub fn wake(&self, worker: usize) {
        if let Some(thread) = self.seats[worker].thread.get() {
            thread.unpark();
        }
    }

    /// Does not wait. The last worker to arrive makes the [`outcome`](Self::outcome) from all values, in order.
    pub fn arrive<T: Send + 'static, Outcome: Send + Sync + 'static>(
        &self,
        worker: usize,
        value: T,
        offers_help: bool,
        combine: impl FnOnce(Vec<T>) -> Outcome,
    ) {
        let mut barrier = self.barrier.lock();
        barrier.values[worker] = Some(Box::new(value));
        barrier.arrived += 1;
        if barrier.arrived < self.seats.len() {
            if offers_help {
                barrier.helpers.push(worker);
                self.has_helpers.store(true, Relaxed);
            }
            return;
        }
        barrier.arrived = 0;
        barrier.helpers.clear();
        self.has_helpers.store(false, Relaxed);
        let values = barrier.values.iter_mut().map(|value| Some(*value.take()?.downcast().ok()?));
        let values = values.collect::<Option<_>>().expect("all workers come to the same barrier");
        drop(barrier);
        let outcome: Arc<dyn Any + Send + Sync> = Arc::new(combine(values));
        // Nobody is woken before all have it, since a woken thread may take this one's core.
        for seat in &self.seats {
            *seat.outcome.lock() = Some(Arc::clone(&outcome));
        }
        for sibling in (0..self.seats.len()).filter(|sibling| *sibling != worker) {
            self.wake(sibling);
        }
    }

    /// `None` until all have arrived.
    pub fn outcome<Outcome: Send + Sync + 'static>(&self, worker: usize) -> Option<Arc<Outcome>> {
        let outcome = self.seats[worker].outcome.lock().take()?;
        Some(outcome.downcast().expect("all workers come to the same barrier"))
    }

    /// Each worker must ask once for each `number`. The first makes the value, and the others wait only for that.
    fn once<T: Send + Sync + 'static>(&self, number: usize, make: impl FnOnce() -> T) -> Arc<T> {
        let mut errands = self.errands.lock();
        let errand = errands.entry(number).or_default();
        errand.askers += 1;
        let value = Arc::clone(&errand.value);
        if errand.askers == self.seats.len() {
            errands.remove(&number);
        }
        drop(errands);
        Arc::clone(value.get_or_init(|| Arc::new(make()))).downcast().expect("all workers ask for the same values")
    }

    pub fn has_helpers(&self) -> bool {
        self.has_helpers.load(Relaxed)
    }

    /// Calls a helper back from the barrier, if there is one and `split` finds it some work. It must then arrive again.
    pub fn give(&self, split: impl FnOnce() -> Option<Gift>) {
        let mut barrier = self.barrier.lock();
        let Some((helper, gift)) = barrier.helpers.last().and_then(|helper| Some((*helper, split()?))) else { return };
        barrier.helpers.pop();
        barrier.arrived -= 1;
        self.has_helpers.store(!barrier.helpers.is_empty(), Relaxed);
        drop(barrier);
        *self.seats[helper].gift.lock() = Some(gift);
        self.wake(helper);
    }

    pub fn take_gift(&self, worker: usize) -> Option<Gift> {
        self.seats[worker].gift.lock().take()
    }

    /// Leaves `parcel` for a lane of `worker`, without waking it. Returns the cells that now wait there.
    pub fn post(&self, worker: usize, superstep: usize, lane: usize, parcel: Parcel) -> usize {
        let mut inbox = self.seats[worker].inboxes[superstep % 2].lock();
        inbox.cells += parcel.cells();
        inbox.parcels.push((lane, parcel));
        inbox.cells
    }

    pub fn leave_sheet(&self, lane: usize, sheet: Sheet) {
        self.sheets.lock().entry(lane).or_default().push(sheet);
    }

    /// All workers must be at the barrier.
    pub fn take_sheets(&self) -> BTreeMap<usize, Vec<Sheet>> {
        std::mem::take(&mut self.sheets.lock())
    }

    pub fn take_posted(&self, worker: usize, superstep: usize) -> Vec<(usize, Parcel)> {
        std::mem::take(&mut *self.seats[worker].inboxes[superstep % 2].lock()).parcels
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::Run;

    #[test]
    fn each_barrier_gives_all_its_values_in_order_to_every_worker() {
        let board = Board::new(3);
        std::thread::scope(|scope| {
            for worker in 0..3 {
                let board = &board;
                scope.spawn(move || {
                    for barrier in 0..200 {
                        board.arrive(worker, 3 * barrier + worker, false, |values| values);
                        let values = loop {
                            match board.outcome::<Vec<usize>>(worker) {
                                Some(values) => break values,
                                None => std::thread::yield_now(),
                            }
                        };
                        assert_eq!(*values, Vec::from_iter(3 * barrier..3 * barrier + 3));
                    }
                });
            }
        });
    }

    #[test]
    fn the_first_worker_to_ask_makes_a_value_and_the_last_takes_it_away() {
        let board = Board::new(2);
        assert_eq!([0, 1].map(|number| *board.once(number, || 7 + number)), [7, 8]);
        let again = [0, 1].map(|number| Arc::into_inner(board.once(number, || 0usize)));
        assert_eq!(again, [Some(7), Some(8)]);
    }

    #[test]
    fn a_barrier_waits_for_a_helper_that_was_called_back() {
        let board = Board::new(3);
        let gift = || Some(Gift { step: 7, matcher: Matcher::new(Run::default(), []) });
        board.arrive(0, 'a', false, String::from_iter);
        assert!(!board.has_helpers());
        board.arrive(1, 'b', true, String::from_iter);
        board.give(|| None);
        assert!(board.has_helpers());
        board.give(gift);
        board.give(gift);
        board.arrive(2, 'c', true, String::from_iter);
        assert!(board.outcome::<String>(2).is_none() && board.take_gift(0).is_none());
        assert_eq!(board.take_gift(1).unwrap().step, 7);
        board.arrive(1, 'd', true, String::from_iter);
        assert_eq!(*board.outcome::<String>(2).unwrap(), "adc");
        assert!(!board.has_helpers());
    }
}
