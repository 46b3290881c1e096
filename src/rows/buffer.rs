//! The memory of pages, which each thread reuses.
//!
//! An operator frees pages as fast as it fills new ones, but those that it frees often come from
//! another thread. Most allocators are slow to hand such memory out again, and the command's own takes a lock.

use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::ByteBuf;

use super::Cell;
use super::scratch::Scratch;

const MAX_SPARES: usize = 32;

#[derive(Default)]
pub struct Buffer(pub Vec<Cell>);

impl Buffer {
    /// An empty buffer for a page of `page_cells`.
    pub fn for_page(page_cells: usize) -> Self {
        let spare = Scratch::with(|scratch| {
            if std::mem::replace(&mut scratch.page_cells, page_cells) != page_cells {
                scratch.pages.clear();
            }
            scratch.pages.pop()
        });
        Self(spare.unwrap_or_else(|| Vec::with_capacity(page_cells)))
    }

    /// An empty buffer for `cells`: a page's, if they nearly fill one.
    pub fn for_cells(cells: usize) -> Self {
        let page_cells = Scratch::with(|scratch| scratch.page_cells);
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
        Scratch::with(|Scratch { page_cells, pages, .. }| {
            if self.0.capacity() == *page_cells && *page_cells > 0 && pages.len() < MAX_SPARES {
                self.0.clear();
                pages.push(std::mem::take(&mut self.0));
            }
        });
    }
}
