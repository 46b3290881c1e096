//! A predicate's rows in the order of their values.
//!
//! Dictionary cells say nothing about order, so each is replaced by its value's rank first.

use super::Decoder;
use crate::base::value::ValueRef;
use crate::base::{Map, Number, Result};
use crate::rows::cell::{self, FIRST_ENTRY};
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Entries, Holder, Page, Reservation, Run, Sorter};

pub struct Sorted {
    /// Rows of ranked cells, each followed by the number of the group that it came from.
    pub run: Run,
    pub ranking: Ranking,
}

/// Numbers for all values, in their order. Inline integers move up to make room for the numbers among the entries.
pub struct Ranking {
    entries: Entries,
    /// The entries in the order of their values.
    order: Vec<u32>,
    /// For each of those that is a number, how many inline integers are less.
    inline_below: Vec<Cell>,
    /// The rank of each of those.
    number_ranks: Vec<Cell>,
    _memory: Reservation,
}

impl Ranking {
    fn new(entries: Entries, memory: Reservation) -> Self {
        let mut order: Vec<u32> = (0..entries.len() as u32).collect();
        order.sort_unstable_by(|left, right| entries.compare(*left as usize, *right as usize));
        let numbers = order.iter().map_while(|entry| entries.get(*entry as usize).number().ok());
        let inline_below: Vec<Cell> = numbers.map(cell::inline_below).collect();
        let number_ranks = inline_below.iter().zip(0..).map(|(below, position)| below + position).collect();
        Self { entries, order, inline_below, number_ranks, _memory: memory }
    }

    fn of_position(&self, position: usize) -> Cell {
        self.number_ranks.get(position).copied().unwrap_or(FIRST_ENTRY + position as Cell)
    }

    #[inline]
    fn of_inline(&self, cell: Cell) -> Cell {
        cell + self.inline_below.partition_point(|below| *below <= cell) as Cell
    }

    #[inline]
    pub fn value(&self, rank: Cell) -> ValueRef<'_> {
        let numbers_below = self.number_ranks.partition_point(|other| *other < rank);
        let position = match cell::to_integer(rank - numbers_below as Cell) {
            _ if self.number_ranks.get(numbers_below) == Some(&rank) => numbers_below,
            Some(integer) => return ValueRef::Number(Number::Integer(integer)),
            None => (rank - FIRST_ENTRY) as usize,
        };
        self.entries.get(self.order[position] as usize)
    }

    /// The bytes of the longest value.
    pub fn longest(&self) -> usize {
        self.entries.longest()
    }
}

impl Sorted {
    /// Merges `groups` of runs, whose rows have `width` cells.
    pub fn new(groups: &[&[Run]], width: usize, decoder: &Decoder) -> Result<Self> {
        let pages: Vec<(Cell, &Page)> = (0..)
            .zip(groups)
            .flat_map(|(group, runs)| runs.iter().flat_map(Run::pages).map(move |page| (group, page)))
            .collect();
        let cells = distinct_entries(&pages, decoder)?;
        let entries = decoder.dictionary.resolve(&cells);
        let memory = decoder.store.reserve(Holder::Ranking, entries.heap_bytes() + 24 * cells.len());
        let ranking = Ranking::new(entries, memory);
        let ranks = ranking.order.iter().enumerate();
        let ranks: Map<Cell, Cell> =
            ranks.map(|(position, entry)| (cells[*entry as usize], ranking.of_position(position))).collect();
        let run = sort_pages(&pages, width + 1, decoder, |group, rows, out| {
            for row in rows.chunks_exact(width) {
                out.extend(
                    row.iter().map(|cell| if cell::is_inline(*cell) { ranking.of_inline(*cell) } else { ranks[cell] }),
                );
                out.push(group);
            }
        })?;
        Ok(Self { run, ranking })
    }

    /// Visits each atom's arguments and group, in order.
    pub fn for_each<T>(&self, arity: usize, convert: fn(ValueRef<'_>) -> T, mut visit: impl FnMut(&[T], usize)) {
        let mut values = Vec::new();
        self.run.for_each_row(|row| {
            values.clear();
            values.extend(row[..arity].iter().map(|ranked| convert(self.ranking.value(*ranked))));
            visit(&values, row[row.len() - 1] as usize);
        });
    }
}

fn distinct_entries(pages: &[(Cell, &Page)], decoder: &Decoder) -> Result<Vec<Cell>> {
    let run =
        sort_pages(pages, 1, decoder, |_, rows, out| out.extend(rows.iter().filter(|cell| !cell::is_inline(**cell))))?;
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
