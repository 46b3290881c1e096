//! Worker threads, and their messages.
//!
//! All workers run the same code, and must build the same dataflows in the same order. So every
//! decision rests on numbers that they have exchanged with [`Worker::all_gather`].

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use timely::communication::{Allocator, AllocatorBuilder, initialize_from};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::{InputHandle, Scope};

use super::board::{Board, Errands};
use super::bundle::Bundle;
use super::mailbox::{Mailbox, decode, encode};
use super::{Parcel, Partitioner};
use crate::base::control::POLL;
use crate::base::fork::{Member, Team};
use crate::base::{Control, Datum, Error, Result, Tuning};
use crate::rows::{Budget, Cell, Dictionary, Store};

thread_local! {
    /// For operators, which see only the job.
    pub static OWN_INDEX: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    pub static ROWS_PRODUCED: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

/// What the workers of one process share.
pub struct Job {
    pub store: Arc<Store>,
    pub dictionary: Arc<Dictionary>,
    /// The cell of each of the program's constants.
    pub constants: Vec<Cell>,
    pub workers: usize,
    pub processes: usize,
    /// Whether the process has no more workers than cores.
    pub has_enough_cores: bool,
    pub budget: Budget,
    pub partitioner: Arc<Partitioner>,
    /// What each worker of this process has done, once it has finished.
    pub efforts: Arc<Mutex<Vec<Effort>>>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Effort {
    /// Rows that the worker's operators produced.
    pub rows: u64,
    /// Its thread's processor time, without that of long waits.
    pub busy_seconds: f64,
}

impl Job {
    /// The same job, for other rules.
    pub fn with_constants(&self, constants: &[Datum]) -> Self {
        self.with(self.dictionary.cells(constants), Arc::clone(&self.partitioner))
    }

    /// The same job, in which these values are `heavy`.
    pub fn with_heavy_keys(&self, heavy: Vec<Cell>) -> Self {
        self.with(self.constants.clone(), Arc::new(Partitioner::new(self.total_workers(), heavy)))
    }

    /// The same job, for one worker of one process.
    fn solo(&self) -> Self {
        let partitioner = Arc::new(Partitioner::new(1, Vec::new()));
        Self { workers: 1, processes: 1, has_enough_cores: true, ..self.with(self.constants.clone(), partitioner) }
    }

    fn with(&self, constants: Vec<Cell>, partitioner: Arc<Partitioner>) -> Self {
        Self {
            store: Arc::clone(&self.store),
            dictionary: Arc::clone(&self.dictionary),
            constants,
            partitioner,
            efforts: Arc::clone(&self.efforts),
            ..*self
        }
    }

    pub fn total_workers(&self) -> usize {
        self.workers * self.processes
    }

    /// Whether a message from each worker to each other one is worth avoiding, as siblings can.
    pub fn has_many_workers(&self) -> bool {
        self.workers > 1 && self.total_workers() >= self.tuning().many_workers
    }

    pub fn control(&self) -> &Control {
        &self.store.control
    }

    pub fn tuning(&self) -> &Tuning {
        &self.store.tuning
    }
}

pub struct Worker {
    pub job: Arc<Job>,
    timely: timely::worker::Worker,
    /// Keeps the dataflow of the mailboxes from ending.
    _open: InputHandle<u32, CapacityContainerBuilder<Parcel>>,
    messages: Mailbox<Vec<ByteBuf>>,
    bundles: Mailbox<Bundle>,
    /// Nothing leaves for another process until a step ends, so the next must not park.
    has_sent: bool,
    pub(super) board: Arc<Board>,
    member: Rc<Member>,
    /// Those of direct rounds that it has ended.
    pub(super) supersteps: usize,
    pub errands: Errands,
}

/// Starts a thread for each of `builders`, which calls `work`. Failures go to the job's control.
pub fn start_workers(
    job: &Arc<Job>,
    builders: Vec<AllocatorBuilder>,
    work: impl Fn(&mut Worker) -> Result<()> + Send + Sync + 'static,
) {
    let (job, control) = (Arc::clone(job), Arc::clone(&job.store.control));
    if job.processes > 1 {
        control.traffic.expect_workers(job.workers, job.tuning().backlog_bytes.unwrap_or(job.budget.window_bytes));
    }
    let board = Arc::new(Board::new(job.workers));
    let team = Team::new(job.workers, job.tuning().fork_cells);
    let run = move |allocator: Allocator| {
        let guarded = || {
            let member = team.enter(allocator.index() % job.workers);
            let mut worker = Worker::new(Arc::clone(&job), allocator, Arc::clone(&board), member);
            // The worker is dropped after any unwinding, so that a second panic cannot end the process.
            let result = job.control().guard(|| {
                assert!(job.tuning().panic_worker != Some(worker.index()), "the tuning asks for a panic");
                work(&mut worker)
            });
            worker.idle();
            if job.processes > 1 {
                // Dropping it would close timely's links, which stay open until the process ends.
                std::mem::forget(worker);
            }
            result
        };
        drop(job.store.enter(|| job.control().guard(guarded)));
    };
    control.spawn("workers", move || {
        let threads = initialize_from(builders, Box::new(()), run);
        threads
            .map(|threads| drop(threads.join()))
            .map_err(|cause| Error::failed(format!("cannot start a worker: {cause}")))
    });
}

impl Worker {
    fn new(job: Arc<Job>, allocator: Allocator, board: Arc<Board>, member: Rc<Member>) -> Self {
        // A worker with a core of its own has spun before it parks, and one without must not.
        let config = timely::WorkerConfig::default().idle_spin(Duration::ZERO);
        let mut timely = timely::worker::Worker::new(config, allocator, Some(Instant::now()));
        OWN_INDEX.set(timely.index());
        let mut open = InputHandle::new();
        let (messages, bundles) = timely.dataflow(|scope: Scope<'_, u32>| {
            open.to_stream(scope);
            (Mailbox::new(scope), Mailbox::new(scope))
        });
        board.take_seat(timely.index() % job.workers);
        let errands = Errands::new(&board);
        Self { job, timely, _open: open, messages, bundles, has_sent: false, board, member, supersteps: 0, errands }
    }

    /// For worker 0 to use in its own place. It is the only one of its job, and so waits for nobody.
    pub fn solo(&self) -> Self {
        let allocator = Allocator::Thread(Default::default());
        Self::new(Arc::new(self.job.solo()), allocator, Arc::new(Board::new(1)), Rc::clone(&self.member))
    }

    pub fn index(&self) -> usize {
        self.timely.index()
    }

    pub fn local_index(&self) -> usize {
        self.index() % self.job.workers
    }

    /// The number of `worker` within this process, if it is one of its workers.
    pub(super) fn sibling(&self, worker: usize) -> Option<usize> {
        (worker / self.job.workers == self.index() / self.job.workers).then_some(worker % self.job.workers)
    }

    /// The workers of the other processes.
    pub(super) fn remote_workers(&self) -> impl Iterator<Item = usize> + use<> {
        let first = self.index() - self.local_index();
        (0..first).chain(first + self.job.workers..self.job.total_workers())
    }

    /// Those of them that have this one's number within their process.
    pub(super) fn counterparts(&self) -> impl Iterator<Item = usize> + use<> {
        let own = self.index();
        (self.local_index()..self.job.total_workers()).step_by(self.job.workers).filter(move |other| *other != own)
    }

    /// From now on, spreads the rows of the `heavy` values. Earlier indexes must move before they are joined.
    pub fn set_heavy_keys(&mut self, mut heavy: Vec<Cell>) {
        heavy.sort_unstable();
        heavy.dedup();
        if heavy != self.job.partitioner.heavy_values() {
            self.job = Arc::new(self.job.with_heavy_keys(heavy));
        }
    }

    pub fn record_effort(&self) {
        let busy_seconds = self.member.busy_time().as_secs_f64();
        self.job.efforts.lock()[self.local_index()] = Effort { rows: ROWS_PRODUCED.get(), busy_seconds };
    }

    pub fn dataflow<R>(&mut self, build: impl FnOnce(Scope<'_, u32>) -> R) -> R {
        self.timely.dataflow(build)
    }

    /// Builds a dataflow, and runs it to its end.
    pub fn run_dataflow<R>(&mut self, build: impl FnOnce(Scope<'_, u32>) -> R) -> R {
        let number = self.timely.next_dataflow_index();
        let timely = self.timely.clone();
        let result = self.timely.dataflow(build);
        self.step_while(|| timely.installed_dataflows().contains(&number));
        result
    }

    pub fn step(&mut self) {
        self.prepare_step();
        self.step_now();
        self.collect();
    }

    /// Waits a while for something to do, if there is nothing.
    fn step_or_park(&mut self) {
        if self.prepare_step() {
            self.step_now();
        } else if self.job.has_enough_cores {
            self.wait_with_core();
        } else {
            self.wait_without_core();
        }
        self.collect();
    }

    /// Whether there is work. What ran in the last step counts until the next, which then tells whether any is left.
    fn prepare_step(&mut self) -> bool {
        self.job.control().check();
        self.job.control().traffic.stepping(self.local_index());
        std::mem::take(&mut self.has_sent) || self.timely.activations().borrow().empty_for().is_some()
    }

    fn step_now(&mut self) {
        self.end_wait();
        self.timely.step();
    }

    fn wait_with_core(&mut self) {
        if let Some(half) = self.member.idle_during(|longest| _ = self.timely.step_or_park(Some(longest))) {
            self.idle();
            half.run();
        }
    }

    fn wait_without_core(&mut self) {
        self.board.shelf.leave_scratch();
        // Messages then gather, where each would have woken this thread.
        std::thread::yield_now();
        self.timely.step_or_park(Some(POLL));
    }

    /// For work that turns up during a wait, and that no step knows of.
    pub(super) fn end_wait(&self) {
        self.member.end_wait();
    }

    fn collect(&mut self) {
        self.messages.collect();
        self.bundles.collect();
    }

    /// Must come before any wait that does not step, so that the worker's siblings still get their rows.
    pub fn idle(&self) {
        self.job.control().traffic.idle(self.local_index());
    }

    pub fn step_while(&mut self, mut is_waiting: impl FnMut() -> bool) {
        self.receive(|_| (!is_waiting()).then_some(()));
    }

    /// Steps until `next` gives something.
    pub(super) fn receive<T>(&mut self, mut next: impl FnMut(&mut Self) -> Option<T>) -> T {
        loop {
            if let Some(arrived) = next(self) {
                self.end_wait();
                return arrived;
            }
            self.step_or_park();
        }
    }

    /// Whether the network has no room for more rows. If so, this worker is woken once it has.
    pub(super) fn is_held_back(&self) -> bool {
        self.job.control().traffic.holds_rows(|| {
            let thread = std::thread::current();
            move || thread.unpark()
        })
    }

    pub(super) fn send(&mut self, value: &impl Serialize, targets: impl IntoIterator<Item = usize>) {
        let bytes = encode(value);
        for target in targets {
            self.messages.send(target, vec![bytes.clone()]);
            self.has_sent = true;
        }
    }

    pub(super) fn send_rows(&mut self, target: usize, bundle: Bundle) {
        self.bundles.send(target, bundle);
        self.has_sent = true;
    }

    /// Lets what has been sent leave.
    pub(super) fn dispatch(&mut self) {
        if self.has_sent {
            self.step();
        }
    }

    pub(super) fn message_from<T: DeserializeOwned>(&mut self, source: usize) -> T {
        decode(&self.receive(|worker| worker.messages.next_from(source))[0])
    }

    pub(super) fn try_rows_from(&mut self, source: usize) -> Option<Bundle> {
        self.bundles.next_from(source)
    }

    /// The same, unless `source` is already in the next superstep.
    pub(super) fn try_rows_of_superstep_from(&mut self, source: usize) -> Option<Bundle> {
        self.bundles.next_from_if(source, |bundle| bundle.superstep == self.supersteps)
    }
}
