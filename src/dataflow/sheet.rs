//! A few unsorted rows for all workers, in one buffer.
//!
//! Among n workers, a short round would make n² parcels, each of which costs more than its rows. Even two would
//! have to merge theirs. In a direct round a sheet is left on the board once, and each worker reads its own slice and
//! those of its counterparts.

use std::ops::Range;

use super::Parcel;
use crate::rows::{Buffer, Cell, Loose, Page};

pub struct Sheet {
    pub cells: Vec<Cell>,
    pub width: usize,
    /// Where the cells of each worker are.
    pub slices: Vec<Range<usize>>,
}

impl Sheet {
    pub fn rows(&self) -> usize {
        self.cells.len() / self.width
    }

    pub fn slice(&self, worker: usize) -> &[Cell] {
        &self.cells[self.slices[worker].clone()]
    }

    /// For a dataflow within one process. They share one page, which can spill.
    pub fn into_parcels(self) -> impl Iterator<Item = Parcel> {
        let page = Page::new(Buffer(self.cells), self.width);
        let filled = self.slices.into_iter().enumerate().filter(|(_, slice)| !slice.is_empty());
        filled.map(move |(target, slice)| Parcel::loose(target, Loose::Slice(page.clone(), slice)))
    }
}
