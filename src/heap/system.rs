//! Addresses and memory from Linux.

use std::ptr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap_anonymous, munmap};
use rustix::time::{ClockId, clock_gettime};

use super::ledger::CHUNK;
use super::spans::Span;

/// A pool grows by multiples of this, at multiples of it.
const SEGMENT: usize = 64 << 20;
/// With other small pages, a huge one is larger than a chunk.
const SMALL_PAGE: usize = 4 << 10;
/// About the time to fill a chunk with small pages. A huge page usually takes a tenth of it.
const SLOW_FAULT: Duration = Duration::from_millis(1);
/// A fast fault soon after a slow one proves little: it may have got a page that this process has just handed back.
const RESPITE: Duration = Duration::from_secs(10);

static LAST_SLOW_FAULT: Mutex<Option<Instant>> = Mutex::new(None);

pub fn pointer<T>(address: usize) -> *mut T {
    ptr::with_exposed_provenance_mut(address)
}

/// New segments with room for `bytes`.
pub fn map(bytes: usize) -> Option<Span> {
    let bytes = bytes.checked_next_multiple_of(SEGMENT)?;
    let padded = bytes.checked_add(SEGMENT)?;
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: the system chooses addresses that are not in use.
    let mapped = unsafe { mmap_anonymous(ptr::null_mut(), padded, access, MapFlags::PRIVATE | MapFlags::NORESERVE) };
    let mapped = mapped.ok()?.expose_provenance();
    // The system maps downwards, so the highest place lets these segments join the last ones.
    let start = mapped / SEGMENT * SEGMENT + SEGMENT;
    let segments = start..start + bytes;
    for padding in [mapped..segments.start, segments.end..mapped + padded] {
        // SAFETY: it has just been mapped, and nothing points into it. A failure only wastes addresses.
        _ = unsafe { munmap(pointer(padding.start), padding.len()) };
    }
    Some(segments)
}

/// Gives the segments of `fresh` huge pages, unless one has lately been slow to get.
///
/// That happens where the system must first compact memory, and in a virtual machine whose host takes free huge pages back.
///
/// # Safety
/// `fresh` is part of a block of the caller's, and reads as zeros.
pub unsafe fn try_huge_pages(fresh: &Span) {
    let segments = fresh.start / SEGMENT * SEGMENT..fresh.end.next_multiple_of(SEGMENT);
    // A small run needs no more than a part of the first chunk.
    let is_early = fresh.end < segments.start + CHUNK;
    if fresh.is_empty() || is_early || rustix::param::page_size() != SMALL_PAGE {
        return;
    }
    let last_slow_fault = || LAST_SLOW_FAULT.lock().unwrap_or_else(PoisonError::into_inner);
    if last_slow_fault().is_none_or(|last| last.elapsed() > RESPITE) {
        choose_pages(&segments, Advice::LinuxHugepage);
        let start = processor_time();
        // SAFETY: the byte is the caller's, and stays 0.
        unsafe { pointer::<u8>(fresh.start).write_volatile(0) };
        if processor_time() - start < SLOW_FAULT {
            return;
        }
        *last_slow_fault() = Some(Instant::now());
    }
    choose_pages(&segments, Advice::LinuxNoHugepage);
}

/// This thread's. By the clock, a fault would seem slow whenever another thread took the core.
fn processor_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

fn choose_pages(span: &Span, size: Advice) {
    // SAFETY: the size of pages has no bearing on their content. A failure only costs time.
    _ = unsafe { madvise(pointer(span.start), span.len(), size) };
}

/// Afterwards `chunk` reads as zeros.
///
/// # Safety
/// It is part of a segment, and no block has any of it.
pub unsafe fn release(chunk: Span) {
    // SAFETY: nothing points into it.
    unsafe {
        if madvise(pointer(chunk.start), chunk.len(), Advice::LinuxDontNeed).is_err() {
            // The system refuses if the memory is locked.
            pointer::<u8>(chunk.start).write_bytes(0, chunk.len());
        }
    }
}
