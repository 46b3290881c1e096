//! Lending half of some work to a worker that has nothing to do.
//!
//! Equal shares of rows take unequal times, since keys and cores differ. So long work asks now and then whether a
//! sibling is idle. If so it *forks*: the sibling does half of the rest, and hands the result back.

use std::cell::RefCell;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::Mutex;

use super::Patience;
use super::control::POLL;

type Work<'a> = Box<dyn FnOnce() + Send + 'a>;

thread_local! {
    /// Forks start deep within merges, which know no workers.
    static OWN: RefCell<Option<Rc<Member>>> = const { RefCell::new(None) };
}

/// The workers of one process.
pub struct Team {
    desks: Vec<Desk>,
    fewest_cells: usize,
}

#[derive(Default)]
struct Desk {
    is_idle: AtomicBool,
    thread: OnceLock<Thread>,
    /// What a sibling has left here, until either of them takes it.
    half: Mutex<Option<Half>>,
}

/// Work that its lender waits for.
pub struct Half {
    /// It never unwinds.
    work: Work<'static>,
    is_done: Arc<AtomicBool>,
    lender: Thread,
}

impl Half {
    pub fn run(self) {
        (self.work)();
        self.is_done.store(true, Release);
        self.lender.unpark();
    }
}

/// One thread's part in a team.
pub struct Member {
    team: Arc<Team>,
    number: usize,
    patience: RefCell<Patience>,
}

impl Team {
    /// Work on fewer than `fewest_cells` does not fork. With 0 all work does, even if nobody is idle.
    pub fn new(workers: usize, fewest_cells: usize) -> Arc<Self> {
        Arc::new(Self { desks: (0..workers).map(|_| Desk::default()).collect(), fewest_cells })
    }

    /// Makes this thread the worker with that `number`. Unparking it must end its waits.
    pub fn enter(self: &Arc<Self>, number: usize) -> Rc<Member> {
        self.desks[number].thread.get_or_init(thread::current);
        let member = Rc::new(Member { team: Arc::clone(self), number, patience: RefCell::default() });
        OWN.set(Some(Rc::clone(&member)));
        member
    }
}

impl Member {
    fn desk(&self) -> &Desk {
        &self.team.desks[self.number]
    }

    /// Counts as idle while it yields, and then during `wait`, which is told how long it may sleep.
    /// Returns the half that a sibling has left in that time, which must be run.
    pub fn idle_during(&self, wait: impl FnOnce(Duration)) -> Option<Half> {
        self.desk().is_idle.store(true, Relaxed);
        if self.patience.borrow_mut().lasts() {
            thread::yield_now();
            wait(Duration::ZERO);
        } else {
            wait(POLL);
        }
        self.desk().is_idle.store(false, Relaxed);
        self.desk().half.lock().take().inspect(|_| self.end_wait())
    }

    pub fn end_wait(&self) {
        self.patience.borrow_mut().end_wait();
    }

    pub fn busy_time(&self) -> Duration {
        self.patience.borrow().busy_time()
    }

    fn sees_idle_sibling(&self) -> bool {
        // A wait may have turned into work. A needless write would take the line from the siblings' caches.
        if self.desk().is_idle.load(Relaxed) {
            self.desk().is_idle.store(false, Relaxed);
        }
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
                *place = Some(half);
                drop(place);
                desk.thread.get().inspect(|thread| thread.unpark());
                return Ok(desk);
            }
        }
        Err(half)
    }

    /// Helps others in the meantime.
    fn wait_until(&self, is_done: &AtomicBool) {
        let sleep = |longest: Duration| {
            if !longest.is_zero() {
                thread::park_timeout(longest);
            }
        };
        self.end_wait();
        while !is_done.load(Acquire) {
            if let Some(half) = self.idle_during(sleep) {
                half.run();
            }
        }
        self.end_wait();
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

/// Runs `own` here, and `other` on a sibling if one is idle. If either unwinds, so does this, once both have ended.
pub fn join<Own, Other: Send>(own: impl FnOnce() -> Own, other: impl FnOnce() -> Other + Send) -> (Own, Other) {
    let Some(member) = OWN.with_borrow(Clone::clone) else { return (own(), other()) };
    let mut answer = None;
    let work: Work<'_> = Box::new(|| answer = Some(catch_unwind(AssertUnwindSafe(other))));
    // SAFETY: only the lifetime changes. Before this function ends, `work` is either run here or seen to be done.
    // Nothing in between unwinds, since both halves are caught.
    let work = unsafe { std::mem::transmute::<Work<'_>, Work<'static>>(work) };
    let is_done = Arc::new(AtomicBool::new(false));
    let lent = member.lend(Half { work, is_done: Arc::clone(&is_done), lender: thread::current() });
    let result = catch_unwind(AssertUnwindSafe(own));
    let unstarted = match lent {
        Ok(desk) => desk.half.lock().take_if(|half| Arc::ptr_eq(&half.is_done, &is_done)),
        Err(half) => Some(half),
    };
    match unstarted {
        Some(half) => (half.work)(),
        None => member.wait_until(&is_done),
    }
    match (result, answer.expect("the half has run")) {
        (Ok(result), Ok(answer)) => (result, answer),
        (Err(panic), _) | (_, Err(panic)) => resume_unwind(panic),
    }
}

/// Like `concat` of a slice. Most of the time goes to page faults, which an idle sibling shares.
pub fn concat<T: Copy + Send + Sync>(pieces: &[&[T]]) -> Vec<T> {
    let length = total_length(pieces);
    let mut whole = Vec::with_capacity(length);
    fill(&mut whole.spare_capacity_mut()[..length], pieces);
    // SAFETY: `fill` has written all of that room. Zeroing it first would leave every fault to this thread.
    unsafe { whole.set_len(length) };
    whole
}

fn total_length<T>(pieces: &[&[T]]) -> usize {
    pieces.iter().map(|piece| piece.len()).sum()
}

/// `room` must be just as long as the `pieces`.
fn fill<T: Copy + Send + Sync>(mut room: &mut [MaybeUninit<T>], mut pieces: &[&[T]]) {
    while pieces.len() == 1 || !pieces.is_empty() && !is_wanted(room.len()) {
        let (own, rest) = room.split_at_mut(pieces[0].len());
        own.write_copy_of_slice(pieces[0]);
        room = rest;
        pieces = &pieces[1..];
    }
    if pieces.is_empty() {
        return assert!(room.is_empty());
    }
    let (front, back) = pieces.split_at(pieces.len() / 2);
    let (front_room, back_room) = room.split_at_mut(total_length(front));
    join(|| fill(front_room, front), || fill(back_room, back));
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::base::{Control, Error};

    /// Runs `work` on one worker, beside two that are idle.
    fn with_idle_siblings<T>(work: impl FnOnce() -> T) -> crate::base::Result<T> {
        let team = Team::new(3, 2);
        let is_done = AtomicBool::new(false);
        let help = |number: usize| {
            let member = team.enter(number);
            while !is_done.load(Relaxed) {
                member.idle_during(|_| thread::yield_now()).into_iter().for_each(Half::run);
            }
        };
        thread::scope(|scope| {
            for number in [1, 2] {
                scope.spawn(move || help(number));
            }
            team.enter(0);
            let result = Control::default().guard(|| Ok(work()));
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
    fn pieces_of_any_lengths_are_concatenated_in_order() {
        let numbers = Vec::from_iter(0..200_000);
        let pieces: Vec<&[i32]> = numbers.chunk_by(|left, _| left % 997 % 300 > 1).flat_map(|own| [own, &[]]).collect();
        let wholes = with_idle_siblings(|| {
            run_elsewhere(|| {});
            [0, 1, 2, pieces.len()].map(|count| (concat(&pieces[..count]), pieces[..count].concat()))
        });
        assert!(wholes.unwrap().iter().all(|(whole, expected)| whole == expected));
    }

    #[test]
    fn a_lender_that_fails_waits_for_the_half_that_borrows_from_it() {
        let has_started = AtomicBool::new(false);
        let has_ended = AtomicBool::new(false);
        let outcome = with_idle_siblings(|| {
            let own = thread::current().id();
            let fail_once_started = || {
                thread::sleep(Duration::from_millis(1));
                assert!(!has_started.load(Relaxed));
            };
            let linger_elsewhere = || {
                if thread::current().id() != own {
                    has_started.store(true, Relaxed);
                    thread::sleep(Duration::from_millis(50));
                    has_ended.store(true, Relaxed);
                }
            };
            while catch_unwind(|| join(fail_once_started, linger_elsewhere)).is_ok() {
                has_started.store(false, Relaxed);
                has_ended.store(false, Relaxed);
            }
            has_ended.load(Relaxed)
        });
        assert!(outcome.unwrap());
    }

    #[test]
    fn a_half_that_fails_ends_the_wait_for_it() {
        let error: Error = with_idle_siblings(|| run_elsewhere(|| panic!("in the half"))).unwrap_err();
        assert!(error.to_string().contains("in the half"), "{error}");
    }
}
