//! One worker's part in saving. All workers call it at the same points, with the same tables.

use std::collections::BTreeSet;
use std::io;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::folder::{Extent, SaveId, decode, encode};
use super::manifest::{Form, Manifest, SavedPart};
use super::{Checkpoints, Start, restore};
use crate::base::findings::Findings;
use crate::base::{Error, Map};
use crate::dataflow::{Order, Part, Table, Worker};
use crate::rows::Run;

pub struct Saver {
    checkpoints: Arc<Checkpoints>,
    start: Arc<Start>,
    latest: SaveId,
    saved_at: Instant,
    /// What is on disk of each part. The weak pointer keeps its address from being used again.
    parts: Map<*const Part, (Weak<Part>, SavedPart)>,
    dictionary: Vec<(usize, Extent)>,
    /// The shards that this worker saves, each with the entries that are on disk.
    shards: Vec<(usize, usize)>,
}

/// What one worker wrote in a save.
#[derive(Clone, Serialize, serde::Deserialize)]
struct Written {
    rows: Vec<Extent>,
    dictionary: Vec<(usize, Extent)>,
    findings: Findings,
}

impl Saver {
    pub fn new(worker: &Worker, checkpoints: Arc<Checkpoints>, start: Arc<Start>) -> Self {
        let shards =
            checkpoints.restored_entries.iter().copied().skip(worker.local_index()).step_by(worker.job.workers);
        Self {
            latest: checkpoints.base,
            saved_at: Instant::now(),
            parts: Map::default(),
            dictionary: checkpoints.resumed.as_ref().map_or(Vec::new(), |manifest| manifest.dictionary.clone()),
            shards: shards.collect(),
            checkpoints,
            start,
        }
    }

    /// The position and the tables of the save that the run resumes.
    pub fn restore<Position: DeserializeOwned>(&mut self, worker: &mut Worker) -> Option<(Position, Vec<Table>)> {
        let manifest = self.checkpoints.resumed.as_ref()?;
        let tables = restore::tables(worker, &self.checkpoints, manifest);
        if manifest.workers == worker.job.total_workers() {
            for (part, saved) in tables.iter().flat_map(|table| &table.parts).zip(manifest.parts()) {
                self.parts.insert(Rc::as_ptr(part), (Rc::downgrade(part), saved.clone()));
            }
        }
        Some((decode(&manifest.position).expect("the same build wrote it"), tables))
    }

    pub fn interval(&self) -> Duration {
        self.checkpoints.interval
    }

    pub fn is_due(&self, worker: &mut Worker) -> bool {
        worker.broadcast(Some(self.saved_at.elapsed() >= self.interval()))
    }

    pub fn save(&mut self, worker: &mut Worker, position: &impl Serialize, tables: &[&Table]) {
        if let Err(cause) = self.try_save(worker, position, tables) {
            worker.job.control().abort(Error::unwritable(&self.checkpoints.folder.0, cause));
        }
        self.saved_at = Instant::now();
    }

    fn try_save(&mut self, worker: &mut Worker, position: &impl Serialize, tables: &[&Table]) -> io::Result<()> {
        // From here to the next exchange no worker adds to the dictionary.
        worker.all_gather(());
        worker.idle();
        self.latest.number += 1;
        let new = self.new_forms(tables);
        let written = self.write(worker, new.iter().map(|(.., run)| run))?;
        let everyone = worker.all_gather(written);
        for (number, (part, order, _)) in new.into_iter().enumerate() {
            let shares = everyone.iter().map(|written| written.rows[number]).collect();
            self.parts.get_mut(&part).expect("the part has been listed").1.forms.push(Form { order, shares });
        }
        let mut findings = Findings::default();
        for written in everyone {
            self.dictionary.extend(written.dictionary);
            findings.merge(written.findings);
        }
        let saved = |table: &&Table| table.parts.iter().map(|part| self.parts[&Rc::as_ptr(part)].1.clone()).collect();
        let manifest = (worker.local_index() == 0).then(|| Manifest {
            start: Start::clone(&self.start),
            workers: worker.job.total_workers(),
            findings,
            dictionary: self.dictionary.clone(),
            tables: tables.iter().map(|table| (table.width, saved(table))).collect(),
            position: encode(position),
        });
        self.publish(worker, manifest)
    }

    /// Forgets the forms that are gone, and lists those that are not on disk.
    fn new_forms(&mut self, tables: &[&Table]) -> Vec<(*const Part, Option<Order>, Run)> {
        let mut earlier = std::mem::take(&mut self.parts);
        let mut new = Vec::new();
        for part in tables.iter().flat_map(|table| &table.parts) {
            let address = Rc::as_ptr(part);
            if self.parts.contains_key(&address) {
                continue;
            }
            let present = part.forms();
            let mut forms = earlier.remove(&address).map_or(Vec::new(), |(_, saved)| saved.forms);
            forms.retain(|form| present.iter().any(|(order, _)| *order == form.order));
            let missing = present.into_iter().filter(|(order, _)| forms.iter().all(|form| form.order != *order));
            new.extend(missing.map(|(order, run)| (address, order, run)));
            self.parts.insert(address, (Rc::downgrade(part), SavedPart { rows: part.len(), forms }));
        }
        new
    }

    fn write<'r>(&mut self, worker: &Worker, runs: impl Iterator<Item = &'r Run>) -> io::Result<Written> {
        let mut file = self.checkpoints.folder.create(self.latest, worker.index())?;
        let findings = worker.job.control().findings().lasting();
        let mut written = Written { rows: Vec::new(), dictionary: Vec::new(), findings };
        for run in runs {
            for page in run.pages() {
                worker.job.control().check();
                let (rows, cells) = restore::page_record(page);
                file.push(&[&rows, &cells])?;
            }
            written.rows.push(file.cut());
        }
        for (shard, saved) in &mut self.shards {
            let before = *saved;
            while let Some(bytes) = worker.job.dictionary.export(*shard, saved) {
                file.push(&[&bytes])?;
            }
            written.dictionary.extend((*saved > before).then(|| (*shard, file.cut())));
        }
        file.finish()?;
        self.checkpoints.folder.sync()?;
        Ok(written)
    }

    /// The first worker of each process has the `manifest`.
    fn publish(&self, worker: &mut Worker, manifest: Option<Manifest>) -> io::Result<()> {
        let Checkpoints { folder, key, peers, .. } = &*self.checkpoints;
        if let Some(manifest) = &manifest {
            worker.idle();
            folder.write_manifest(self.latest, peers.process, &[encode(key), encode(manifest)])?;
        }
        worker.all_gather(());
        if let Some(manifest) = &manifest {
            let needed: BTreeSet<SaveId> = manifest.extents().map(|extent| extent.save).collect();
            worker.idle();
            folder.prune(Some(self.latest), |save| needed.contains(&save));
        }
        Ok(())
    }
}
