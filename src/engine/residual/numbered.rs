//! The position of a row among sorted rows.
//!
//! A directory on the first cell narrows the search to a few rows. Unlike a hash table it keeps
//! neighbouring keys in neighbouring memory, and instances come sorted too.

use crate::rows::{Cell, Run};

pub struct NumberedRows {
    pub cells: Vec<Cell>,
    width: usize,
    /// One for the inline integers and one for the dictionary's cells, which lie far from them.
    directories: [Directory; 2],
}

#[derive(Default)]
struct Directory {
    least: Cell,
    shift: u32,
    /// The first row of each bucket, and the end of the last.
    starts: Vec<u32>,
}

impl Directory {
    /// For the rows `range`, whose first cells `first` gives.
    fn new(range: std::ops::Range<usize>, first: impl Fn(usize) -> Cell) -> Self {
        if range.is_empty() {
            return Self::default();
        }
        let (least, span) = (first(range.start), first(range.end - 1) - first(range.start));
        let shift = (span as usize / (2 * range.len())).checked_ilog2().map_or(0, |bits| bits + 1);
        let mut starts = Vec::with_capacity((span >> shift) as usize + 2);
        for row in range.clone() {
            starts.resize(((first(row) - least) >> shift) as usize + 1, row as u32);
        }
        starts.push(range.end as u32);
        Self { least, shift, starts }
    }
}

impl NumberedRows {
    pub fn new(sorted: &Run, width: usize) -> Self {
        let mut cells = Vec::with_capacity(sorted.len() * width);
        sorted.pages().iter().for_each(|page| cells.extend_from_slice(&page.load()));
        let inline = cells.chunks_exact(width).take_while(|row| crate::rows::cell::is_inline(row[0])).count();
        let directories = [0..inline, inline..sorted.len()].map(|range| Directory::new(range, |row| cells[row * width]));
        Self { cells, width, directories }
    }

    pub fn len(&self) -> usize {
        self.cells.len() / self.width
    }

    #[inline]
    pub fn number(&self, row: &[Cell]) -> Option<usize> {
        let Directory { least, shift, starts } = &self.directories[usize::from(!crate::rows::cell::is_inline(row[0]))];
        let bucket = (row[0].checked_sub(*least)? >> shift) as usize;
        let (mut low, mut high) = (*starts.get(bucket)? as usize, *starts.get(bucket + 1)? as usize);
        while low < high {
            let middle = low.midpoint(high);
            match self.cells[middle * self.width..][..self.width].cmp(row) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Some(middle),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        None
    }
}
