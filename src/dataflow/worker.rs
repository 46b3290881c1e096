//! Worker threads, and how they agree between dataflows.
//!
//! All workers run the same code, and must build the same dataflows in the same order. So every
//! decision rests on numbers that they have exchanged with [`Worker::all_gather`].

use std::any::Any;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use timely::communication::{Allocator, AllocatorBuilder, initialize_from};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::{InputHandle, Scope};

use super::mailbox::Mailbox;
use super::{Parcel, Partitioner};
use crate::base::control::POLL;
use crate::base::{Control, Datum, Error, Result, Tuning};
use crate::rows::sort::Duplicates;
use crate::rows::{Budget, Cell, Dictionary, Run, Sorter, Store};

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
    pub budget: Budget,
    pub partitioner: Arc<Partitioner>,
    /// What each worker of this process has done, once it has finished.
    pub efforts: Mutex<Vec<Effort>>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Effort {
    /// Rows that the worker's operators produced.
    pub rows: u64,
    /// Its thread's processor time.
    pub busy_seconds: f64,
}

impl Job {
    /// The same job, for other rules.
    pub fn with_constants(&self, constants: &[Datum]) -> Self {
        let constants = self.dictionary.cells(constants);
        Self {
            store: Arc::clone(&self.store),
            dictionary: Arc::clone(&self.dictionary),
            constants,
            partitioner: Arc::clone(&self.partitioner),
            efforts: Mutex::new(self.efforts.lock().clone()),
            ..*self
        }
    }

    pub fn total_workers(&self) -> usize {
        self.workers * self.processes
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
    parcels: Mailbox<Parcel>,
    /// Nothing leaves for another process until a step ends, so the next must not park.
    has_sent: bool,
    /// Whether there are more workers than cores.
    shares_core: bool,
    board: Arc<Board>,
}

/// For each worker of a process, what each of them has left for it.
type Board = Vec<Mutex<Vec<VecDeque<Box<dyn Any + Send>>>>>;

/// Starts a thread for each of `builders`, which calls `work`. Failures go to the job's control.
pub fn start_workers(
    job: &Arc<Job>,
    builders: Vec<AllocatorBuilder>,
    work: impl Fn(&mut Worker) -> Result<()> + Send + Sync + 'static,
) {
    let shares_core = job.workers > std::thread::available_parallelism().map_or(1, usize::from);
    // Waking a parked thread costs more than a thin round, but spinning needs a core to itself.
    let spin = Duration::from_micros(if job.processes == 1 && !shares_core { 200 } else { 0 });
    let (job, control) = (Arc::clone(job), Arc::clone(&job.store.control));
    if job.processes > 1 {
        control.traffic.expect_workers(job.workers, job.tuning().backlog_bytes.unwrap_or(job.budget.window_bytes));
    }
    let inbox = |_| Mutex::new((0..job.workers).map(|_| VecDeque::new()).collect());
    let board: Arc<Board> = Arc::new((0..job.workers).map(inbox).collect());
    let run = move |allocator: Allocator| {
        let config = timely::WorkerConfig::default().idle_spin(spin);
        let timely = timely::worker::Worker::new(config, allocator, Some(std::time::Instant::now()));
        let guarded = || {
            let mut worker = Worker::new(Arc::clone(&job), timely, Arc::clone(&board), shares_core);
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
    fn new(job: Arc<Job>, mut timely: timely::worker::Worker, board: Arc<Board>, shares_core: bool) -> Self {
        OWN_INDEX.set(timely.index());
        let mut open = InputHandle::new();
        let (messages, parcels) = timely.dataflow(|scope: Scope<'_, u32>| {
            open.to_stream(scope);
            (Mailbox::new(scope), Mailbox::new(scope))
        });
        Self { job, timely, _open: open, messages, parcels, has_sent: false, shares_core, board }
    }

    pub fn index(&self) -> usize {
        self.timely.index()
    }

    pub fn local_index(&self) -> usize {
        self.index() % self.job.workers
    }

    pub fn record_effort(&self) {
        let time = clock_gettime(ClockId::ThreadCPUTime);
        let busy_seconds = time.tv_sec as f64 + time.tv_nsec as f64 / 1e9;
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
        self.step_or_park(Duration::ZERO);
    }

    fn step_or_park(&mut self, longest: Duration) {
        self.job.control().check();
        self.job.control().traffic.stepping(self.local_index());
        let longest = if std::mem::take(&mut self.has_sent) { Duration::ZERO } else { longest };
        if self.shares_core && !longest.is_zero() && self.timely.activations().borrow().empty_for().is_none() {
            // Messages then gather, where each would have woken this thread.
            std::thread::yield_now();
        }
        self.timely.step_or_park(Some(longest));
        self.messages.collect();
        self.parcels.collect();
    }

    /// Must come before any wait that does not step, so that the worker's siblings still get their rows.
    pub fn idle(&self) {
        self.job.control().traffic.idle(self.local_index());
    }

    pub fn step_while(&mut self, mut is_waiting: impl FnMut() -> bool) {
        while is_waiting() {
            self.step_or_park(POLL);
        }
    }

    fn receive<T>(&mut self, mut next: impl FnMut(&mut Self) -> Option<T>) -> T {
        loop {
            if let Some(arrived) = next(self) {
                return arrived;
            }
            self.step_or_park(POLL);
        }
    }

    /// Every worker's `value`, in the order of the workers.
    pub fn all_gather<T: Serialize + DeserializeOwned>(&mut self, value: T) -> Vec<T> {
        let workers = self.job.total_workers();
        if workers == 1 {
            return vec![value];
        }
        self.send(&value, 0..workers);
        (0..workers).map(|source| self.message_from(source)).collect()
    }

    /// Every worker's `value`, merged in their order. Among many workers, worker 0 does that for all.
    pub fn all_reduce<T: Serialize + DeserializeOwned>(&mut self, value: T, merge: impl Fn(T, T) -> T) -> T {
        /// Up to this many, a second round trip costs more than each reading what all have sent.
        const FEW_WORKERS: usize = 2;
        let workers = self.job.total_workers();
        if workers <= FEW_WORKERS {
            return self.all_gather(value).into_iter().reduce(merge).expect("there is a worker");
        }
        if self.index() > 0 {
            self.send(&value, 0..1);
            return self.message_from(0);
        }
        let merged = (1..workers).fold(value, |merged, source| merge(merged, self.message_from(source)));
        self.send(&merged, 1..workers);
        self.step();
        merged
    }

    fn send<T: Serialize>(&mut self, value: &T, targets: Range<usize>) {
        let bytes = ByteBuf::from(bincode::serialize(value).expect("plain data serialises"));
        for target in targets {
            self.messages.send(target, vec![bytes.clone()]);
        }
        self.has_sent = true;
    }

    fn send_rows(&mut self, target: usize, run: Run) {
        self.parcels.send(target, Parcel::local(run));
        self.has_sent = true;
    }

    fn message_from<T: DeserializeOwned>(&mut self, source: usize) -> T {
        let message = self.receive(|worker| worker.messages.next_from(source));
        bincode::deserialize(&message[0]).expect("peers are the same build")
    }

    fn rows_from(&mut self, source: usize) -> Run {
        self.receive(|worker| worker.parcels.next_from(source)).run
    }

    /// The `value` of each worker of this process, in order. Nothing is encoded.
    pub fn share_locally<T: Clone + Send + 'static>(&mut self, value: T) -> Vec<T> {
        let own = self.local_index();
        for inbox in self.board.iter() {
            inbox.lock()[own].push_back(Box::new(value.clone()));
        }
        if self.job.workers > 1 {
            self.all_gather(());
        }
        let next = |queue: &mut VecDeque<Box<dyn Any + Send>>| queue.pop_front()?.downcast().ok();
        self.board[own].lock().iter_mut().map(|queue| *next(queue).expect("all workers share the same")).collect()
    }

    /// Worker 0's `value`.
    pub fn broadcast<T: Serialize + DeserializeOwned>(&mut self, value: Option<T>) -> T {
        if self.index() > 0 {
            return self.message_from(0);
        }
        let value = value.expect("worker 0 has a value");
        self.send(&value, 1..self.job.total_workers());
        self.step();
        value
    }

    /// The sums over all workers of each of `counts`.
    pub fn sum(&mut self, counts: Vec<usize>) -> Vec<usize> {
        let add = |total: Vec<usize>, counts: Vec<usize>| {
            total.iter().zip(counts).map(|(total, count)| total + count).collect()
        };
        self.all_gather(counts).into_iter().reduce(add).unwrap_or_default()
    }

    /// Sends each sorted parcel to its target at once, with no back-pressure. For each number below `count`, returns
    /// the union of the parcels that came here with it.
    pub fn exchange(&mut self, parcels: Vec<(usize, Parcel)>, count: usize) -> Vec<Run> {
        let own = self.index();
        let mut arrived: Vec<Sorter> = (0..count).map(|_| Sorter::new(Duplicates::Remove)).collect();
        let mut announced = vec![Vec::new(); self.job.total_workers()];
        for (number, Parcel { target, run, .. }) in parcels {
            if target == own {
                arrived[number].push(run);
            } else {
                announced[target].push(number);
                self.send_rows(target, run);
            }
        }
        for (target, numbers) in announced.iter().enumerate() {
            self.send(numbers, target..target + 1);
        }
        for source in 0..announced.len() {
            for number in self.message_from::<Vec<usize>>(source) {
                arrived[number].push(self.rows_from(source));
            }
        }
        arrived.into_iter().map(|mut sorter| sorter.take()).collect()
    }

    /// Brings each worker's `runs` to worker 0, which gets a list for each run, by worker.
    /// The others get empty lists. Within a process no row is copied.
    pub fn gather(&mut self, runs: Vec<Run>) -> Vec<Vec<Run>> {
        let pages = self.all_gather(runs.iter().map(|run| run.pages().len()).collect::<Vec<usize>>());
        if self.index() > 0 {
            let lists = vec![Vec::new(); runs.len()];
            for page in runs.into_iter().flat_map(Run::into_pages) {
                self.send_rows(0, Run::from_pages(vec![page]));
                let job = Arc::clone(&self.job);
                let waker = || {
                    let thread = std::thread::current();
                    move || thread.unpark()
                };
                self.step_while(|| job.control().traffic.holds_rows(waker));
            }
            self.step();
            return lists;
        }
        let mut lists: Vec<Vec<Run>> = runs.into_iter().map(|run| vec![run]).collect();
        for (source, counts) in pages.into_iter().enumerate().skip(1) {
            for (list, count) in lists.iter_mut().zip(counts) {
                list.push(Run::concat((0..count).map(|_| self.rows_from(source))));
            }
        }
        lists
    }
}
