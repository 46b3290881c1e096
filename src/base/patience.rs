//! How long a waiting worker keeps its core.
//!
//! Waking a thread takes longer than most waits last. In a virtual machine it costs more still: the host tends to wake
//! a core beside the one that called it, as two threads of one physical core, and then leaves both there.
//!
//! So a worker spins through short waits, and through longer ones for as long as its work has earned. One that has
//! little to do, or whose core another thread wants, soon sleeps.

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// Every wait spins this long.
const SHORT_WAIT: Duration = Duration::from_micros(200);
/// Work earns one part in this many of its time.
const WORK_PER_SPIN: u32 = 2;
const MOST_CREDIT: Duration = Duration::from_millis(50);
/// A spin ends once other threads have had the core for this long.
const MOST_YIELDED: Duration = Duration::from_millis(1);

/// One thread's.
#[derive(Default)]
pub struct Patience {
    wait: Wait,
    /// The processor time that long waits may still take.
    credit: Duration,
    /// The thread's processor time when `credit` was last counted.
    counted: Duration,
    /// What long waits have taken of it.
    spun: Duration,
}

#[derive(Clone, Copy, Default)]
enum Wait {
    #[default]
    None,
    Short {
        since: Instant,
    },
    /// The thread would be at `due` if it had the core to itself.
    Long {
        due: Instant,
    },
    Asleep,
}

impl Patience {
    /// Whether the thread should yield and look again, and not sleep. It waits until [`end_wait`](Self::end_wait).
    pub fn lasts(&mut self) -> bool {
        self.lasts_at(Instant::now(), processor_time)
    }

    pub fn end_wait(&mut self) {
        self.wait = Wait::None;
    }

    /// The thread's processor time, without that of long waits.
    pub fn busy_time(&self) -> Duration {
        processor_time() - self.spun
    }

    /// Short waits are many, so they do not read the `processor_time`, which takes a system call.
    fn lasts_at(&mut self, now: Instant, processor_time: impl FnOnce() -> Duration) -> bool {
        self.wait = match self.wait {
            Wait::None => Wait::Short { since: now },
            Wait::Short { since } if now - since >= SHORT_WAIT => {
                let worked = self.count(processor_time());
                self.credit = MOST_CREDIT.min(self.credit + worked / WORK_PER_SPIN);
                Wait::Long { due: now }
            }
            Wait::Long { due } => {
                let spun = self.count(processor_time());
                self.spun += spun;
                self.credit = self.credit.saturating_sub(spun);
                let due = due + spun;
                if self.credit.is_zero() || now - due > MOST_YIELDED { Wait::Asleep } else { Wait::Long { due } }
            }
            unchanged => unchanged,
        };
        !matches!(self.wait, Wait::Asleep)
    }

    /// The processor time since it was last counted.
    fn count(&mut self, processor_time: Duration) -> Duration {
        processor_time - std::mem::replace(&mut self.counted, processor_time)
    }
}

fn processor_time() -> Duration {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).expect("processor time is not negative")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A thread with clocks of its own.
    struct Thread {
        patience: Patience,
        now: Instant,
        used: Duration,
    }

    impl Thread {
        fn new() -> Self {
            Self { patience: Patience::default(), now: Instant::now(), used: Duration::ZERO }
        }

        /// Works, and gives the whole milliseconds that it then waits awake, with one part in `sharers` of a core.
        fn spin_after(&mut self, milliseconds: u64, sharers: u32) -> u128 {
            const STEP: Duration = Duration::from_micros(10);
            self.patience.end_wait();
            self.now += Duration::from_millis(milliseconds);
            self.used += Duration::from_millis(milliseconds);
            let start = self.now;
            while self.patience.lasts_at(self.now, || self.used) {
                self.now += STEP * sharers;
                self.used += STEP;
            }
            assert!(!self.patience.lasts_at(self.now, || self.used));
            (self.now - start).as_millis()
        }
    }

    #[test]
    fn a_thread_spins_for_what_its_work_has_earned() {
        let mut thread = Thread::new();
        assert_eq!([0, 20, 0, 6, 9000, 0].map(|worked| thread.spin_after(worked, 1)), [0, 10, 0, 3, 50, 0]);
        assert_eq!(thread.patience.spun.as_millis(), 63);
    }

    #[test]
    fn a_thread_that_shares_its_core_soon_sleeps_and_keeps_its_credit() {
        let mut thread = Thread::new();
        assert_eq!(thread.spin_after(9000, 2), 2);
        assert_eq!(thread.spin_after(0, 1), 49);
    }
}
