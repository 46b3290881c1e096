//! One run on one process: the pipeline from facts to a model.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use parking_lot::Mutex;
use timely::communication::AllocatorBuilder;

use super::balance::{count_facts, heavy_keys};
use super::{Model, Options};
use crate::analysis::ir::PredicateId;
use crate::analysis::link::{Wanted, undefined_predicates};
use crate::analysis::{Checked, Linked, Selection};
use crate::base::diagnostic::refuse;
use crate::base::{Control, Diagnostic, Error, Fact, Result, Severity, Signature, Truth, Tuning};
use crate::checkpoint::{Checkpoints, Folder, Saver, Settings, Start};
use crate::cluster::{self, Membership, Peers};
use crate::dataflow::{Effort, Job, Partitioner, Worker, start_workers};
use crate::engine::batch::{self, Bags, Extension};
use crate::engine::{ComponentReport, History, Journal};
use crate::explain::{Cutoff, Explanation, explain};
use crate::input::{Facts, Loaded, Loader, data_files};
use crate::plan::{Schedule, describe};
use crate::rewrite::Circumstances;
use crate::rows::Decoder;
use crate::rows::{Budget, Cell, Dictionary, Holder, Limits, Reservation, Run, Store, default_limit};

/// Timely keeps a channel for each pair of workers.
const MAX_WORKERS: usize = 512;

pub struct Session {
    pub options: Options,
    pub decoder: Decoder,
    pub peers: Arc<Peers>,
    /// Whether each process of a cluster reads all the files that it has.
    pub local_inputs: bool,
    pub checkpoint: Option<Settings>,
    pub program_memory: Reservation,
    budget: Budget,
    builders: Mutex<Vec<AllocatorBuilder>>,
    /// Ends the thread that watches the limits.
    finished: Arc<AtomicBool>,
}

/// A program with its facts loaded.
pub struct Prepared {
    pub linked: Linked,
    pub schedule: Arc<Schedule>,
    pub job: Arc<Job>,
    pub supplied: BTreeSet<(Signature, Truth)>,
    checkpoints: Option<(Arc<Checkpoints>, Arc<Start>)>,
    /// For each local worker.
    bags: Vec<Mutex<Bags>>,
}

/// Where a process stands among those of its run, and what shares its memory.
#[derive(Clone, Copy)]
pub struct Seat {
    pub process: usize,
    pub processes: usize,
    /// The processes on this host, this one included.
    pub neighbours: usize,
    /// Resident bytes that belong to a host program, not to the run.
    pub baseline: usize,
}

impl Seat {
    /// The command, on one process.
    pub const ALONE: Self = Self { process: 0, processes: 1, neighbours: 1, baseline: 0 };

    /// A run inside another program.
    pub fn guest() -> Self {
        Self { baseline: Limits::host_memory(), ..Self::ALONE }
    }
}

impl Session {
    /// The limits hold from here on. With several processes, [`Session::join`] must follow.
    pub fn start(options: &Options, control: &Arc<Control>, seat: Seat) -> Result<Self> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKERS);
        let workers = options.workers.unwrap_or_else(cores);
        if !(1..=MAX_WORKERS).contains(&workers) {
            return Err(Error::usage(format!("the number of workers must be from 1 to {MAX_WORKERS}")));
        }
        let tuning = options.tuning.as_deref().map_or(Ok(Tuning::default()), Tuning::parse)?;
        let limits = Limits {
            memory: options
                .memory_limit
                .unwrap_or_else(|| default_limit(seat.neighbours, workers + 4 * seat.processes)),
            timeout: options.timeout,
            interrupt: options.interrupt.clone(),
            baseline: seat.baseline,
        };
        let spill_directory = options.spill_directory.clone().unwrap_or_else(default_spill_directory);
        let store = Store::new(Arc::clone(control), tuning, limits.page_budget(), spill_directory);
        let dictionary = Arc::new(Dictionary::new(&store, seat.process, seat.processes));
        let session = Self {
            options: options.clone(),
            decoder: Decoder { store: Arc::clone(&store), dictionary, threads: workers },
            peers: Peers::alone(control),
            local_inputs: false,
            checkpoint: None,
            program_memory: store.reserve(Holder::Program, 0),
            budget: limits.budget(workers),
            builders: Mutex::new(if seat.processes == 1 { local_workers(workers)? } else { Vec::new() }),
            finished: Arc::default(),
        };
        limits.watch(&store, Arc::clone(&session.finished));
        Ok(session)
    }

    /// Waits for the peers, and compares `terms` with theirs.
    pub fn join(&mut self, membership: Membership, terms: Vec<(String, String)>) -> Result<()> {
        if membership.hosts.len() > 1 {
            let Decoder { store, dictionary, threads } = &self.decoder;
            (self.peers, *self.builders.get_mut()) = cluster::join(membership, terms, *threads, store, dictionary)?;
        }
        Ok(())
    }

    pub fn control(&self) -> &Arc<Control> {
        &self.decoder.store.control
    }

    /// Runs `work`, so that however it fails, the result is the run's first error.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.decoder.guard(work)
    }

    /// Shares the warnings so far among the processes. In a strict run they are then errors.
    pub fn check_warnings(&self) -> Result<()> {
        let control = self.control();
        for findings in self.peers.all_gather(control.findings()) {
            control.merge(findings);
        }
        let warnings = control
            .warnings(0)
            .into_iter()
            .filter(|warning| self.options.strict && warning.severity == Severity::Warning);
        refuse(warnings.map(Diagnostic::into_error).collect())
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.control().warnings(0)
    }

    /// Loads the facts, and schedules what the selected predicates depend on.
    pub fn prepare(
        &self,
        program: &Checked,
        facts: &Facts,
        selection: &Selection,
        purpose: Purpose<'_>,
    ) -> Result<Prepared> {
        let Decoder { store, threads, .. } = &self.decoder;
        for warning in program.warnings.iter().chain(&selection.warnings) {
            store.control.warn(warning.clone());
        }
        let wanted = &selection.wanted(program);
        let checkpoints = self.open_checkpoints(program, wanted, facts)?;
        let resumed = checkpoints.as_ref().and_then(Checkpoints::start);
        let loaded = match resumed {
            Some(start) => Loaded { bags: vec![BTreeMap::new(); *threads], supplied: start.supplied.clone() },
            None => self.load(program, wanted, facts)?,
        };
        let linked = Linked::new(program, selection, &loaded.supplied, purpose == Purpose::Live)?;
        // Where facts may still come, only a name that looks like a slip is worth a warning.
        for warning in
            undefined_predicates(program, &linked, selection, &loaded.supplied, purpose != Purpose::Live).into_iter()
        {
            store.control.warn(warning);
        }
        self.check_warnings()?;

        let by_predicate = |mut runs: BTreeMap<_, Run>| -> Bags {
            linked.inputs.iter().map(|(kind, id)| (*id, runs.remove(kind).unwrap_or_default())).collect()
        };
        let bags: Vec<Bags> = loaded.bags.into_iter().map(by_predicate).collect();
        let sizes = resumed.map_or_else(|| count_facts(&bags, &self.peers), |start| start.sizes.clone());
        let explained = if let Purpose::Explaining(atom) = purpose { Some(atom) } else { None };
        let run = Circumstances { sizes: &sizes, explained, tuning: &store.tuning };
        let schedule = Arc::new(Schedule::new(&linked, self.options.strategy, &run));
        let constants = self.decoder.dictionary.cells(&schedule.rules.constants);
        let heavy = match resumed {
            Some(start) => start.heavy.clone(),
            None => heavy_keys(&bags, &sizes, &schedule.rules, &constants, &store.tuning, &self.peers),
        };
        let start = Start { supplied: loaded.supplied.clone(), sizes, heavy: heavy.clone() };
        Ok(Prepared {
            job: Arc::new(self.job(constants, heavy)),
            checkpoints: checkpoints.map(|checkpoints| (Arc::new(checkpoints), Arc::new(start))),
            bags: bags.into_iter().map(Mutex::new).collect(),
            linked,
            schedule,
            supplied: loaded.supplied,
        })
    }

    fn load(&self, program: &Checked, wanted: &Wanted, facts: &Facts) -> Result<Loaded> {
        let Decoder { store, dictionary, threads } = &self.decoder;
        let Self { options, peers, local_inputs, .. } = self;
        let options = &options.reading;
        Loader { program, wanted, options, local_inputs: *local_inputs, threads: *threads, peers, store, dictionary }
            .load(facts)
    }

    fn open_checkpoints(&self, program: &Checked, wanted: &Wanted, facts: &Facts) -> Result<Option<Checkpoints>> {
        let Some(settings) = &self.checkpoint else { return Ok(None) };
        let inputs = data_files(program, wanted, facts, self.control())?;
        Checkpoints::open(settings, &inputs, self.local_inputs, &self.decoder, &self.peers)
    }

    /// For when the results are out.
    pub fn remove_checkpoint(&self) {
        if let Some(settings) = &self.checkpoint {
            Folder::within(&settings.directory).remove();
        }
    }

    fn job(&self, constants: Vec<Cell>, heavy: Vec<Cell>) -> Job {
        let Decoder { store, dictionary, threads } = self.decoder.clone();
        // Plans rest on it, so it must be the same everywhere.
        let replica_cells = self.peers.all_gather(self.budget.replica_cells).into_iter().min().unwrap_or(0);
        Job {
            store,
            dictionary,
            constants,
            workers: threads,
            processes: self.peers.count(),
            budget: Budget { replica_cells, ..self.budget },
            partitioner: Arc::new(Partitioner::new(threads * self.peers.count(), heavy)),
            efforts: Mutex::new(vec![Effort::default(); threads]),
        }
    }

    /// Starts the workers, each with its share of the facts.
    pub fn spawn(
        &self,
        prepared: &mut Prepared,
        work: impl Fn(&mut Worker, Bags) -> Result<()> + Send + Sync + 'static,
    ) {
        let bags = std::mem::take(&mut prepared.bags);
        start_workers(&prepared.job, std::mem::take(&mut self.builders.lock()), move |worker| {
            let own = std::mem::take(&mut *bags[worker.local_index()].lock());
            work(worker, own)
        });
    }

    /// Runs the workers to their end, and returns their results in order.
    fn run<T: Send + 'static>(
        &self,
        prepared: &mut Prepared,
        work: impl Fn(&mut Worker, Bags) -> Result<T> + Send + Sync + 'static,
    ) -> Vec<T> {
        let (sender, results) = mpsc::channel();
        self.spawn(prepared, move |worker, bags| {
            work(worker, bags).map(|result| drop(sender.send((worker.index(), result))))
        });
        let results: BTreeMap<usize, T> = (0..prepared.job.workers).map(|_| self.control().receive(&results)).collect();
        results.into_values().collect()
    }

    /// This process's share of the `kept` predicates. With `gathers`, process 0 gets all of them.
    fn evaluate(
        &self,
        prepared: &mut Prepared,
        kept: Vec<PredicateId>,
        gathers: bool,
    ) -> Result<(Vec<Extension>, Vec<ComponentReport>)> {
        let schedule = Arc::clone(&prepared.schedule);
        let checkpoints = prepared.checkpoints.clone();
        let results = self.run(prepared, move |worker, bags| {
            let saver = checkpoints.clone().map(|(checkpoints, start)| Saver::new(worker, checkpoints, start));
            let (mut extensions, reports) = batch::evaluate(worker, &schedule, bags, &kept, None, Journal::new(saver))?;
            if gathers && worker.job.processes > 1 {
                let mut gathered = worker.gather(extensions.iter().flatten().flatten().cloned().collect()).into_iter();
                for runs in extensions.iter_mut().flatten() {
                    *runs = gathered.by_ref().take(runs.len()).flatten().collect();
                }
            }
            worker.record_effort();
            Ok((extensions, reports))
        });
        let (shares, mut reports): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        self.check_warnings().map(|()| (batch::combine(shares), reports.swap_remove(0)))
    }

    pub fn solve(&self, program: &Checked, facts: &Facts, selection: &Selection, gathers: bool) -> Result<Model> {
        let start = Instant::now();
        let mut prepared = self.prepare(program, facts, selection, Purpose::Batch)?;
        let (loading, (signatures, kept)): (_, (Vec<_>, _)) =
            (start.elapsed(), prepared.linked.shown.clone().into_iter().unzip());
        let (extensions, components) = self.evaluate(&mut prepared, kept, gathers)?;
        let shown = signatures.into_iter().zip(extensions).collect();
        let reasoning = start.elapsed() - loading;
        let efforts = prepared.job.efforts.lock().clone();
        let is_resumed = prepared.checkpoints.is_some_and(|(checkpoints, _)| checkpoints.start().is_some());
        Ok(Model {
            is_resumed,
            components,
            efforts,
            loading,
            reasoning,
            ..Model::of(shown, self.decoder.clone(), self.warnings())
        })
    }

    pub fn explain(&self, program: &Checked, facts: &Facts, atom: &Fact, cutoff: Cutoff) -> Result<Explanation> {
        if !atom.is_valid() {
            return Err(atom.invalid());
        }
        let selection = Selection::explaining(atom);
        let mut prepared = self.prepare(program, facts, &selection, Purpose::Explaining(atom))?;
        let mut kept: Vec<PredicateId> = prepared.linked.relevant.iter().copied().collect();
        kept.sort_unstable();
        let schedule = Arc::clone(&prepared.schedule);
        let wanted = kept.clone();
        let results = self.run(&mut prepared, move |worker, bags| {
            let mut history = History::default();
            let (share, _) = batch::evaluate(worker, &schedule, bags, &wanted, Some(&mut history), Journal::default())?;
            Ok((share, history))
        });
        self.check_warnings()?;
        let (shares, histories): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        let history = histories.into_iter().reduce(History::merge).unwrap_or_default();
        self.control().set_activity(format!("explaining {atom}"));
        let model = kept.into_iter().zip(batch::combine(shares)).collect();
        let predicate = prepared.linked.shown[&atom.signature()];
        let row = self.decoder.dictionary.row(atom);
        Ok(explain(&prepared.linked.rules, &prepared.job, model, history, predicate, &row, cutoff))
    }

    /// The plan of each component, from the sizes of the facts.
    pub fn describe(&self, mut prepared: Prepared) -> String {
        let schedule = Arc::clone(&prepared.schedule);
        let mut known =
            self.run(&mut prepared, move |worker, bags| Ok(batch::measure_facts(worker, &schedule.rules, bags)));
        describe(&prepared.schedule, known.swap_remove(0), &prepared.job)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose<'a> {
    Batch,
    Explaining(&'a Fact),
    /// Facts will be added and removed.
    Live,
}

impl Drop for Session {
    fn drop(&mut self) {
        self.finished.store(true, Relaxed);
    }
}

fn local_workers(workers: usize) -> Result<Vec<AllocatorBuilder>> {
    let config =
        if workers == 1 { timely::CommunicationConfig::Thread } else { timely::CommunicationConfig::Process(workers) };
    config.try_build().map(|(builders, _)| builders).map_err(Error::failed)
}

/// `/tmp` is often memory itself, and `/var/tmp` never is.
fn default_spill_directory() -> std::path::PathBuf {
    let is_usable =
        std::env::var_os("TMPDIR").is_none() && rustix::fs::access("/var/tmp", rustix::fs::Access::WRITE_OK).is_ok();
    if is_usable { "/var/tmp".into() } else { std::env::temp_dir() }
}
