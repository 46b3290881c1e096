//! A process's own copy of an index, or of one worker's share, in which rows are looked up directly.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::{Job, Order};
use crate::base::fork;
use crate::base::value::ValueRef;
use crate::rows::merge::united_cells;
use crate::rows::{Cell, Holder, NumberedRows, Reservation, Run, Store, ValueCache, Words, sieve, span, with_width};

/// Which rows a replica has, and how they are sorted.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Shape {
    pub order: Order,
    /// After this many cells, rows are in the order of the next one's value, which cells do not keep.
    pub by_value: Option<usize>,
    pub extent: Extent,
}

impl Shape {
    pub fn whole(&self) -> Self {
        Self { extent: Extent::Whole, ..self.clone() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Extent {
    Whole,
    /// Only the rows of one worker, so none has to be sent. No value may be heavy.
    Share,
}

/// What a process holds of an index: one replica of the whole, or one for each of its workers.
#[derive(Clone)]
pub struct Replicas(pub(super) Arc<[Arc<Replica>]>);

impl Replicas {
    /// All those of the `parts` of a table.
    pub fn each(parts: &[Self]) -> impl Iterator<Item = &Arc<Replica>> + Clone {
        parts.iter().flat_map(|part| part.0.iter())
    }

    /// The rows in all of those.
    pub fn rows(parts: &[Self]) -> usize {
        Self::each(parts).map(|replica| replica.rows.len()).sum()
    }

    /// The one that has the keys of that worker of the process.
    pub fn of_worker(&self, worker: usize) -> &Arc<Replica> {
        &self.0[worker % self.0.len()]
    }
}

pub struct Replica {
    pub rows: NumberedRows,
    width: usize,
    /// The least and the greatest cell of each column.
    pub spans: Vec<(Cell, Cell)>,
    /// For each row, the magnitude of the value that it is sorted by.
    magnitudes: Vec<f64>,
    words: Words,
    /// For each length of key.
    sieves: Vec<Sieves>,
    _memory: Reservation,
}

/// Those of all lists, once they have been searched often enough.
#[derive(Default)]
struct Sieves {
    searches: AtomicUsize,
    words: OnceLock<(Vec<sieve::Word>, Reservation)>,
}

/// A number that keeps the order of values, though not always their difference.
pub fn magnitude(value: ValueRef<'_>) -> f64 {
    value.number().map_or(f64::INFINITY, |number| number.to_f64())
}

impl Replica {
    pub fn new(shares: Vec<Run>, shape: &Shape, job: &Job) -> Self {
        let width = shape.order.len();
        let count: usize = shares.iter().map(Run::len).sum();
        let memory = job.store.reserve(Holder::Replica, count * (width + 2) * size_of::<Cell>());
        let cells = united_cells(&shares);
        let spacing = if shape.extent == Extent::Share { job.total_workers() / 2 } else { 1 };
        let number = || NumberedRows::spaced(cells, width, spacing);
        let measure = || spans(&shares, width);
        let (mut rows, spans) =
            if fork::is_wanted(count * width) { fork::join(number, measure) } else { (number(), measure()) };
        let magnitudes = shape.by_value.map_or(Vec::new(), |key| sort_by_value(&mut rows.cells, width, key, job));
        let words = Words::new(rows.len(), width, job.tuning().page_cells);
        let sieves = (0..width).map(|_| Sieves::default()).collect();
        Self { rows, width, spans, magnitudes, words, sieves, _memory: memory }
    }

    /// Counts searches after keys of so many cells. Whoever brings them to `ratio` for each row makes the sieves.
    pub fn count_searches(&self, key: usize, count: usize, ratio: usize) {
        let Sieves { searches, words } = &self.sieves[key];
        if words.get().is_none() {
            let before = searches.fetch_add(count, Relaxed);
            if (before..=before + count).contains(&(ratio * self.rows.len())) {
                words.get_or_init(|| (sieve::of_lists(&self.rows.cells, self.width, key), self.reserve_sieves()));
            }
        }
    }

    fn reserve_sieves(&self) -> Reservation {
        Store::with_current(|store| store.reserve(Holder::Replica, self.rows.len() * size_of::<sieve::Word>()))
    }

    #[inline(always)]
    pub fn sieves(&self, key: usize) -> Option<&[sieve::Word]> {
        self.sieves[key].words.get().map(|(words, _)| &words[..])
    }

    /// The last column of the rows with these `numbers`, which share all others. They must be in the order of their cells.
    #[inline(always)]
    pub fn words(&self, numbers: Range<usize>) -> Option<&[(Cell, u64)]> {
        self.words.of(&self.rows.cells, numbers)
    }

    #[inline(always)]
    pub fn matches(&self, key: &[Cell]) -> &[Cell] {
        self.rows.rows(self.rows.range(key))
    }

    /// The matches with a magnitude from `least` to `most`, and those with a text, which has none.
    pub fn matches_within(&self, key: &[Cell], least: f64, most: f64) -> [&[Cell]; 2] {
        let range = self.rows.range(key);
        let magnitudes = &self.magnitudes[range.clone()];
        let texts = magnitudes.partition_point(|magnitude| magnitude.is_finite());
        let start = magnitudes[..texts].partition_point(|magnitude| *magnitude < least);
        let end = start + magnitudes[start..texts].partition_point(|magnitude| *magnitude <= most);
        let rows = self.rows.rows(range);
        [&rows[start * self.width..end * self.width], &rows[texts * self.width..]]
    }
}

fn spans(shares: &[Run], width: usize) -> Vec<(Cell, Cell)> {
    let mut spans = vec![(Cell::MAX, 0); width];
    for page in shares.iter().flat_map(Run::pages) {
        let cells = page.load();
        for (column, whole) in spans.iter_mut().enumerate() {
            let (least, most) = with_width!(width, N => span::<N>(&cells, width, column));
            *whole = (least.min(whole.0), most.max(whole.1));
        }
    }
    spans
}

fn sort_by_value(cells: &mut Vec<Cell>, width: usize, key: usize, job: &Job) -> Vec<f64> {
    let mut values = ValueCache::default();
    let mut rows: Vec<(f64, &[Cell])> = Vec::new();
    for block in cells.chunks(width << 12) {
        values.load(&job.dictionary, block.chunks_exact(width).map(|row| row[key]));
        rows.extend(block.chunks_exact(width).map(|row| (magnitude(values.get(row[key])), row)));
    }
    for group in rows.chunk_by_mut(|left, right| left.1[..key] == right.1[..key]) {
        group.sort_by(|left, right| left.0.total_cmp(&right.0));
    }
    let magnitudes = rows.iter().map(|(magnitude, _)| *magnitude).collect();
    *cells = rows.iter().flat_map(|(_, row)| *row).copied().collect();
    magnitudes
}
