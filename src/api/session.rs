//! One run on one process: its limits, its peers and its warnings.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use timely::communication::AllocatorBuilder;

use super::Options;
use crate::base::diagnostic::refuse;
use crate::base::{Control, Diagnostic, Error, Result, Severity, Tuning};
use crate::checkpoint::Settings;
use crate::cluster::{self, Membership, Peers};
use crate::rows::Decoder;
use crate::rows::{Budget, Dictionary, Holder, Limits, Reservation, Store, cores, default_limit};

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
    pub(super) budget: Budget,
    pub(super) cores: usize,
    pub(super) builders: Mutex<Vec<AllocatorBuilder>>,
    /// Ends the thread that watches the limits.
    finished: Arc<AtomicBool>,
}

/// Where a process stands among those of its run, and what shares its memory.
#[derive(Clone, Copy)]
pub struct Seat {
    pub process: usize,
    pub processes: usize,
    /// The processes on this host, this one included.
    pub neighbours: usize,
    /// Whether one command has started them all, so that they divide the cores.
    pub is_local_group: bool,
    /// Resident bytes that belong to a host program, not to the run.
    pub baseline: usize,
}

impl Seat {
    /// The command, on one process.
    pub const ALONE: Self = Self { process: 0, processes: 1, neighbours: 1, is_local_group: false, baseline: 0 };

    /// A run inside another program.
    pub fn guest() -> Self {
        Self { baseline: Limits::host_memory(), ..Self::ALONE }
    }
}

impl Session {
    /// The limits hold from here on. With several processes, [`Session::join`] must follow.
    pub fn start(options: &Options, control: &Arc<Control>, seat: Seat) -> Result<Self> {
        let cores = cores();
        let own_cores = if seat.is_local_group { cores / seat.processes } else { cores };
        let asked = options.workers.unwrap_or(own_cores.clamp(1, MAX_WORKERS));
        if !(1..=MAX_WORKERS).contains(&asked) {
            return Err(Error::usage(format!("the number of workers must be from 1 to {MAX_WORKERS}")));
        }
        let mut tuning = options.tuning.as_deref().map_or(Ok(Tuning::default()), Tuning::parse)?;
        let memory = options.memory_limit.unwrap_or_else(|| default_limit(seat.neighbours, asked + 4 * seat.processes));
        // Peers must have as many workers, and their default limits differ.
        let may_lower = options.workers.is_none() && (seat.processes == 1 || options.memory_limit.is_some());
        let workers = if may_lower { Limits::default_workers(asked, memory) } else { asked };
        let limits = Limits {
            memory,
            workers,
            timeout: options.timeout,
            interrupt: options.interrupt.clone(),
            baseline: seat.baseline,
        };
        let budget = limits.budget();
        tuning.buffer_cells = tuning.buffer_cells.min(budget.buffer_cells);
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
            budget,
            cores,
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
