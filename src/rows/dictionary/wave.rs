//! Giving cells to loaded values, a shard at a time.
//!
//! Values queue for their shards, and the rows note only the queue. A shard then gets thousands of
//! lookups together, which keeps it in the cache. Once shards are on disk, the queues grow until
//! the loading ends, and spill, so that each shard is read back once.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::request::Request;
use super::{Dictionary, SHARDS, shard_of};
use crate::rows::cell::{self, FIRST_ENTRY};
use crate::rows::{Buffer, Cell, Page, Run, Staged};

/// Requests that go to the processes in one round trip.
const REQUESTS_AT_ONCE: usize = 64;

/// Rows that wait for cells, each lot of them with a `Label`.
pub struct Wave<'a, Label> {
    dictionary: &'a Dictionary,
    /// The bytes of requests at which the wave is due.
    capacity: usize,
    bytes: usize,
    /// Smaller requests would not spill, and each costs some memory even on disk.
    request_bytes: usize,
    open: Vec<Request>,
    /// For each shard, full requests.
    sealed: Vec<Vec<Page>>,
    waiting: Vec<(Label, Run)>,
    done: Vec<(Label, Run)>,
}

impl<'a, Label> Wave<'a, Label> {
    /// For one of `threads` that load at once.
    pub fn new(dictionary: &'a Dictionary, threads: usize) -> Self {
        let tuning = &dictionary.store.tuning;
        let share = dictionary.budget / 4 / threads;
        Self {
            dictionary,
            capacity: share.min(tuning.wave_bytes),
            request_bytes: (share / 2 / SHARDS).clamp(tuning.page_cells / 4, 4 * tuning.page_cells),
            bytes: 0,
            open: (0..SHARDS).map(|_| Request::default()).collect(),
            sealed: vec![Vec::new(); SHARDS],
            waiting: Vec::new(),
            done: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.done.is_empty()
    }

    pub fn push(&mut self, label: Label, mut staged: Staged, width: usize) {
        if staged.holes.is_empty() || staged.entries.has_compounds() {
            return self.done.push((label, Run::from_cells(&staged.into_cells(self.dictionary), width)));
        }
        for (hole, entry) in staged.holes.iter().zip(staged.entries.all_encoded()) {
            let shard = shard_of(entry);
            staged.cells[*hole] = FIRST_ENTRY + shard as Cell;
            let before = self.open[shard].bytes.len();
            self.open[shard].push(entry);
            self.bytes += self.open[shard].bytes.len() - before;
            if self.open[shard].bytes.len() > self.request_bytes {
                self.seal(shard);
            }
        }
        self.waiting.push((label, Run::from_cells(&staged.cells, width)));
        if self.bytes >= self.capacity && !self.dictionary.has_spilled.load(Relaxed) {
            self.flush();
        }
    }

    fn seal(&mut self, shard: usize) {
        let mut bytes = std::mem::take(&mut self.open[shard]).bytes;
        if !bytes.is_empty() {
            self.sealed[shard].push(Page::of_bytes(&bytes));
        }
        bytes.clear();
        self.open[shard] = Request::of_bytes(bytes);
    }

    /// The cells of each shard's queue.
    fn intern(&mut self) -> Vec<Answers> {
        let dictionary = self.dictionary;
        // In memory, threads should not queue behind each other. On disk, they should want a shard at the same time.
        let start = if dictionary.has_spilled.load(Relaxed) { 0 } else { fastrand::usize(..SHARDS) };
        let mut due: Vec<VecDeque<(usize, Page)>> = vec![VecDeque::new(); dictionary.processes];
        for shard in (start..SHARDS).chain(0..start) {
            self.seal(shard);
            due[dictionary.owner(shard)].extend(self.sealed[shard].drain(..).map(|page| (shard, page)));
        }
        self.bytes = 0;
        let unseal = |(shard, page): (usize, Page)| (shard, Request::of_bytes(page.to_bytes()));
        let share = REQUESTS_AT_ONCE.div_ceil(dictionary.processes);
        let mut answers: Vec<Answers> = (0..SHARDS).map(|_| Answers::default()).collect();
        while due.iter().any(|own| !own.is_empty()) {
            let requests: Vec<Vec<(usize, Request)>> =
                due.iter_mut().map(|own| own.drain(..share.min(own.len())).map(unseal).collect()).collect();
            let shards: Vec<usize> = requests.iter().flatten().map(|(shard, _)| *shard).collect();
            for (shard, cells) in shards.into_iter().zip(dictionary.intern_requests(requests).into_iter().flatten()) {
                answers[shard].pages.push_back(Page::new(Buffer(cells), 1));
            }
        }
        answers
    }

    fn flush(&mut self) {
        let mut answers = self.intern();
        let mut fill = |page: Page| {
            let mut cells = Buffer::for_cells(page.rows() * page.width());
            let filled = |cell: &Cell| match cell::is_inline(*cell) {
                true => *cell,
                false => answers[(cell - FIRST_ENTRY) as usize].next(),
            };
            cells.0.extend(page.load().iter().map(filled));
            Page::new(cells, page.width())
        };
        for (label, run) in self.waiting.drain(..) {
            self.done.push((label, Run::from_pages(run.into_pages().into_iter().map(&mut fill).collect())));
        }
    }

    /// All the rows since the last call, with their cells.
    pub fn finish(&mut self) -> Vec<(Label, Run)> {
        if !self.waiting.is_empty() {
            self.flush();
        }
        std::mem::take(&mut self.done)
    }
}

#[derive(Default)]
struct Answers {
    pages: VecDeque<Page>,
    cells: Arc<Buffer>,
    at: usize,
}

impl Answers {
    #[inline]
    fn next(&mut self) -> Cell {
        if self.at == self.cells.len() {
            self.cells = self.pages.pop_front().expect("each queued value has a cell").load();
            self.at = 0;
        }
        self.at += 1;
        self.cells[self.at - 1]
    }
}
