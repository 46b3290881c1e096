//! A sequence of rows in pages.

use std::sync::Arc;

use super::{Cell, Page, Store, fixed};

/// Rows of one width, sorted unless their holder says otherwise. Cloning shares them.
#[derive(Clone, Default)]
pub struct Run {
    pages: Option<Arc<[Page]>>,
    rows: usize,
}

impl Run {
    pub fn from_pages(pages: Vec<Page>) -> Self {
        Self { rows: pages.iter().map(Page::rows).sum(), pages: (!pages.is_empty()).then(|| pages.into()) }
    }

    pub fn from_cells(cells: &[Cell], width: usize) -> Self {
        let mut builder = RunBuilder::new(width);
        builder.extend(cells);
        builder.finish()
    }

    /// The rows of `runs`, one run after the other.
    pub fn concat(runs: impl IntoIterator<Item = Run>) -> Self {
        Self::from_pages(runs.into_iter().flat_map(Run::into_pages).collect())
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// 0 if there are no rows.
    pub fn width(&self) -> usize {
        self.pages().first().map_or(0, Page::width)
    }

    pub fn pages(&self) -> &[Page] {
        self.pages.as_deref().unwrap_or_default()
    }

    /// Gives up this handle, so that each page is freed as soon as it has been read.
    pub fn into_pages(self) -> Vec<Page> {
        self.pages().to_vec()
    }

    pub fn for_each_row(&self, mut visit: impl FnMut(&[Cell])) {
        for page in self.pages() {
            page.load().chunks_exact(page.width()).for_each(&mut visit);
        }
    }
}

pub struct RunBuilder {
    width: usize,
    /// Cells in a full page: a whole number of rows.
    capacity: usize,
    open: Vec<Cell>,
    pages: Vec<Page>,
}

impl RunBuilder {
    pub fn new(width: usize) -> Self {
        let capacity = (Store::with_current(|store| store.tuning.page_cells) / width).max(1) * width;
        Self { width, capacity, open: Vec::new(), pages: Vec::new() }
    }

    #[inline(always)]
    pub fn push<const N: usize>(&mut self, row: &[Cell]) {
        self.open.extend_from_slice(&row[..fixed::<N>(self.width)]);
        if self.open.len() == self.capacity {
            self.seal_full();
        }
    }

    /// Appends the row that is `front` and then `back`.
    #[inline]
    pub fn push_parts<const N: usize>(&mut self, front: &[Cell], back: &[Cell; N]) {
        self.open.extend(front.iter().copied());
        self.open.extend_from_slice(back);
        if self.open.len() == self.capacity {
            self.seal_full();
        }
    }

    pub fn extend(&mut self, mut cells: &[Cell]) {
        while !cells.is_empty() {
            let (taken, rest) = cells.split_at(cells.len().min(self.capacity - self.open.len()));
            self.open.extend_from_slice(taken);
            if self.open.len() == self.capacity {
                self.seal_full();
            }
            cells = rest;
        }
    }

    /// Appends the rows of `page`, without copying them unless it is small.
    pub fn push_page(&mut self, page: Page) {
        if page.rows() * self.width * 4 < self.capacity {
            self.extend(&page.load());
        } else {
            self.seal();
            self.pages.push(page);
        }
    }

    #[inline(never)]
    fn seal_full(&mut self) {
        self.seal();
        self.open.reserve_exact(self.capacity);
    }

    fn seal(&mut self) {
        if !self.open.is_empty() {
            self.pages.push(Page::new(std::mem::take(&mut self.open), self.width));
        }
    }

    pub fn finish(mut self) -> Run {
        self.seal();
        Run::from_pages(self.pages)
    }
}
