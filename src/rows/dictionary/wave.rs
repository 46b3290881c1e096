//! Giving cells to loaded values, a shard at a time.
//!
//! Values queue for their shards, and the rows note only the queue. A shard then gets thousands of
//! lookups together, which keeps it in the cache. Once shards are on disk, the queues grow until
//! the loading ends, and spill, so that each shard is read back once.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use super::cut::{Cuts, PLACES};
use super::request::Request;
use super::shard::Numbering;
use super::{Dictionary, Question, SHARDS};
use crate::base::processor::prefetch;
use crate::rows::cell::{self, FIRST_ENTRY};
use crate::rows::{Buffer, Cell, Holder, Page, Run, Staged};

/// Requests that go to the processes in one round trip.
const REQUESTS_AT_ONCE: usize = 64;
/// Queues grow by this much in one step, once they seem likely to fill.
const GROWTH: usize = 32;
/// A small dictionary gets waves of this share of the capacity, which take little fresh memory.
const SMALL_SHARE: usize = 128;

/// Rows that wait for cells, each lot of them with a `Label`.
pub struct Wave<'a, Label> {
    dictionary: &'a Dictionary,
    /// The bytes of requests at which the wave is due.
    capacity: usize,
    /// Smaller requests would not spill, and each costs some memory even on disk.
    request_bytes: usize,
    /// What the open requests have at each place.
    prefixes: Vec<Box<[u8]>>,
    /// These and the answers keep their memory from wave to wave, since fresh memory costs page faults.
    /// But none keeps more than twice its share, which a frequent value can make it take.
    open: Box<[Request; SHARDS]>,
    answers: Box<[Answers; SHARDS]>,
    /// For each shard, the full requests since the dictionary spilled.
    sealed: Vec<Vec<Page>>,
    spare: Staged,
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
            prefixes: vec![Box::default(); PLACES],
            request_bytes: (share / SHARDS).clamp(tuning.page_cells / 4, 4 * tuning.page_cells),
            open: Box::new(std::array::from_fn(|_| Request::default())),
            answers: Box::new(std::array::from_fn(|_| Answers::default())),
            sealed: vec![Vec::new(); SHARDS],
            spare: Staged::default(),
            waiting: Vec::new(),
            done: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.done.is_empty()
    }

    /// No rows, in the memory of the last.
    pub fn spare(&mut self) -> Staged {
        self.spare.clear();
        std::mem::take(&mut self.spare)
    }

    pub fn push(&mut self, label: Label, staged: Staged, width: usize) {
        if staged.compounds.len() > 0 {
            return self.done.push((label, Run::from_cells(&staged.into_cells(self.dictionary), width)));
        }
        let rows = (label, Run::from_cells(&staged.cells, width));
        if staged.cuts.len() == 0 {
            self.done.push(rows);
        } else {
            self.waiting.push(rows);
            self.adopt_prefixes(&staged.cuts);
            enqueue(&staged, &mut self.open);
            self.relieve();
        }
        self.spare = staged;
    }

    fn relieve(&mut self) {
        let bytes: usize = self.open.iter().map(|request| request.bytes.len()).sum();
        if self.dictionary.has_spilled.load(Relaxed) {
            return self.seal(self.request_bytes);
        }
        let due_at = if self.is_dictionary_small() { self.capacity / SMALL_SHARE } else { self.capacity };
        if bytes >= due_at {
            self.intern_open();
            self.fill();
        } else if bytes >= self.capacity / GROWTH {
            self.make_room();
        }
    }

    /// One that stays in the cache gains nothing from long queues, unless they have to cross the network.
    fn is_dictionary_small(&self) -> bool {
        let Dictionary { store, processes, .. } = self.dictionary;
        *processes == 1 && store.reserved_by(Holder::Dictionary) < self.capacity / 4
    }

    fn adopt_prefixes(&mut self, cuts: &Cuts) {
        for (place, (own, given)) in self.prefixes.iter_mut().zip(&cuts.prefixes).enumerate() {
            if !given.text.is_empty() && *own != given.text {
                own.clone_from(&given.text);
                self.open.iter_mut().for_each(|request| request.forget(place));
            }
        }
    }

    /// Gives each queue its share of a whole wave, and an eighth to spare.
    fn make_room(&mut self) {
        let share = self.capacity / SHARDS;
        for Request { bytes, .. } in self.open.iter_mut().filter(|request| request.bytes.capacity() < share) {
            bytes.reserve_exact(share + share / 8 - bytes.len());
        }
    }

    /// Moves the requests with more than `bytes` to pages.
    fn seal(&mut self, bytes: usize) {
        for (request, sealed) in self.open.iter_mut().zip(&mut self.sealed) {
            if request.bytes.len() > bytes {
                sealed.push(Page::of_bytes(&request.bytes));
                request.clear();
                request.bytes.shrink_to(2 * bytes);
            }
        }
    }

    fn intern_open(&mut self) {
        let dictionary = self.dictionary;
        // Threads should not queue behind each other.
        let start = fastrand::usize(..SHARDS);
        let due = (start..SHARDS).chain(0..start).filter(|shard| !self.open[*shard].bytes.is_empty());
        for shards in due.collect::<Vec<usize>>().chunks(REQUESTS_AT_ONCE) {
            let of_process = |process: usize| shards.iter().filter(move |shard| dictionary.owner(**shard) == process);
            let ask = |process: usize| {
                let requests: Vec<_> = of_process(process).map(|shard| (*shard, self.open[*shard].clone())).collect();
                (!requests.is_empty()).then(|| (process, dictionary.ask(process, Question::Intern(requests))))
            };
            let others = (0..dictionary.processes).filter(|process| *process != dictionary.process);
            let awaited: Vec<_> = others.filter_map(ask).collect();
            for shard in of_process(dictionary.process) {
                dictionary.intern_locally(*shard, &self.open[*shard], Numbering::Any, self.answers[*shard].cleared());
            }
            for (process, answer) in awaited {
                for (shard, cells) in of_process(process).zip(dictionary.store.control.receive(&answer).cells) {
                    self.answers[*shard].cleared().extend_from_slice(&cells);
                }
            }
        }
        for request in self.open.iter_mut() {
            request.clear();
            request.bytes.shrink_to(2 * self.capacity / SHARDS);
        }
    }

    /// All threads take the shards in one order, so that they want one from the disk at the same time.
    fn intern_sealed(&mut self) {
        let dictionary = self.dictionary;
        let mut due: Vec<VecDeque<(usize, Page)>> = vec![VecDeque::new(); dictionary.processes];
        for (shard, sealed) in self.sealed.iter_mut().enumerate() {
            due[dictionary.owner(shard)].extend(sealed.drain(..).map(|page| (shard, page)));
        }
        let share = REQUESTS_AT_ONCE.div_ceil(dictionary.processes);
        let request = |(shard, page): (usize, Page)| (shard, Request::of_bytes(page.to_bytes()));
        while due.iter().any(|own| !own.is_empty()) {
            let requests: Vec<Vec<(usize, Request)>> =
                due.iter_mut().map(|own| own.drain(..share.min(own.len())).map(request).collect()).collect();
            let shards: Vec<usize> = requests.iter().flatten().map(|(shard, _)| *shard).collect();
            for (shard, cells) in shards.into_iter().zip(dictionary.intern_requests(requests).into_iter().flatten()) {
                self.answers[shard].pages.push_back(Page::new(cells, 1));
            }
        }
    }

    /// Gives the waiting rows the answers.
    fn fill(&mut self) {
        let answers = &mut *self.answers;
        let mut fill = |page: Page| {
            let mut cells = Buffer::for_cells(page.rows() * page.width());
            cells.0.extend_from_slice(&page.load());
            for cell in cells.0.iter_mut().filter(|cell| !cell::is_inline(**cell)) {
                *cell = answers[(*cell - FIRST_ENTRY) as usize % SHARDS].next();
            }
            Page::new(cells, page.width())
        };
        for (label, run) in self.waiting.drain(..) {
            self.done.push((label, Run::from_pages(run.into_pages().into_iter().map(&mut fill).collect())));
        }
        for answers in self.answers.iter_mut() {
            answers.cleared().shrink_to(self.capacity / SHARDS / size_of::<Cell>());
        }
    }

    /// All the rows since the last call, with their cells.
    pub fn finish(&mut self) -> Vec<(Label, Run)> {
        if self.dictionary.has_spilled.load(Relaxed) {
            self.seal(0);
            self.intern_sealed();
        } else {
            self.intern_open();
        }
        self.open.fill(Request::default());
        self.fill();
        self.answers.fill_with(Answers::default);
        self.spare = Staged::default();
        std::mem::take(&mut self.done)
    }
}

#[inline(never)]
fn enqueue(Staged { cells, cuts, .. }: &Staged, requests: &mut [Request; SHARDS]) {
    let holes = cells.iter().filter(|cell| !cell::is_inline(**cell));
    for (hole, record) in holes.zip(&cuts.records) {
        requests[(hole - FIRST_ENTRY) as usize % SHARDS].push(*record, cuts);
    }
}

#[derive(Default)]
struct Answers {
    pages: VecDeque<Page>,
    cells: Vec<Cell>,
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

    fn cleared(&mut self) -> &mut Vec<Cell> {
        self.at = 0;
        self.cells.clear();
        &mut self.cells
    }

    #[cold]
    fn turn_page(&mut self) {
        let page = self.pages.pop_front().expect("each queued value has a cell");
        self.cleared().extend_from_slice(&page.load());
    }
}
