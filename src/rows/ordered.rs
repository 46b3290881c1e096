//! Rows in the order of their values.
//!
//! Dictionary cells say nothing about order, so each is replaced by its value's rank first. If the
//! values do not fit in memory, lots of rows are ranked apart, spelled out in pages, and merged.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;
use std::sync::Arc;

use super::merge::union;
use super::ranking::{BYTES_PER_VALUE, Ranking};
use super::sort::{Duplicates, sort};
use super::{Cell, Decoder, Entries, Page, Run, Sorter, cell};
use crate::base::value::ValueRef;
use crate::base::{Number, Result};

/// A block's values take about this much at the most, unless one row does.
const BLOCK_BYTES: usize = 1 << 20;
/// The rows whose values are fetched together.
const ROWS_AT_ONCE: usize = 64;

/// How a column orders the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sense {
    Ascending,
    Descending,
    /// By the cell, which comes out as an integer.
    Raw,
}

/// Gives the rows a [`Block`] at a time.
pub struct Ordered(Box<dyn Iterator<Item = Block>>);

/// Some rows, each followed by the number of the group that it came from.
pub enum Block {
    Ranked { ranking: Arc<Ranking>, senses: Arc<[Sense]>, page: Page, rows: Range<usize> },
    Spelled { values: Entries, width: usize },
}

impl Iterator for Ordered {
    type Item = Block;

    fn next(&mut self) -> Option<Block> {
        self.0.next()
    }
}

impl Ordered {
    /// Merges `groups` of runs, whose rows have `width` cells.
    pub fn new(groups: &[&[Run]], width: usize, decoder: &Decoder) -> Result<Self> {
        Self::by(groups, &vec![Sense::Ascending; width], decoder, 1.0)
    }

    /// Takes only this `share` of the memory that is free, since other threads may order rows too.
    pub fn by(groups: &[&[Run]], senses: &[Sense], decoder: &Decoder, share: f64) -> Result<Self> {
        let senses: Arc<[Sense]> = senses.into();
        let pages: Vec<(Cell, &Page)> = (0..)
            .zip(groups)
            .flat_map(|(group, runs)| runs.iter().flat_map(Run::pages).map(move |page| (group, page)))
            .collect();
        let cells = distinct_entries(&pages, &senses, decoder)?;
        let most = most_values(&cells, decoder, share);
        if cells.len() <= most {
            return Self::ranked(&pages, cells, senses, decoder);
        }
        let mut lots = BinaryHeap::new();
        for lot in pages.chunks((most / decoder.store.tuning.page_cells).max(1)) {
            let ranked = Self::ranked(lot, distinct_entries(lot, &senses, decoder)?, Arc::clone(&senses), decoder)?;
            lots.extend(Lot::new(ranked, Arc::clone(&senses), decoder.store.tuning.page_cells));
        }
        Ok(Self(Box::new(std::iter::from_fn(move || merge_block(&mut lots)))))
    }

    fn ranked(pages: &[(Cell, &Page)], cells: Run, senses: Arc<[Sense]>, decoder: &Decoder) -> Result<Self> {
        let ranking = Arc::new(Ranking::new(cells, decoder)?);
        let run = sort_pages(pages, senses.len() + 1, decoder, |group, rows, out| {
            for row in rows.chunks_exact(senses.len()) {
                out.extend(row.iter().zip(&*senses).map(|(cell, sense)| match sense {
                    Sense::Ascending => ranking.rank(*cell),
                    Sense::Descending => !ranking.rank(*cell),
                    Sense::Raw => *cell,
                }));
                out.push(group);
            }
        })?;
        let length = (BLOCK_BYTES / (senses.len() * ranking.longest.max(12))).max(1);
        let blocks = run.into_pages().into_iter().flat_map(move |page| {
            let block = |start: usize| Block::Ranked {
                ranking: Arc::clone(&ranking),
                senses: Arc::clone(&senses),
                page: page.clone(),
                rows: start..page.rows().min(start + length),
            };
            (0..page.rows()).step_by(length).map(block).collect::<Vec<Block>>()
        });
        Ok(Self(Box::new(blocks)))
    }

    /// Visits each atom's arguments and group, in order.
    pub fn for_each_atom<T>(self, arity: usize, convert: fn(ValueRef<'_>) -> T, mut visit: impl FnMut(&[T], usize)) {
        let mut arguments = Vec::new();
        for block in self {
            block.for_each(|values, group| {
                arguments.clear();
                arguments.extend(values[..arity].iter().copied().map(convert));
                visit(&arguments, group);
            });
        }
    }
}

fn as_integer(cell: Cell) -> ValueRef<'static> {
    ValueRef::Number(Number::Integer(cell as i64))
}

/// The cell in a [`Sense::Raw`] column.
pub fn raw_cell(value: ValueRef<'_>) -> Cell {
    let ValueRef::Number(Number::Integer(integer)) = value else { unreachable!("a raw cell is an integer") };
    integer as Cell
}

impl Block {
    /// Visits each row's values and group.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(&[ValueRef<'_>], usize)) {
        match self {
            Self::Ranked { ranking, senses, page, rows } => {
                let width = page.width();
                let mut ranks = Vec::new();
                let mut room = Vec::new();
                for batch in page.load()[rows.start * width..rows.end * width].chunks(ROWS_AT_ONCE * width) {
                    ranks.clear();
                    for row in batch.chunks_exact(width) {
                        ranks.extend(row.iter().zip(&**senses).map(|(cell, sense)| match sense {
                            Sense::Ascending => *cell,
                            Sense::Descending => !*cell,
                            // Any rank will do, since the value is replaced below.
                            Sense::Raw => ranking.rank(cell::UNIT),
                        }));
                    }
                    let mut values = ranking.values(&ranks, &mut room);
                    for (row, values) in batch.chunks_exact(width).zip(values.chunks_exact_mut(senses.len())) {
                        for column in (0..senses.len()).filter(|column| senses[*column] == Sense::Raw) {
                            values[column] = as_integer(row[column]);
                        }
                        visit(values, row[senses.len()] as usize);
                    }
                }
            }
            Self::Spelled { values, width } => {
                let mut row = Vec::new();
                for start in (0..values.len()).step_by(width + 1) {
                    row.clear();
                    row.extend((start..start + width).map(|index| values.get(index)));
                    visit(&row, raw_cell(values.get(start + width)) as usize);
                }
            }
        }
    }
}

/// Ordered rows, as their values. The lot with the least next row is the greatest.
struct Lot {
    pages: std::vec::IntoIter<Page>,
    values: Entries,
    at: usize,
    senses: Arc<[Sense]>,
}

impl Lot {
    fn new(ordered: Ordered, senses: Arc<[Sense]>, page_bytes: usize) -> Option<Self> {
        let mut pages = Vec::new();
        let mut values = Entries::default();
        for block in ordered {
            block.for_each(|row, group| {
                if values.heap_bytes() > page_bytes {
                    pages.push(std::mem::take(&mut values).to_page());
                }
                for value in row.iter().chain([&as_integer(group as Cell)]) {
                    values.push(*value);
                }
            });
        }
        pages.push(values.to_page());
        let mut pages = pages.into_iter();
        let values = Entries::of_page(&pages.next()?);
        (values.len() > 0).then_some(Self { pages, values, at: 0, senses })
    }

    /// Moves the next row to `out`. False if it was the last.
    fn advance(&mut self, out: &mut Entries) -> bool {
        for _ in 0..=self.senses.len() {
            out.push_encoded(self.values.encoded(self.at));
            self.at += 1;
        }
        if self.at == self.values.len() {
            let Some(page) = self.pages.next() else { return false };
            self.values = Entries::of_page(&page);
            self.at = 0;
        }
        true
    }
}

impl Ord for Lot {
    fn cmp(&self, other: &Self) -> Ordering {
        let mut orders = self.senses.iter().chain([&Sense::Raw]).enumerate().map(|(column, sense)| {
            let order = self.values.compare(self.at + column, &other.values, other.at + column);
            if *sense == Sense::Descending { order } else { order.reverse() }
        });
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }
}

impl PartialOrd for Lot {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Lot {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Lot {}

fn merge_block(lots: &mut BinaryHeap<Lot>) -> Option<Block> {
    let width = lots.peek()?.senses.len();
    let mut values = Entries::default();
    while let Some(mut least) = lots.peek_mut().filter(|_| values.heap_bytes() < BLOCK_BYTES / 2) {
        if !least.advance(&mut values) {
            PeekMut::pop(least);
        }
    }
    Some(Block::Spelled { values, width })
}

/// How many values can be ranked at once, going by a sample of `cells`.
fn most_values(cells: &Run, decoder: &Decoder, share: f64) -> usize {
    decoder.store.tuning.ranked_values.unwrap_or_else(|| {
        if cells.pages().len() <= 1 {
            return usize::MAX;
        }
        let step = cells.pages().len().div_ceil(64);
        let sample: Vec<Cell> = cells.pages().iter().step_by(step).map(|page| page.last()[0]).collect();
        let bytes = decoder.dictionary.resolve(&sample).heap_bytes() / sample.len() + BYTES_PER_VALUE;
        let room = decoder.store.reservable() as f64 * 0.75 * share;
        (room as usize / bytes).min(1 << 30)
    })
}

fn distinct_entries(pages: &[(Cell, &Page)], senses: &[Sense], decoder: &Decoder) -> Result<Run> {
    sort_pages(pages, 1, decoder, |_, rows, out| {
        let cells = rows.iter().zip(senses.iter().cycle());
        out.extend(
            cells.filter(|(cell, sense)| !cell::is_inline(**cell) && **sense != Sense::Raw).map(|(cell, _)| cell),
        );
    })
}

/// The set of rows of `width` that `convert` makes from `pages`, on all threads.
fn sort_pages(
    pages: &[(Cell, &Page)],
    width: usize,
    decoder: &Decoder,
    convert: impl Fn(Cell, &[Cell], &mut Vec<Cell>) + Sync,
) -> Result<Run> {
    let tuning = &decoder.store.tuning;
    let cells: usize = pages.iter().map(|(_, page)| page.rows() * page.width()).sum();
    let buffer_cells = tuning.buffer_cells.min(decoder.store.reservable() / 256 / decoder.threads);
    let runs = decoder.share_out(pages, 1 + cells / tuning.page_cells, |own| {
        let mut sorter = Sorter::new(Duplicates::Remove);
        let mut buffer = Vec::new();
        for some in own.chunks((buffer_cells / tuning.page_cells).max(4)) {
            buffer.clear();
            for (group, page) in some {
                convert(*group, &page.load(), &mut buffer);
            }
            sort(&mut buffer, width, Duplicates::Remove);
            sorter.push(Run::from_cells(&buffer, width));
        }
        sorter.take()
    })?;
    Ok(union(runs))
}
