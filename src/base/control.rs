//! What the threads of one run share: its first failure, its warnings and its progress.
//!
//! Dataflow operators cannot return errors, and a worker that simply stops leaves its siblings
//! waiting. So a failing thread records its error here and unwinds, and every other thread
//! unwinds at its next [`Control::check`].

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use super::findings::{Division, Findings, Topic};
use super::traffic::Traffic;
use super::{Diagnostic, Error, Result};

/// How long a waiting thread goes without looking for a failure.
pub const POLL: Duration = Duration::from_millis(20);
/// The same for a wait that lasts the whole run. Each look takes a core from a worker.
pub const SLOW_POLL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Control {
    failure: OnceLock<Error>,
    /// Set once the result is certain; later failures are moot.
    settled: AtomicBool,
    /// Held during work that a failure must not cut short.
    shield: Mutex<()>,
    findings: Mutex<Findings>,
    activity: Mutex<String>,
    pub facts_loaded: AtomicU64,
    pub round: AtomicU64,
    pub traffic: Traffic,
}

/// The payload of an unwinding whose cause is already recorded.
struct Stopped;

impl Control {
    /// Records `error`, unless the run has already failed.
    pub fn fail(&self, error: Error) {
        let _shield = self.shield.lock();
        if !self.settled.load(Relaxed) {
            self.failure.get_or_init(|| error);
        }
    }

    /// Does `work` whole or not at all: other threads' failures wait for it.
    pub fn shielded<T>(&self, work: impl FnOnce() -> T) -> T {
        let _shield = self.shield.lock();
        self.check();
        work()
    }

    pub fn settle(&self) {
        self.settled.store(true, Relaxed);
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// Records `error` and unwinds to the nearest [`Control::guard`].
    pub fn abort(&self, error: Error) -> ! {
        self.failure.get_or_init(|| error);
        panic::resume_unwind(Box::new(Stopped))
    }

    /// Unwinds to the nearest [`Control::guard`] if the run has failed.
    #[inline]
    pub fn check(&self) {
        if self.failure.get().is_some() && !thread::panicking() {
            panic::resume_unwind(Box::new(Stopped))
        }
    }

    /// Runs `work`. If it fails, aborts or panics, so does the run, whose first error is returned.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let error = match panic::catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(result)) => return Ok(result),
            Ok(Err(error)) => error,
            Err(payload) => Error::failed(format!("a worker panicked: {}", panic_message(&*payload))),
        };
        Err(self.failure.get_or_init(|| error).clone())
    }

    /// Runs `work` on a thread of its own, under [`Control::guard`].
    pub fn spawn(self: &Arc<Self>, name: &str, work: impl FnOnce() -> Result<()> + Send + 'static) {
        let control = Arc::clone(self);
        let thread = thread::Builder::new().name(name.to_owned()).stack_size(16 << 20);
        if let Err(cause) = thread.spawn(move || control.guard(work)) {
            self.fail(Error::failed(format!("cannot start a thread: {cause}")));
        }
    }

    /// Waits for a message, and unwinds if the run fails first.
    pub fn receive<T>(&self, messages: &Receiver<T>) -> T {
        loop {
            self.check();
            match messages.recv_timeout(SLOW_POLL) {
                Ok(message) => return message,
                Err(RecvTimeoutError::Timeout) => {}
                // The sender is unwinding, and is about to record why.
                Err(RecvTimeoutError::Disconnected) => thread::sleep(Duration::from_millis(1)),
            }
        }
    }

    pub fn warn(&self, warning: Diagnostic) {
        self.findings.lock().add(None, warning);
    }

    /// Keeps only the first warning on each topic.
    pub fn warn_once(&self, topic: Topic, warning: Diagnostic) {
        self.findings.lock().add(Some(topic), warning);
    }

    pub fn observe(&self, division: Topic, outcome: Division) {
        self.findings.lock().observe(division, outcome);
    }

    pub fn findings(&self) -> Findings {
        self.findings.lock().clone()
    }

    pub fn merge(&self, findings: Findings) {
        self.findings.lock().merge(findings);
    }

    /// The warnings and notes so far, without the first `skipped`.
    pub fn warnings(&self, skipped: usize) -> Vec<Diagnostic> {
        self.findings.lock().warnings().skip(skipped).cloned().collect()
    }

    /// Says what the run is doing, in words that follow "while".
    pub fn set_activity(&self, activity: String) {
        *self.activity.lock() = activity;
    }

    pub fn activity(&self) -> String {
        self.activity.lock().clone()
    }
}

fn panic_message(payload: &(dyn Any + Send)) -> &str {
    let owned = payload.downcast_ref::<String>().map(String::as_str);
    let message = owned.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
    message.lines().next().unwrap_or_default()
}
