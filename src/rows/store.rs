//! Pages of rows, and the budget that decides which of them stay in memory.
//!
//! Every row that outlives an operator's buffer lives in a page: loaded facts, arrangements,
//! messages and sorted output. So one rule bounds them all: while the resident pages exceed the
//! budget, the oldest goes to disk. A spilled page is decoded for each reader and stays spilled.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::thread;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::spill::{SpillFiles, Spilled};
use super::{Buffer, Cell, codec};
use crate::base::{Control, Error, Result, Tuning};

thread_local! {
    /// Timely's decoder and differential's merger make pages, and take no context of ours.
    static CURRENT: RefCell<Option<Arc<Store>>> = const { RefCell::new(None) };
}

pub struct Store {
    pub control: Arc<Control>,
    pub tuning: Tuning,
    /// Bytes that pages and reservations may hold together.
    budget: usize,
    /// What has been taken off the budget, since the process came near its limit.
    pub(super) cut: AtomicUsize,
    resident: AtomicUsize,
    /// Bytes for each [`Holder`].
    reserved: [AtomicUsize; Holder::ALL.len()],
    /// The pages worth spilling, oldest first. Dropped ones are swept when the queue is full.
    queue: Mutex<VecDeque<Weak<PageInner>>>,
    pub(super) files: SpillFiles,
}

/// Memory that cannot spill, and that pages must make room for.
pub struct Reservation {
    store: Arc<Store>,
    holder: Holder,
    bytes: usize,
}

/// What a [`Reservation`] is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holder {
    Dictionary,
    Program,
    Window,
    Shortcut,
    Replica,
    Ranking,
    Explanation,
}

impl Holder {
    const ALL: [Self; 7] = [
        Self::Dictionary,
        Self::Program,
        Self::Window,
        Self::Shortcut,
        Self::Replica,
        Self::Ranking,
        Self::Explanation,
    ];

    pub(super) fn description(self) -> &'static str {
        match self {
            Self::Dictionary => "the distinct texts and large numbers",
            Self::Program => "the program's files",
            Self::Window => "the bytes that a file from `zstd --long` refers back to",
            Self::Shortcut => "the rows of a deep recursion",
            Self::Replica => "the copies of tables that joins look up",
            Self::Ranking => "the values that are put in order for printing",
            Self::Explanation => "the relations that `why` searches",
        }
    }
}

/// Some rows, immutable and shared. The first and last are always at hand.
#[derive(Clone)]
pub struct Page(Arc<PageInner>);

struct PageInner {
    rows: usize,
    ends: SmallVec<[Cell; 6]>,
    body: Mutex<Body>,
    store: Arc<Store>,
}

enum Body {
    Resident(Arc<Buffer>),
    Spilled(Spilled),
}

impl Store {
    pub fn new(control: Arc<Control>, tuning: Tuning, budget: usize, spill_directory: PathBuf) -> Arc<Self> {
        Arc::new(Self {
            control,
            budget,
            cut: AtomicUsize::new(0),
            tuning,
            resident: AtomicUsize::new(0),
            reserved: Default::default(),
            queue: Mutex::default(),
            files: SpillFiles::new(spill_directory),
        })
    }

    /// Runs `work` with this store receiving the pages that the thread makes.
    pub fn enter<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Arc<Store>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _restore = Restore(CURRENT.replace(Some(Arc::clone(self))));
        work()
    }

    /// Runs `work` on `threads` threads at once, and returns their results in order.
    ///
    /// This thread is the first. If it only waited, two new ones could start on one core while its own still looked busy.
    pub fn in_parallel<T: Send>(
        self: &Arc<Self>,
        threads: usize,
        work: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        if threads <= 1 {
            return (0..threads).map(|index| self.enter(|| work(index))).collect();
        }
        let guarded = &|index: usize| self.enter(|| self.control.guard(|| work(index)));
        thread::scope(|scope| {
            let others = Vec::from_iter((1..threads).map(|index| scope.spawn(move || guarded(index))));
            let own = guarded(0);
            let others = others.into_iter().map(|thread| thread.join().expect("panics are caught by the guard"));
            std::iter::once(own).chain(others).collect()
        })
    }

    pub fn with_current<T>(read: impl FnOnce(&Arc<Store>) -> T) -> T {
        CURRENT.with_borrow(|store| read(store.as_ref().expect("threads that make pages enter a store")))
    }

    pub fn reserve(self: &Arc<Self>, holder: Holder, bytes: usize) -> Reservation {
        let mut reservation = Reservation { store: Arc::clone(self), holder, bytes: 0 };
        reservation.resize(bytes);
        reservation
    }

    /// Bytes that could still be reserved, if every page were spilled.
    pub fn reservable(&self) -> usize {
        let reserved: usize = self.reserved.iter().map(|bytes| bytes.load(Relaxed)).sum();
        self.budget.saturating_sub(reserved + self.cut.load(Relaxed))
    }

    pub fn reserved_by(&self, holder: Holder) -> usize {
        self.reserved[holder as usize].load(Relaxed)
    }

    /// Who has reserved the most, and how much.
    pub(super) fn largest_holder(&self) -> (Holder, usize) {
        let held = Holder::ALL.map(|holder| (holder, self.reserved_by(holder)));
        held.into_iter().max_by_key(|(_, bytes)| *bytes).expect("there are holders")
    }

    pub(super) fn resident(&self) -> usize {
        self.resident.load(Relaxed)
    }

    pub fn spilled_bytes(&self) -> u64 {
        self.files.written()
    }

    /// Spills pages until the rest fit the budget.
    pub(super) fn make_room(&self) {
        while self.resident() > self.tuning.page_budget.unwrap_or_else(|| self.reservable()) && !thread::panicking() {
            let Some(oldest) = self.queue.lock().pop_front() else { return };
            if let Some(page) = oldest.upgrade() {
                self.spill(&page);
            }
        }
    }

    fn spill(&self, page: &PageInner) {
        let mut body = page.body.lock();
        if let Body::Resident(cells) = &*body {
            let spilled = self.files.write(&[&codec::compress(cells, page.ends.len() / 2)]);
            let spilled = spilled.unwrap_or_else(|cause| self.disk_failed(&cause));
            self.resident.fetch_sub(heap_bytes(cells), Relaxed);
            *body = Body::Spilled(spilled);
        }
    }

    pub(super) fn disk_failed(&self, cause: &std::io::Error) -> ! {
        let directory = self.files.directory.display();
        let activity = self.control.activity();
        self.control.abort(Error::failed(format!("cannot spill to {directory} while {activity}: {cause}")))
    }
}

fn heap_bytes(cells: &Buffer) -> usize {
    cells.0.capacity() * size_of::<Cell>()
}

impl Reservation {
    pub fn resize(&mut self, bytes: usize) {
        if bytes > self.bytes {
            self.store.reserved[self.holder as usize].fetch_add(bytes - self.bytes, Relaxed);
            self.bytes = bytes;
            self.store.make_room();
        } else {
            self.store.reserved[self.holder as usize].fetch_sub(self.bytes - bytes, Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.resize(0);
    }
}

impl Page {
    /// Seals one or more rows into the current thread's store.
    pub fn new(mut cells: Buffer, width: usize) -> Self {
        if cells.0.capacity() > cells.len() + cells.len() / 7 + 16 {
            // Allocators tend to shrink in place and keep the rest.
            cells = Buffer(cells.to_vec());
        }
        Store::with_current(|store| {
            store.control.check();
            let is_worth_spilling = cells.len() >= store.tuning.page_cells / 64;
            store.resident.fetch_add(heap_bytes(&cells), Relaxed);
            let page = Arc::new(PageInner {
                rows: cells.len() / width,
                ends: cells[..width].iter().chain(&cells[cells.len() - width..]).copied().collect(),
                body: Mutex::new(Body::Resident(Arc::new(cells))),
                store: Arc::clone(store),
            });
            if is_worth_spilling {
                let mut queue = store.queue.lock();
                if queue.len() == queue.capacity() {
                    queue.retain(|page| page.strong_count() > 0);
                    let live = queue.len();
                    queue.reserve(live);
                }
                queue.push_back(Arc::downgrade(&page));
                drop(queue);
                store.make_room();
            }
            Self(page)
        })
    }

    /// A page that holds any bytes, so that they can spill. The first cell counts those that pad the last.
    pub(super) fn of_bytes(bytes: &[u8]) -> Self {
        let mut cells: Vec<Cell> = vec![0; 1 + bytes.len().div_ceil(size_of::<Cell>())];
        cells[0] = (size_of_val(&cells[1..]) - bytes.len()) as Cell;
        bytemuck::cast_slice_mut(&mut cells[1..])[..bytes.len()].copy_from_slice(bytes);
        Self::new(Buffer(cells), 1)
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let cells = self.load();
        bytemuck::cast_slice(&cells[1..])[..size_of_val(&cells[1..]) - cells[0] as usize].to_vec()
    }

    pub fn rows(&self) -> usize {
        self.0.rows
    }

    pub fn width(&self) -> usize {
        self.0.ends.len() / 2
    }

    pub fn first(&self) -> &[Cell] {
        &self.0.ends[..self.width()]
    }

    pub fn last(&self) -> &[Cell] {
        &self.0.ends[self.width()..]
    }

    pub fn load(&self) -> Arc<Buffer> {
        match &*self.0.body.lock() {
            Body::Resident(cells) => Arc::clone(cells),
            Body::Spilled(spilled) => {
                let bytes = spilled.read().unwrap_or_else(|cause| self.0.store.disk_failed(&cause));
                Arc::new(codec::decompress(&bytes, self.width(), self.rows()))
            }
        }
    }
}

impl Drop for PageInner {
    fn drop(&mut self) {
        if let Body::Resident(cells) = self.body.get_mut() {
            self.store.resident.fetch_sub(heap_bytes(cells), Relaxed);
        }
    }
}
