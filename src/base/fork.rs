//! Lending half of some work to a worker that has nothing to do.
//!
//! Equal shares of rows take unequal times, since keys and cores differ. So long work asks now and then whether a
//! sibling is idle. If so it *forks*: the sibling does half of the rest, and hands the result back.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Control;
use super::control::POLL;

/// Waking a parked thread costs more than most waits last, so one with a core of its own first spins this long.
pub const SPIN: Duration = Duration::from_micros(200);

type Half = Box<dyn FnOnce() + Send>;

thread_local! {
    /// Forks start deep within merges, which know no workers.
    static OWN: RefCell<Option<Rc<Member>>> = const { RefCell::new(None) };
}

/// The workers of one process.
pub struct Team {
    desks: Vec<Desk>,
    control: Arc<Control>,
    fewest_cells: usize,
}

#[derive(Default)]
struct Desk {
    is_idle: AtomicBool,
    wake: OnceLock<Box<dyn Fn() + Send + Sync>>,
    /// The number of a sibling and what it has left here, until either of them takes it.
    half: Mutex<Option<(usize, Half)>>,
}

/// One thread's part in a team.
pub struct Member {
    team: Arc<Team>,
    number: usize,
}

impl Team {
    /// Work on fewer than `fewest_cells` does not fork. With 0 all work does, even if nobody is idle.
    pub fn new(workers: usize, control: &Arc<Control>, fewest_cells: usize) -> Arc<Self> {
        let desks = (0..workers).map(|_| Desk::default()).collect();
        Arc::new(Self { desks, control: Arc::clone(control), fewest_cells })
    }

    /// Makes this thread the worker with that `number`. `wake` must end its waits.
    pub fn enter(self: &Arc<Self>, number: usize, wake: impl Fn() + Send + Sync + 'static) -> Rc<Member> {
        self.desks[number].wake.get_or_init(|| Box::new(wake));
        let member = Rc::new(Member { team: Arc::clone(self), number });
        OWN.set(Some(Rc::clone(&member)));
        member
    }
}

impl Member {
    fn desk(&self) -> &Desk {
        &self.team.desks[self.number]
    }

    /// Counts as idle during `wait`. Returns the half that a sibling has left in that time, which must be run.
    pub fn idle_during(&self, wait: impl FnOnce()) -> Option<Half> {
        self.desk().is_idle.store(true, Relaxed);
        wait();
        self.desk().is_idle.store(false, Relaxed);
        self.desk().half.lock().take().map(|(_, half)| half)
    }

    fn sees_idle_sibling(&self) -> bool {
        // A wait may have turned into work.
        self.desk().is_idle.store(false, Relaxed);
        self.team.desks.iter().any(|desk| desk.is_idle.load(Relaxed))
    }

    /// Leaves `half` on the desk of an idle sibling, or gives it back.
    fn lend(&self, half: Half) -> Result<&Desk, Half> {
        for desk in &self.team.desks {
            // Clearing the mark keeps other lenders away.
            if !desk.is_idle.swap(false, Relaxed) {
                continue;
            }
            let mut place = desk.half.lock();
            if place.is_none() {
                *place = Some((self.number, half));
                drop(place);
                desk.wake.get().inspect(|wake| wake());
                return Ok(desk);
            }
        }
        Err(half)
    }

    /// `None` if the sibling has started on it.
    fn take_back(&self, desk: &Desk) -> Option<Half> {
        desk.half.lock().take_if(|(lender, _)| *lender == self.number).map(|(_, half)| half)
    }

    /// Helps others in the meantime. If the sibling unwinds instead of answering, so does this thread.
    fn wait_for<T>(&self, answer: &mpsc::Receiver<T>) -> T {
        let start = Instant::now();
        let wait = || if start.elapsed() < SPIN { thread::yield_now() } else { thread::park_timeout(POLL) };
        loop {
            if let Ok(result) = answer.try_recv() {
                return result;
            }
            self.team.control.check();
            if let Some(half) = self.idle_during(wait) {
                half();
            }
        }
    }
}

/// Whether work that is like a merge of so many `cells` should fork now.
pub fn is_wanted(cells: usize) -> bool {
    OWN.with_borrow(|own| {
        own.as_ref().is_some_and(|own| match own.team.fewest_cells {
            0 => true,
            fewest => cells >= fewest && own.sees_idle_sibling(),
        })
    })
}

/// Runs `own` here, and `other` on a sibling if one is idle.
pub fn join<Own, Other: Send + 'static>(
    own: impl FnOnce() -> Own,
    other: impl FnOnce() -> Other + Send + 'static,
) -> (Own, Other) {
    let Some(member) = OWN.with_borrow(Clone::clone) else { return (own(), other()) };
    let (sender, answer) = mpsc::sync_channel(1);
    let lender = thread::current();
    let lent = member.lend(Box::new(move || {
        // That fails only if the run has.
        drop(sender.send(other()));
        lender.unpark();
    }));
    let result = own();
    let unstarted = match lent {
        Ok(desk) => member.take_back(desk),
        Err(half) => Some(half),
    };
    if let Some(half) = unstarted {
        half();
    }
    (result, member.wait_for(&answer))
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::base::Error;

    /// Runs `work` on one worker, once two siblings are idle.
    fn with_idle_siblings<T>(work: impl FnOnce() -> T) -> crate::base::Result<T> {
        let control = Arc::new(Control::default());
        let team = Team::new(3, &control, 2);
        let is_done = AtomicBool::new(false);
        let help = |number: usize| {
            let member = team.enter(number, || {});
            while !is_done.load(Relaxed) {
                member.idle_during(thread::yield_now).into_iter().for_each(|half| half());
            }
            Ok(())
        };
        thread::scope(|scope| {
            for number in [1, 2] {
                let control = &control;
                scope.spawn(move || control.guard(|| help(number)));
            }
            team.enter(0, || {});
            let result = control.guard(|| Ok(work()));
            is_done.store(true, Relaxed);
            result
        })
    }

    fn listed(range: Range<usize>) -> Vec<usize> {
        if range.len() < 2 {
            return range.collect();
        }
        let middle = range.start.midpoint(range.end);
        let (front, back) = join(|| listed(range.start..middle), move || listed(middle..range.end));
        [front, back].concat()
    }

    /// Forks until a sibling has run `half`.
    fn run_elsewhere(half: fn()) {
        let own = thread::current().id();
        let run_unless_own = move || (thread::current().id() != own).then(half);
        while join(thread::yield_now, run_unless_own).1.is_none() {}
    }

    #[test]
    fn forks_within_forks_do_each_part_once() {
        let list = with_idle_siblings(|| {
            run_elsewhere(|| {});
            assert!(!is_wanted(1));
            listed(0..20_000)
        });
        assert_eq!(list.unwrap(), Vec::from_iter(0..20_000));
    }

    #[test]
    fn a_half_that_fails_ends_the_wait_for_it() {
        let error: Error = with_idle_siblings(|| run_elsewhere(|| panic!("in the half"))).unwrap_err();
        assert!(error.to_string().contains("in the half"), "{error}");
    }
}
