//! Giving cells to loaded values, a shard at a time.
//!
//! Values queue for their shards, and the rows note only the queue. A shard then gets thousands of
//! lookups together, which keeps it in the cache. Once shards are on disk, the queues grow until
//! the loading ends, and spill, so that each shard is read back once.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::cut::Cutter;
use super::request::Request;
use super::{Dictionary, SHARDS};
use crate::base::processor::prefetch;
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
    cutter: Cutter,
    open: Vec<Request>,
    /// For each shard, the full requests since the dictionary spilled.
    sealed: Vec<Vec<Page>>,
    waiting: Vec<(Label, Run)>,
    done: Vec<(Label, Run)>,
}

impl<'a, Label> Wave<'a, Label> {
    /// For one of `threads` that load at once.
    pub fn new(dictionary: &'a Dictionary, threads: usize) -> Self {
        let tuning = &dictionary.store.tuning;
        let share = dictionary.budget / 8 / threads;
        Self {
            dictionary,
            capacity: share.min(tuning.wave_bytes),
            cutter: Cutter::default(),
            request_bytes: (share / SHARDS).clamp(tuning.page_cells / 4, 4 * tuning.page_cells),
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
        if staged.entries.len() == 0 || staged.entries.has_compounds() {
            return self.done.push((label, Run::from_cells(&staged.into_cells(self.dictionary), width)));
        }
        let may_spill = self.dictionary.has_spilled.load(Relaxed);
        let longest = if may_spill { self.request_bytes } else { usize::MAX };
        let holes = staged.cells.iter_mut().filter(|cell| !cell::is_inline(**cell));
        let mut added = 0;
        for (hole, (bytes, length)) in holes.zip(staged.entries.starts()) {
            let (shard, cut) = self.cutter.cut(bytes, length);
            *hole = FIRST_ENTRY + shard as Cell;
            let request = &mut self.open[shard];
            let before = request.bytes.len();
            request.push(cut);
            added += request.bytes.len() - before;
            if request.bytes.len() > longest {
                self.seal(shard);
            }
        }
        self.bytes += added;
        self.waiting.push((label, Run::from_cells(&staged.cells, width)));
        if self.bytes >= self.capacity && !may_spill {
            self.flush(self.capacity / SHARDS * 9 / 8);
        }
    }

    fn seal(&mut self, shard: usize) {
        let mut bytes = std::mem::take(&mut self.open[shard]).bytes;
        self.sealed[shard].push(Page::of_bytes(&bytes));
        bytes.clear();
        self.open[shard] = Request::of_bytes(bytes);
    }

    /// The cells of each shard's queue. The next queues get `room` for so many bytes.
    fn intern(&mut self, room: usize) -> Vec<Answers> {
        let dictionary = self.dictionary;
        // In memory, threads should not queue behind each other. On disk, they should want a shard at the same time.
        let start = if dictionary.has_spilled.load(Relaxed) { 0 } else { fastrand::usize(..SHARDS) };
        // For each process, its shards' sealed requests, and `None` for the open ones.
        let mut due: Vec<VecDeque<(usize, Option<Page>)>> = vec![VecDeque::new(); dictionary.processes];
        for shard in (start..SHARDS).chain(0..start) {
            let open = (!self.open[shard].bytes.is_empty()).then_some(None);
            let requests = self.sealed[shard].drain(..).map(Some).chain(open);
            due[dictionary.owner(shard)].extend(requests.map(|page| (shard, page)));
        }
        self.bytes = 0;
        let mut take = |(shard, sealed): (usize, Option<Page>)| match sealed {
            Some(page) => (shard, Request::of_bytes(page.to_bytes())),
            None => (shard, std::mem::replace(&mut self.open[shard], Request::of_bytes(Vec::with_capacity(room)))),
        };
        let share = REQUESTS_AT_ONCE.div_ceil(dictionary.processes);
        let mut answers: Vec<Answers> = (0..SHARDS).map(|_| Answers::default()).collect();
        while due.iter().any(|own| !own.is_empty()) {
            let requests: Vec<Vec<(usize, Request)>> =
                due.iter_mut().map(|own| own.drain(..share.min(own.len())).map(&mut take).collect()).collect();
            let shards: Vec<usize> = requests.iter().flatten().map(|(shard, _)| *shard).collect();
            for (shard, cells) in shards.into_iter().zip(dictionary.intern_requests(requests).into_iter().flatten()) {
                answers[shard].pages.push_back(Page::new(Buffer(cells), 1));
            }
        }
        answers
    }

    fn flush(&mut self, room: usize) {
        let mut answers = self.intern(room);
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
            self.flush(0);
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
    /// The processor does not look ahead in this many streams.
    const PREFETCHED_CELLS: usize = 32;

    #[inline(always)]
    fn next(&mut self) -> Cell {
        if self.at == self.cells.len() {
            self.turn_page();
        }
        prefetch(&self.cells, self.at + Self::PREFETCHED_CELLS);
        self.at += 1;
        self.cells[self.at - 1]
    }

    #[cold]
    fn turn_page(&mut self) {
        self.cells = self.pages.pop_front().expect("each queued value has a cell").load();
        self.at = 0;
    }
}
