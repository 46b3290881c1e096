//! A sequence of rows in pages.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Buffer, Cell, Page, Store, fixed};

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
        let mut builder = RunBuilder::expecting(width, cells.len() / width);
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

    pub fn cell_count(&self) -> usize {
        self.len() * self.width()
    }

    pub fn pages(&self) -> &[Page] {
        self.pages.as_deref().unwrap_or_default()
    }

    /// Gives up this handle, so that each page is freed as soon as it has been read.
    pub fn into_pages(self) -> Vec<Page> {
        self.pages().to_vec()
    }

    pub fn into_cells(self) -> Vec<Cell> {
        let mut cells = Vec::with_capacity(self.cell_count());
        self.append_to(&mut cells);
        cells
    }

    pub fn append_to(self, cells: &mut Vec<Cell>) {
        for page in self.into_pages() {
            cells.extend_from_slice(&page.load());
        }
    }

    pub fn all_rows(&self, mut test: impl FnMut(&[Cell]) -> bool) -> bool {
        self.pages().iter().all(|page| page.load().chunks_exact(page.width()).all(&mut test))
    }

    pub fn for_each_row(&self, mut visit: impl FnMut(&[Cell])) {
        for page in self.pages() {
            page.load().chunks_exact(page.width()).for_each(&mut visit);
        }
    }
}

pub struct RunBuilder {
    width: usize,
    page_cells: usize,
    /// Cells in a full page: a whole number of rows.
    capacity: usize,
    /// The length at which `open` is full. It starts low, so that a few rows take little memory.
    limit: usize,
    open: Buffer,
    pages: SmallVec<[Page; 1]>,
}

impl RunBuilder {
    const FIRST_ROWS: usize = 128;

    pub fn new(width: usize) -> Self {
        let page_cells = Store::with_current(|store| store.tuning.page_cells);
        let capacity = (page_cells / width).max(1) * width;
        Self {
            width,
            page_cells,
            capacity,
            limit: capacity.min(Self::FIRST_ROWS * width),
            open: Buffer::default(),
            pages: SmallVec::new(),
        }
    }

    /// Starts with room for `rows`, so that a short run is neither grown nor trimmed.
    pub fn expecting(width: usize, rows: usize) -> Self {
        let builder = Self::new(width);
        let limit = builder.capacity.min((rows + 1) * width);
        Self { limit, open: Buffer::for_cells(if rows == 0 { 0 } else { limit }), ..builder }
    }

    #[inline(always)]
    pub fn push<const N: usize>(&mut self, row: &[Cell]) {
        self.open.0.extend_from_slice(&row[..fixed::<N>(self.width)]);
        self.check_limit();
    }

    /// Appends the row that is `front` and then `back`.
    #[inline(always)]
    pub fn push_parts<const N: usize>(&mut self, front: &[Cell], back: &[Cell; N]) {
        self.open.0.extend(front.iter().copied());
        self.open.0.extend_from_slice(back);
        self.check_limit();
    }

    pub fn extend(&mut self, mut cells: &[Cell]) {
        while !cells.is_empty() {
            let (taken, rest) = cells.split_at(cells.len().min(self.limit - self.open.len()));
            self.open.0.extend_from_slice(taken);
            self.check_limit();
            cells = rest;
        }
    }

    /// Appends the rows of `page`, without copying them unless it is small.
    pub fn push_page(&mut self, page: Page) {
        if page.rows() * self.width * 4 < self.capacity {
            self.extend(&page.load());
        } else {
            self.seal();
            self.limit = self.capacity.min(Self::FIRST_ROWS * self.width);
            self.pages.push(page);
        }
    }

    #[inline(always)]
    fn check_limit(&mut self) {
        if self.open.len() == self.limit {
            self.renew();
        }
    }

    #[inline(never)]
    fn renew(&mut self) {
        if std::mem::replace(&mut self.limit, self.capacity) == self.capacity {
            self.seal();
        }
        let mut whole = Buffer::for_page(self.page_cells);
        whole.0.extend_from_slice(&self.open);
        self.open = whole;
    }

    fn seal(&mut self) {
        if !self.open.is_empty() {
            self.pages.push(Page::new(std::mem::take(&mut self.open), self.width));
        }
    }

    pub fn finish(mut self) -> Run {
        self.seal();
        match self.pages.into_inner() {
            // Most parcels have one page, which then needs no list on the heap first.
            Ok([page]) => Run { rows: page.rows(), pages: Some(Arc::new([page])) },
            Err(pages) => Run::from_pages(pages.into_vec()),
        }
    }
}
