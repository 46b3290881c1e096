//! The command's allocator. Small blocks come from mimalloc, and large ones from a pool that threads share.
//!
//! Rows are written by one thread and freed by another, in blocks of any size. With a heap for each thread and size,
//! much of what one frees goes back to the system while another faults in fresh memory. A pool hands it out again at
//! once, and is dense enough for huge pages. That saves runs a tenth of their time, and more on many workers.

mod ledger;
mod pool;
mod spans;
mod system;

use std::alloc::{GlobalAlloc, Layout};
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use mimalloc::MiMalloc;

use ledger::Taken;
use pool::Pool;
use spans::Span;
use system::pointer;

/// The least size of a large block.
const LARGE: usize = 8 << 10;
/// Large blocks are whole cache lines. The first has the number of their pool, and is not handed out.
const LINE: usize = 64;
const MOST_POOLS: usize = 32;

static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static THREAD_NUMBER: usize = THREADS.fetch_add(1, Relaxed);
}

pub struct Heap {
    pools: [Pool; MOST_POOLS],
    /// Threads share the first so many. Each holds memory that the others cannot use, so only a crowd opens another.
    open_pools: AtomicUsize,
}

impl Heap {
    pub const fn new() -> Self {
        Self { pools: [const { Pool::new() }; MOST_POOLS], open_pools: AtomicUsize::new(1) }
    }

    fn take_large(&self, layout: Layout) -> Option<Taken> {
        let open_pools = self.open_pools.load(Relaxed);
        let number = THREAD_NUMBER.with(|thread| thread % open_pools);
        let pool = &self.pools[number];
        if pool.has_been_crowded() {
            self.open_pools.fetch_max(MOST_POOLS.min(open_pools + 1), Relaxed);
        }
        let taken = pool.take(padded_size(layout))?;
        // SAFETY: the block has just been taken, and starts a line.
        unsafe { pointer::<usize>(taken.block.start).write(number) };
        Some(taken)
    }

    /// # Safety
    /// `start` and `layout` are those of a large block of this heap.
    unsafe fn find_large(&self, start: *mut u8, layout: Layout) -> (&Pool, Span) {
        let first_line = start.addr() - LINE;
        // SAFETY: `take_large` has written it.
        let number = unsafe { pointer::<usize>(first_line).read() };
        (&self.pools[number], first_line..first_line + padded_size(layout))
    }
}

fn is_large(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() <= LINE
}

/// With the first line.
fn padded_size(layout: Layout) -> usize {
    LINE + layout.size().next_multiple_of(LINE)
}

// SAFETY: a block's layout tells where it came from. A pool hands out no address twice, and only whole lines.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !is_large(layout) {
            // SAFETY: it asks the same of the caller.
            return unsafe { MiMalloc.alloc(layout) };
        }
        self.take_large(layout).map_or(ptr::null_mut(), |taken| pointer(taken.block.start + LINE))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if !is_large(layout) {
            // SAFETY: it asks the same of the caller.
            return unsafe { MiMalloc.alloc_zeroed(layout) };
        }
        let Some(Taken { block, fresh }) = self.take_large(layout) else { return ptr::null_mut() };
        let start = block.start + LINE;
        for used in [start..fresh.start, fresh.end..block.end] {
            // SAFETY: it is part of the new block, or empty.
            unsafe { pointer::<u8>(used.start).write_bytes(0, used.len()) };
        }
        pointer(start)
    }

    #[inline]
    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: the caller has done with the block, and it goes back to where it came from.
        unsafe {
            if is_large(layout) {
                let (pool, block) = self.find_large(start, layout);
                pool.put_back(block);
            } else {
                MiMalloc.dealloc(start, layout);
            }
        }
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises a valid size, and a block of this heap with that layout.
        unsafe {
            let wanted = Layout::from_size_align_unchecked(size, layout.align());
            if !is_large(layout) && !is_large(wanted) {
                return MiMalloc.realloc(start, layout, size);
            }
            if is_large(layout) && is_large(wanted) {
                let (pool, block) = self.find_large(start, layout);
                if pool.resize(block, padded_size(wanted)) {
                    return start;
                }
            }
            let moved = self.alloc(wanted);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(start, size.min(layout.size()));
                self.dealloc(start, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    /// Memory from `heap`, all of whose bytes are `fill`.
    struct Filled<'a> {
        heap: &'a Heap,
        start: usize,
        layout: Layout,
        fill: u8,
    }

    impl<'a> Filled<'a> {
        fn zeroed(heap: &'a Heap, layout: Layout) -> Self {
            // SAFETY: the size is not 0.
            let start = unsafe { heap.alloc_zeroed(layout) }.expose_provenance();
            Self { heap, start, layout, fill: 0 }
        }

        fn check(&self, bytes: usize) {
            assert!(self.start > 0 && self.start.is_multiple_of(self.layout.align()));
            // SAFETY: so many bytes of the block have been written.
            let content = unsafe { std::slice::from_raw_parts(pointer::<u8>(self.start), bytes) };
            assert!(content[0] == self.fill && content[1..] == content[..bytes - 1]);
        }

        fn refill(&mut self, size: usize, fill: u8) {
            self.check(self.layout.size());
            // SAFETY: the block has this layout, and the size is not 0.
            self.start = unsafe { self.heap.realloc(pointer(self.start), self.layout, size) }.expose_provenance();
            self.check(size.min(self.layout.size()));
            self.layout = Layout::from_size_align(size, self.layout.align()).unwrap();
            self.fill = fill;
            // SAFETY: the block now has this size.
            unsafe { pointer::<u8>(self.start).write_bytes(fill, size) };
        }
    }

    impl Drop for Filled<'_> {
        fn drop(&mut self) {
            self.check(self.layout.size());
            // SAFETY: the block has this layout.
            unsafe { self.heap.dealloc(pointer(self.start), self.layout) };
        }
    }

    #[test]
    fn blocks_start_as_zeros_and_keep_their_content_among_threads_and_pools() {
        let heap = Heap::new();
        let places: [Mutex<Option<Filled<'_>>>; 24] = Default::default();
        let work = |seed: u64| {
            let mut random = fastrand::Rng::with_seed(seed);
            for step in 0..600 {
                heap.open_pools.fetch_max(1 + step / 200, Relaxed);
                let bits = random.usize(11..24);
                let sizes = [(); 2].map(|()| random.usize(1..1 << bits));
                let layout = Layout::from_size_align(sizes[0], 1 << random.u8(..8)).unwrap();
                let mut place = places[random.usize(..places.len())].lock().unwrap();
                place.take_if(|_| random.bool());
                place.get_or_insert_with(|| Filled::zeroed(&heap, layout)).refill(sizes[1], random.u8(1..));
            }
        };
        std::thread::scope(|scope| {
            for seed in 0..4 {
                scope.spawn(move || work(seed));
            }
        });
    }

    #[test]
    fn a_block_grows_in_place_and_one_beyond_the_addresses_is_refused() {
        let heap = Heap::new();
        let mut block = Filled::zeroed(&heap, Layout::new::<[u8; LARGE]>());
        let start = block.start;
        block.refill(5 << 20, 1);
        assert_eq!(block.start, start);
        // SAFETY: the block has this layout, and the size is valid.
        assert!(unsafe { heap.realloc(pointer(start), block.layout, isize::MAX as usize) }.is_null());
    }
}
