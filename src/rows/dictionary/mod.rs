//! Cells for the values that do not fit inline: texts, decimals, large integers and compound terms.
//!
//! A value's hash picks its shard, and the shard numbers its entries after comparing their bytes,
//! so cells are exact and agree everywhere. Each process holds its own shards and asks its
//! peers about the rest, a batch at a time, until copies pay. Beyond the dictionary's share of memory, the shards
//! that were used longest ago go to disk.

mod cache;
mod copies;
mod cut;
mod record;
mod records;
mod request;
mod segment;
mod shard;
mod slots;
mod terms;
mod wave;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

pub use cache::ValueCache;
use copies::{Copies, Wanted};
pub use cut::Cuts;
use request::Request;
use shard::{Numbering, Shard};
pub use terms::Stored;
pub use wave::Wave;

use super::cell::{self, Cell, FIRST_NUMBERED};
use super::sort::{Duplicates, sort};
use super::store::{Holder, Reservation, Store};
use super::{Buffer, Entries, Staged};
use crate::base::value::ValueRef;
use crate::base::{Datum, Error, Fact};

/// The same on any number of processes, so that cells outlive a change of that.
pub const SHARDS: usize = 256;
/// Of one shard.
const MOST_POSITIONS: usize = (Cell::MAX - FIRST_NUMBERED) as usize / SHARDS;

/// What a process asks of the one that has some shards.
#[derive(Serialize, Deserialize)]
pub enum Question {
    /// Each request with its shard.
    Intern(Vec<(usize, Request)>),
    /// Those of a shard come together, and in order.
    Resolve(Vec<Cell>),
    /// Each shard with the first position that is wanted.
    Export(Vec<(usize, usize)>),
    /// What has been added to borrowed shards.
    Import(Vec<(usize, Request)>),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Answer {
    /// For each request.
    cells: Vec<Buffer>,
    entries: Entries,
    /// Each with its shard.
    exported: Vec<(usize, Request)>,
}

/// The dictionaries of the other processes.
pub trait RemoteShards: Send + Sync {
    fn ask(&self, process: usize, question: Question) -> Receiver<Answer>;
}

pub struct Dictionary {
    /// Those of other processes are copies, and may lack entries.
    shards: Vec<Mutex<(Shard, Reservation)>>,
    copies: Copies,
    /// For each shard, the clock when it last took entries, or 0 if it is all on disk.
    last_used: Vec<AtomicUsize>,
    clock: AtomicUsize,
    /// Bytes that the shards may hold in memory.
    budget: usize,
    has_spilled: AtomicBool,
    process: usize,
    processes: usize,
    remote: OnceLock<Box<dyn RemoteShards>>,
    store: Arc<Store>,
}

/// The shard and position of an entry.
fn locate(cell: Cell) -> (usize, usize) {
    let number = (cell - FIRST_NUMBERED) as usize;
    (number % SHARDS, number / SHARDS)
}

/// Right only for a position below [`MOST_POSITIONS`].
#[inline]
fn cell_of(shard: usize, position: usize) -> Cell {
    FIRST_NUMBERED.wrapping_add((position * SHARDS + shard) as Cell)
}

impl Dictionary {
    pub fn new(store: &Arc<Store>, process: usize, processes: usize) -> Self {
        let shard = || (Shard::default(), store.reserve(Holder::Dictionary, 0));
        Self {
            shards: (0..SHARDS).map(|_| Mutex::new(shard())).collect(),
            copies: Copies::default(),
            last_used: (0..SHARDS).map(|_| AtomicUsize::new(0)).collect(),
            clock: AtomicUsize::new(1),
            budget: store
                .tuning
                .dictionary_bytes
                .unwrap_or((store.reservable().saturating_sub(16 << 20) / 2).max(4 << 20)),
            has_spilled: AtomicBool::new(false),
            process,
            processes,
            remote: OnceLock::new(),
            store: Arc::clone(store),
        }
    }

    pub fn connect(&self, remote: Box<dyn RemoteShards>) {
        self.remote.get_or_init(|| remote);
    }

    fn owner(&self, shard: usize) -> usize {
        shard % self.processes
    }

    /// The process that may add to `shard`.
    fn writer(&self, shard: usize) -> usize {
        if self.copies.are_borrowed() { self.process } else { self.owner(shard) }
    }

    pub fn owns(&self, shard: usize) -> bool {
        self.owner(shard) == self.process
    }

    /// This process's shards, each with its number of entries.
    pub fn own_shards(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..SHARDS).filter(|shard| self.owns(*shard)).map(|shard| (shard, self.size(shard)))
    }

    fn size(&self, shard: usize) -> usize {
        self.shards[shard].lock().0.len()
    }

    fn ask(&self, process: usize, question: Question) -> Receiver<Answer> {
        self.remote.get().expect("a cluster's dictionary is connected").ask(process, question)
    }

    /// Each process's answer to the `question` of its list, unless that is empty. This one works on its own while the
    /// others do.
    fn ask_all<T>(&self, mut lists: Vec<Vec<T>>, question: fn(Vec<T>) -> Question) -> Vec<Answer> {
        let own = std::mem::take(&mut lists[self.process]);
        let mut awaited = Vec::new();
        for (process, list) in lists.into_iter().enumerate().filter(|(_, list)| !list.is_empty()) {
            awaited.push((process, self.ask(process, question(list))));
        }
        let mut answers: Vec<Answer> = (0..self.processes).map(|_| Answer::default()).collect();
        answers[self.process] = self.answer(question(own));
        for (process, answer) in awaited {
            answers[process] = self.store.control.receive(&answer);
        }
        answers
    }

    fn ask_for<T>(&self, wanted: Wanted, lists: Vec<Vec<T>>, question: fn(Vec<T>) -> Question) -> Vec<Answer> {
        let remote = lists.iter().map(Vec::len).sum::<usize>() - lists[self.process].len();
        let start = (remote > 0).then(Instant::now);
        let answers = self.ask_all(lists, question);
        if let Some(start) = start {
            self.count_trip(wanted, remote, start.elapsed());
        }
        answers
    }

    pub fn answer(&self, question: Question) -> Answer {
        let mut answer = Answer::default();
        match question {
            Question::Intern(requests) => {
                for (shard, request) in requests {
                    let mut cells = Vec::new();
                    self.intern_locally(shard, &request, Numbering::Any, &mut cells);
                    answer.cells.push(Buffer(cells));
                }
            }
            Question::Resolve(cells) => {
                answer.entries.reserve(cells.len());
                for group in cells.chunk_by(|left, right| locate(*left).0 == locate(*right).0) {
                    let positions = group.iter().map(|cell| locate(*cell).1);
                    self.shards[locate(group[0]).0].lock().0.resolve(positions, &self.store, &mut answer.entries);
                }
            }
            Question::Export(mut positions) => answer.exported = self.export_each(&mut positions),
            Question::Import(exported) => self.import_each(exported),
        }
        answer
    }

    /// Appends the cells of `request`.
    fn intern_locally(&self, number: usize, request: &Request, numbering: Numbering, cells: &mut Vec<Cell>) {
        let mut locked = self.shards[number].lock();
        let (shard, memory) = &mut *locked;
        let room = (self.budget / 4).max(self.store.tuning.page_cells);
        shard.intern(request, numbering, room, &self.store, |positions| {
            cells.extend(positions.iter().map(|position| cell_of(number, *position)));
        });
        if shard.len() > MOST_POSITIONS {
            self.store.control.abort(Error::failed(
                "more than two billion distinct texts and large numbers; a build with `--features wide` takes them",
            ));
        }
        memory.resize(shard.heap_bytes());
        self.last_used[number].store(self.clock.fetch_add(1, Relaxed), Relaxed);
        drop(locked);
        self.keep_to_budget();
    }

    fn keep_to_budget(&self) {
        // Shards cannot reuse the memory that pages free, so near the limit they give way too.
        let budget = self.budget.saturating_sub(self.store.cut.load(Relaxed)).max(self.budget / 4);
        while self.store.reserved_by(Holder::Dictionary) > budget {
            let used = self.last_used.iter().map(|clock| clock.load(Relaxed)).zip(0..SHARDS);
            let Some((_, oldest)) = used.filter(|(clock, _)| *clock > 0).min() else { return };
            let (shard, memory) = &mut *self.shards[oldest].lock();
            shard.freeze(&self.store);
            memory.resize(0);
            self.last_used[oldest].store(0, Relaxed);
            self.has_spilled.store(true, Relaxed);
        }
    }

    /// The cells of each process's `requests`.
    fn intern_requests(&self, requests: Vec<Vec<(usize, Request)>>) -> Vec<Vec<Buffer>> {
        let answers = self.ask_for(Wanted::Cells, requests, Question::Intern);
        answers.into_iter().map(|answer| answer.cells).collect()
    }

    /// The cells of `entries`, which are taken as they stand. None may fit inline.
    pub fn intern_stored(&self, entries: &Entries) -> Vec<Cell> {
        let mut cuts = Cuts::default();
        let shards: Vec<usize> = entries.all_encoded().map(|entry| cuts.push_encoded(entry)).collect();
        self.intern_cuts(&cuts, &shards)
    }

    /// The cells of `cuts`, given the shard of each.
    pub(super) fn intern_cuts(&self, cuts: &Cuts, shards: &[usize]) -> Vec<Cell> {
        if shards.is_empty() {
            return Vec::new();
        }
        const UNASKED: u16 = u16::MAX;
        let mut requests: Vec<Vec<(usize, Request)>> = vec![Vec::new(); self.processes];
        // For each shard, its process and the index of its request there.
        let mut addresses = [[UNASKED; 2]; SHARDS];
        for (record, shard) in cuts.records.iter().zip(shards) {
            if addresses[*shard] == [UNASKED; 2] {
                let process = self.writer(*shard);
                addresses[*shard] = [process as u16, requests[process].len() as u16];
                requests[process].push((*shard, Request::expecting(1 + shards.len() / SHARDS)));
            }
            let [process, index] = addresses[*shard].map(usize::from);
            requests[process][index].1.push(*record, cuts);
        }
        let mut answers = self.intern_requests(requests);
        let mut cells = vec![0; shards.len()];
        // Backwards, since each answer gives up its last cell first.
        for (cell, shard) in cells.iter_mut().zip(shards).rev() {
            let [process, index] = addresses[*shard].map(usize::from);
            *cell = answers[process][index].0.pop().expect("each entry gets a cell");
        }
        cells
    }

    /// The entries of `cells` as they are stored, in the same order. None may be inline.
    pub fn resolve_stored(&self, cells: &[Cell]) -> Entries {
        let (asked, places) = self.by_process(cells);
        let answers = self.ask_for(Wanted::Values, asked, Question::Resolve);
        let mut entries = Entries::with_room_for(answers.iter().map(|answer| &answer.entries));
        for (process, index) in places {
            entries.push_encoded(answers[process].entries.encoded(index));
        }
        entries
    }

    /// For each process, its `cells` as [`Question::Resolve`] has them. For each cell, its process and its index there.
    fn by_process(&self, cells: &[Cell]) -> (Vec<Vec<Cell>>, Vec<(usize, usize)>) {
        // Rotated so, cells are in the order of their shards, and then of their positions.
        let key = |cell: Cell| (cell - FIRST_NUMBERED).rotate_right(SHARDS.ilog2());
        let mut sorted: Vec<Cell> = cells.iter().zip(0..).flat_map(|(cell, number)| [key(*cell), number]).collect();
        sort(&mut sorted, 2, Duplicates::Remove);
        let (keyed, _) = sorted.as_chunks::<2>();
        let location = |[_, number]: &[Cell; 2]| locate(cells[*number as usize]);
        let mut asked: Vec<Vec<Cell>> = vec![Vec::new(); self.processes];
        let mut places = vec![(0, 0); cells.len()];
        for group in keyed.chunk_by(|left, right| location(left).0 == location(right).0) {
            let (shard, last) = location(&group[group.len() - 1]);
            let is_here = self.owns(shard) || last < self.size(shard);
            let process = if is_here { self.process } else { self.owner(shard) };
            for [_, number] in group {
                places[*number as usize] = (process, asked[process].len());
                asked[process].push(cells[*number as usize]);
            }
        }
        (asked, places)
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
        let mut cuts = Cuts::default();
        let shard = cuts.push_encoded(entries.encoded(0));
        let position = self.shards[shard].lock().0.find(cuts.get(cuts.records[0]), &self.store)?;
        Some(cell_of(shard, position))
    }

    pub fn row(&self, atom: &Fact) -> Vec<Cell> {
        let mut staged = Staged::default();
        staged.push_row(atom.arguments.iter().map(Datum::as_ref));
        staged.into_cells(self)
    }

    pub fn cells(&self, values: &[Datum]) -> Vec<Cell> {
        let mut staged = Staged::default();
        for value in values {
            staged.push(value.as_ref());
        }
        staged.into_cells(self)
    }

    pub fn values(&self, cells: &[Cell]) -> Vec<Datum> {
        let mut cache = ValueCache::default();
        cache.load(self, cells.iter().copied());
        cells.iter().map(|cell| cache.get(*cell).to_datum()).collect()
    }
}
