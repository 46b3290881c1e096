//! The memory of pages, which each thread reuses.
//!
//! An operator frees pages as fast as it fills new ones, but those that it frees often come from
//! another thread, and the allocator is slow to hand such memory out again. Without this the peak
//! is half as high again, and fresh memory costs page faults.

use std::cell::RefCell;
use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::ByteBuf;

use super::Cell;

const MAX_SPARES: usize = 32;

thread_local! {
    /// The capacity of a page, and empty buffers that have it.
    static SPARES: RefCell<(usize, Vec<Vec<Cell>>)> = const { RefCell::new((0, Vec::new())) };
    /// Every operator flushes before it yields, so one large buffer serves them all.
    static LARGE: std::cell::Cell<Vec<Cell>> = const { std::cell::Cell::new(Vec::new()) };
}

/// This thread's buffer for sorting, empty.
pub fn take_large() -> Vec<Cell> {
    LARGE.take()
}

pub fn keep_large(mut cells: Vec<Cell>) {
    cells.clear();
    LARGE.set(cells);
}

#[derive(Default)]
pub struct Buffer(pub Vec<Cell>);

impl Buffer {
    /// An empty buffer for a page of `page_cells`.
    pub fn for_page(page_cells: usize) -> Self {
        SPARES.with_borrow_mut(|(capacity, spares)| {
            if std::mem::replace(capacity, page_cells) != page_cells {
                spares.clear();
            }
            Self(spares.pop().unwrap_or_else(|| Vec::with_capacity(page_cells)))
        })
    }

    /// An empty buffer for `cells`: a page's, if they nearly fill one.
    pub fn for_cells(cells: usize) -> Self {
        let page_cells = SPARES.with_borrow(|(capacity, _)| *capacity);
        if (page_cells / 8 * 7..=page_cells).contains(&cells) {
            Self::for_page(page_cells)
        } else {
            Self(Vec::with_capacity(cells))
        }
    }
}

impl Deref for Buffer {
    type Target = [Cell];

    #[inline(always)]
    fn deref(&self) -> &[Cell] {
        &self.0
    }
}

/// As bytes, which is several times as fast as cell by cell. Peers have checked that they are the same build.
impl Serialize for Buffer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(bytemuck::cast_slice(self))
    }
}

impl<'de> Deserialize<'de> for Buffer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ByteBuf::deserialize(deserializer).map(|bytes| Self(bytemuck::pod_collect_to_vec::<u8, Cell>(&bytes)))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // The spares may be gone already, if the thread is ending.
        let _ = SPARES.try_with(|spares| {
            let (capacity, spares) = &mut *spares.borrow_mut();
            if self.0.capacity() == *capacity && *capacity > 0 && spares.len() < MAX_SPARES {
                self.0.clear();
                spares.push(std::mem::take(&mut self.0));
            }
        });
    }
}
