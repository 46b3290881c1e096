//! From a program and its facts, or a checkpoint, to all that the workers need.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;

use super::Session;
use super::census::{count_distinct, count_facts, sketch_facts};
use crate::analysis::link::{Wanted, undefined_predicates};
use crate::analysis::{Checked, Linked, Selection};
use crate::base::{Fact, Result, Signature, Truth, apart};
use crate::checkpoint::{Checkpoints, Folder, Start};
use crate::dataflow::{Effort, Job, Partitioner};
use crate::engine::batch::Bags;
use crate::input::{Facts, Loaded, Loader, data_files};
use crate::plan::Schedule;
use crate::rewrite::{Circumstances, DistinctCounts};
use crate::rows::Decoder;
use crate::rows::{Budget, Cell, Run};

/// A program with its facts loaded.
pub struct Prepared {
    pub linked: Linked,
    pub schedule: Arc<Schedule>,
    pub job: Arc<Job>,
    pub supplied: BTreeSet<(Signature, Truth)>,
    pub(super) checkpoints: Option<(Arc<Checkpoints>, Arc<Start>)>,
    /// For each local worker.
    pub(super) bags: Vec<Mutex<Bags>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose<'a> {
    Batch,
    Explaining(&'a Fact),
    /// Facts will be added and removed.
    Live,
}

impl Session {
    /// Loads the facts, and schedules what the selected predicates depend on.
    pub fn prepare(
        &self,
        program: &Checked,
        facts: &Facts,
        selection: &Selection,
        purpose: Purpose<'_>,
    ) -> Result<Prepared> {
        apart(|| self.decoder.store.enter(|| self.load_and_schedule(program, facts, selection, purpose)))
    }

    fn load_and_schedule(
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
        let distinct = resumed.map_or_else(OnceCell::new, |start| OnceCell::from(start.distinct.clone()));
        let count_distinct = &|| distinct.get_or_init(|| self.count_distinct(&bags)).clone();
        let run = Circumstances { sizes: &sizes, count_distinct, explained, tuning: &store.tuning };
        let schedule = Schedule::new(&linked, self.options.strategy, &run);
        let constants = self.decoder.dictionary.cells(&schedule.rules.constants);
        // Plans rest on it, so it must be the same everywhere.
        let replica_cells = self.peers.all_gather(self.budget.replica_cells).into_iter().min().unwrap_or(0);
        let distinct = distinct.into_inner().unwrap_or_default();
        let start = Start { supplied: loaded.supplied.clone(), sizes, distinct };
        Ok(Prepared {
            job: Arc::new(self.job(constants, replica_cells)),
            checkpoints: checkpoints.map(|checkpoints| (Arc::new(checkpoints), Arc::new(start))),
            bags: bags.into_iter().map(Mutex::new).collect(),
            linked,
            schedule: Arc::new(schedule),
            supplied: loaded.supplied,
        })
    }

    fn count_distinct(&self, bags: &[Bags]) -> DistinctCounts {
        let own = self.decoder.store.in_parallel(bags.len(), |worker| Ok(sketch_facts(&bags[worker])));
        let own = own.unwrap_or_else(|error| self.control().abort(error));
        count_distinct(self.peers.all_gather(own).concat())
    }

    fn load(&self, program: &Checked, wanted: &Wanted, facts: &Facts) -> Result<Loaded> {
        let Decoder { store, dictionary, threads } = &self.decoder;
        let Self { local_inputs, cores, ref peers, .. } = *self;
        let options = &self.options.reading;
        Loader { program, wanted, options, local_inputs, threads: *threads, cores, peers, store, dictionary }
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

    fn job(&self, constants: Vec<Cell>, replica_cells: usize) -> Job {
        let Decoder { store, dictionary, threads } = self.decoder.clone();
        Job {
            store,
            dictionary,
            constants,
            workers: threads,
            processes: self.peers.count(),
            has_enough_cores: threads <= self.cores,
            budget: Budget { replica_cells, ..self.budget },
            partitioner: Arc::new(Partitioner::new(threads * self.peers.count(), Vec::new())),
            efforts: Arc::new(Mutex::new(vec![Effort::default(); threads])),
        }
    }
}
