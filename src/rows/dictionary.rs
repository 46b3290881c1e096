//! Cells for the values that do not fit inline: texts, decimals, large integers and compound terms.
//!
//! A value's hash picks its shard, and the shard numbers its entries after comparing their bytes,
//! so cells are exact and agree everywhere. Each process holds only its own shards and asks its
//! peers about the rest, a batch at a time.

use std::hash::BuildHasher;
use std::sync::{Arc, OnceLock};

use foldhash::quality::FixedState;
use parking_lot::Mutex;

use super::cell::{self, Cell, FIRST_ENTRY};
use super::shard::Shard;
use super::store::{Holder, Reservation, Store};
use super::{Entries, Staged};
use crate::base::value::ValueRef;
use crate::base::{Datum, Error, Fact, Map, Number};

const SHARDS_PER_PROCESS: usize = 32;

/// The dictionaries of the other processes.
pub trait RemoteShards: Send + Sync {
    fn intern(&self, process: usize, entries: Entries) -> Vec<Cell>;
    fn resolve(&self, process: usize, cells: Vec<Cell>) -> Entries;
}

pub struct Dictionary {
    shards: Vec<Mutex<(Shard, Reservation)>>,
    process: usize,
    processes: usize,
    remote: OnceLock<Box<dyn RemoteShards>>,
    pub(super) store: Arc<Store>,
}

impl Dictionary {
    pub fn new(store: &Arc<Store>, process: usize, processes: usize) -> Self {
        let shard = || (Shard::default(), store.reserve(Holder::Dictionary, 0));
        let shards = (0..SHARDS_PER_PROCESS).map(|_| Mutex::new(shard())).collect();
        Self { shards, process, processes, remote: OnceLock::new(), store: Arc::clone(store) }
    }

    pub fn connect(&self, remote: Box<dyn RemoteShards>) {
        self.remote.get_or_init(|| remote);
    }

    fn remote(&self) -> &dyn RemoteShards {
        self.remote.get().expect("a cluster's dictionary is connected before use").as_ref()
    }

    fn shard_count(&self) -> usize {
        SHARDS_PER_PROCESS * self.processes
    }

    fn shard_and_hash(&self, encoded: &[u8]) -> (usize, u32) {
        let hash = FixedState::default().hash_one(encoded);
        ((((hash >> 32) * self.shard_count() as u64) >> 32) as usize, hash as u32)
    }

    /// The cells of `entries`, which are taken as they stand. None may fit inline.
    pub fn intern_stored(&self, entries: &Entries) -> Vec<Cell> {
        let mut cells = vec![0; entries.len()];
        let mut by_shard = vec![Vec::new(); self.shard_count()];
        for index in 0..entries.len() {
            let (shard, hash) = self.shard_and_hash(entries.encoded(index));
            by_shard[shard].push((index as u32, hash));
        }
        for offset in 0..self.processes {
            // Starting with one's own spreads the requests over the peers.
            let process = (self.process + offset) % self.processes;
            let groups = &by_shard[process * SHARDS_PER_PROCESS..][..SHARDS_PER_PROCESS];
            if process == self.process {
                self.intern_locally(entries, groups, &mut cells);
            } else if groups.iter().any(|group| !group.is_empty()) {
                let indexes = || groups.iter().flatten().map(|(index, _)| *index as usize);
                let mut request = Entries::default();
                indexes().for_each(|index| request.push_encoded(entries.encoded(index)));
                indexes().zip(self.remote().intern(process, request)).for_each(|(index, cell)| cells[index] = cell);
            }
        }
        cells
    }

    fn intern_locally(&self, entries: &Entries, groups: &[Vec<(u32, u32)>], cells: &mut [Cell]) {
        // A random start keeps threads from queueing behind each other shard after shard.
        let start = fastrand::usize(..SHARDS_PER_PROCESS);
        for local in (start..SHARDS_PER_PROCESS).chain(0..start).filter(|local| !groups[*local].is_empty()) {
            let (shard, memory) = &mut *self.shards[local].lock();
            shard.intern(entries, &groups[local], |index, position| cells[index] = self.cell_of(local, position));
            memory.resize(shard.heap_bytes());
        }
    }

    fn cell_of(&self, local_shard: usize, position: usize) -> Cell {
        let number = position * self.shard_count() + self.process * SHARDS_PER_PROCESS + local_shard;
        Cell::try_from(FIRST_ENTRY as usize + number).unwrap_or_else(|_| {
            self.store.control.abort(Error::failed("more than two billion distinct texts and large numbers"))
        })
    }

    /// The shard and position of an entry.
    fn locate(&self, cell: Cell) -> (usize, usize) {
        let number = (cell - FIRST_ENTRY) as usize;
        (number % self.shard_count(), number / self.shard_count())
    }

    /// The entries of `cells` as they are stored, in the same order. None may be inline.
    pub fn resolve_stored(&self, cells: &[Cell]) -> Entries {
        let process_of = |cell: Cell| self.locate(cell).0 / SHARDS_PER_PROCESS;
        let mut answers: Vec<(Entries, usize)> = Vec::new();
        for process in 0..self.processes {
            let asked = cells.iter().copied().filter(|cell| process != self.process && process_of(*cell) == process);
            let asked: Vec<Cell> = asked.collect();
            answers
                .push((if asked.is_empty() { Entries::default() } else { self.remote().resolve(process, asked) }, 0));
        }
        let mut entries = Entries::default();
        for &cell in cells {
            let (shard, position) = self.locate(cell);
            if process_of(cell) == self.process {
                entries.push_encoded(self.shards[shard % SHARDS_PER_PROCESS].lock().0.entries.encoded(position));
            } else {
                let (answer, next) = &mut answers[process_of(cell)];
                entries.push_encoded(answer.encoded(*next));
                *next += 1;
            }
        }
        entries
    }

    pub fn cell(&self, value: ValueRef<'_>) -> Cell {
        if let Some(cell) = cell::inline(value) {
            return cell;
        }
        let mut entries = Entries::default();
        entries.push(value);
        self.intern(&entries)[0]
    }

    /// The cell of `value`, if it is inline or in this process's shards. Adds nothing but compound terms.
    pub fn find(&self, value: ValueRef<'_>) -> Option<Cell> {
        if let ValueRef::Compound(_) = value {
            return Some(self.cell(value));
        }
        if let Some(cell) = cell::inline(value) {
            return Some(cell);
        }
        let mut entries = Entries::default();
        entries.push(value);
        let (shard, hash) = self.shard_and_hash(entries.encoded(0));
        let local = shard.checked_sub(self.process * SHARDS_PER_PROCESS)?;
        let position = self.shards.get(local)?.lock().0.find(entries.encoded(0), hash)?;
        Some(self.cell_of(local, position))
    }

    pub fn row(&self, atom: &Fact) -> Vec<Cell> {
        let mut staged = Staged::default();
        staged.push_row(atom.arguments.iter().map(Datum::as_ref));
        staged.into_cells(self)
    }

    pub fn values(&self, cells: &[Cell]) -> Vec<Datum> {
        let mut cache = ValueCache::default();
        cache.load(self, cells.iter().copied());
        cells.iter().map(|cell| cache.get(*cell).to_datum()).collect()
    }
}

/// The values of recently used cells, so that a block of rows costs one request to each peer.
#[derive(Default)]
pub struct ValueCache {
    positions: Map<Cell, u32>,
    entries: Entries,
}

impl ValueCache {
    const MAX_BYTES: usize = 1 << 20;

    /// Makes `cells` available to [`ValueCache::get`], perhaps in place of earlier ones.
    pub fn load(&mut self, dictionary: &Dictionary, cells: impl Iterator<Item = Cell>) {
        if self.entries.heap_bytes() > Self::MAX_BYTES {
            *self = Self::default();
        }
        let mut missing = Vec::new();
        for cell in cells.filter(|cell| !cell::is_inline(*cell)) {
            self.positions.entry(cell).or_insert_with(|| {
                missing.push(cell);
                (self.entries.len() + missing.len() - 1) as u32
            });
        }
        if !missing.is_empty() {
            self.entries.append(&dictionary.resolve(&missing));
        }
    }

    #[inline]
    pub fn get(&self, cell: Cell) -> ValueRef<'_> {
        match cell::to_integer(cell) {
            Some(integer) => ValueRef::Number(Number::Integer(integer)),
            None => self.entries.get(self.positions[&cell] as usize),
        }
    }
}
