//! A predicate's rows in the order of their values.
//!
//! Dictionary cells say nothing about order, so each is replaced by its value's rank first.

use super::Decoder;
use crate::base::value::ValueRef;
use crate::base::{Map, Number, Result, Value};
use crate::rows::cell::{self, FIRST_ENTRY};
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Entries, Holder, Page, Run, Sorter};

pub struct Sorted {
    /// Rows of ranked cells, each followed by the number of the group that it came from.
    pub run: Run,
    pub ranking: Ranking,
}

pub struct Ranking {
    /// Cells from this one on are ranks. Those below are still inline integers.
    first: Cell,
    entries: Entries,
    /// The entry of each rank.
    order: Vec<u32>,
}

impl Ranking {
    #[inline]
    pub fn value(&self, ranked: Cell) -> ValueRef<'_> {
        match (ranked.checked_sub(self.first), cell::to_integer(ranked)) {
            (None, Some(integer)) => ValueRef::Number(Number::Integer(integer)),
            (rank, _) => self.entries.get(self.order[rank.unwrap_or_default() as usize] as usize),
        }
    }
}

impl Sorted {
    /// Merges `groups` of runs, whose rows have `width` cells.
    pub fn new(groups: &[&[Run]], width: usize, decoder: &Decoder) -> Result<Self> {
        let pages: Vec<(Cell, &Page)> = (0..)
            .zip(groups)
            .flat_map(|(group, runs)| runs.iter().flat_map(Run::pages).map(move |page| (group, page)))
            .collect();
        let mut cells = distinct_cells(&pages, |cell| !cell::is_inline(cell), decoder)?;
        let (mut entries, mut first) = (decoder.dictionary.resolve(&cells), FIRST_ENTRY);
        if (0..entries.len()).any(|entry| !entries.is_text(entry)) {
            // Decimals and large integers fall among the inline ones, so those need ranks too.
            let inline = distinct_cells(&pages, cell::is_inline, decoder)?;
            inline
                .iter()
                .filter_map(|cell| cell::to_integer(*cell))
                .for_each(|integer| entries.push(ValueRef::Number(Number::Integer(integer))));
            cells.extend(inline);
            first = 0;
        }
        let _memory = decoder.store.reserve(Holder::Ranking, entries.heap_bytes() + 24 * cells.len());
        let mut order: Vec<u32> = (0..entries.len() as u32).collect();
        order.sort_unstable_by(|left, right| entries.compare(*left as usize, *right as usize));
        let ranks: Map<Cell, Cell> =
            order.iter().zip(first..).map(|(entry, rank)| (cells[*entry as usize], rank)).collect();
        let run = sort_pages(&pages, width + 1, decoder, |group, rows, out| {
            for row in rows.chunks_exact(width) {
                out.extend(row.iter().map(|cell| if *cell < first { *cell } else { ranks[cell] }));
                out.push(group);
            }
        })?;
        Ok(Self { run, ranking: Ranking { first, entries, order } })
    }

    /// Visits each atom's arguments and group, in order.
    pub fn for_each(&self, arity: usize, mut visit: impl FnMut(&[Value], usize)) {
        let mut values = Vec::new();
        self.run.for_each_row(|row| {
            values.clear();
            values.extend(row[..arity].iter().map(|ranked| self.ranking.value(*ranked).to_value()));
            visit(&values, row[row.len() - 1] as usize);
        });
    }
}

fn distinct_cells(
    pages: &[(Cell, &Page)],
    is_wanted: impl Fn(Cell) -> bool + Sync,
    decoder: &Decoder,
) -> Result<Vec<Cell>> {
    let run = sort_pages(pages, 1, decoder, |_, rows, out| out.extend(rows.iter().filter(|cell| is_wanted(**cell))))?;
    Ok(run.pages().iter().flat_map(|page| page.load().to_vec()).collect())
}

/// The set of rows of `width` that `convert` makes from `pages`, on all threads.
fn sort_pages(
    pages: &[(Cell, &Page)],
    width: usize,
    decoder: &Decoder,
    convert: impl Fn(Cell, &[Cell], &mut Vec<Cell>) + Sync,
) -> Result<Run> {
    let cells: usize = pages.iter().map(|(_, page)| page.rows() * page.width()).sum();
    let threads = decoder.threads.min(1 + cells / decoder.store.tuning.page_cells);
    let runs = decoder.store.in_parallel(threads, |thread| {
        let own = &pages[pages.len() * thread / threads..pages.len() * (thread + 1) / threads];
        let (mut sorter, mut buffer) = (Sorter::new(Duplicates::Remove), Vec::new());
        for some in own.chunks(4) {
            buffer.clear();
            some.iter().for_each(|(group, page)| convert(*group, &page.load(), &mut buffer));
            sort(&mut buffer, width, Duplicates::Remove);
            sorter.push(Run::from_cells(&buffer, width));
        }
        Ok(sorter.take())
    })?;
    Ok(union(runs))
}
