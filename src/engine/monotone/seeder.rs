//! Giving a search one target's rows of ascending pivots.

use std::iter::Peekable;

use super::search::Search;
use crate::dataflow::Order;
use crate::rows::cursor::groups;
use crate::rows::{Cell, Cursor, Page, Run, RunBuilder};

/// The rows that a target had before its groups started.
pub struct Earlier {
    /// The pivot, and then the other columns. Seeds are in this order too.
    pub order: Order,
    pub rows: Vec<Run>,
}

pub struct Seeder<'a> {
    pub order: &'a [usize],
    seeds: Run,
    pivots: Peekable<Box<dyn Iterator<Item = Cell>>>,
    cursor: Cursor,
    /// The seeds from here to the `end` are still to do.
    pub read: usize,
    end: usize,
    earlier: Vec<Cursor>,
    pub handed_back: RunBuilder,
}

impl<'a> Seeder<'a> {
    pub fn new(earlier: &'a Earlier, seeds: Run) -> Self {
        Self {
            order: &earlier.order,
            pivots: first_cells(seeds.clone()).peekable(),
            cursor: Cursor::new(seeds.clone()),
            read: 0,
            end: seeds.len(),
            seeds,
            earlier: earlier.rows.iter().cloned().map(Cursor::new).collect(),
            handed_back: RunBuilder::new(earlier.order.len()),
        }
    }

    pub fn seeds_left(&self) -> usize {
        self.end - self.read
    }

    pub fn next_pivot(&mut self) -> Option<Cell> {
        self.pivots.peek().copied().filter(|_| self.read < self.end)
    }

    /// Gives `search` the earlier rows with `pivot`. Returns whether they fit.
    pub fn open<const N: usize>(&mut self, pivot: Cell, search: &mut Search<N>) -> bool {
        search.open_group(pivot);
        let mut fits = true;
        for cursor in &mut self.earlier {
            cursor.visit_each::<1>(&[pivot], |row| {
                fits &= search.has_room();
                if fits {
                    search.exclude(plain(row, self.order));
                }
            });
        }
        fits
    }

    /// Gives `search` the seeds with `pivot` if its group `fits`, and else hands them back.
    pub fn sow<const N: usize>(&mut self, pivot: Cell, search: &mut Search<N>, fits: bool) {
        if self.pivots.next_if_eq(&pivot).is_none() {
            return;
        }
        self.cursor.visit_each::<1>(&[pivot], |row| {
            self.read += 1;
            let row = plain(row, self.order);
            if fits { search.seed(row) } else { self.handed_back.push::<N>(&row) }
        });
    }

    pub fn rest(&self) -> Run {
        let (_, rest) = self.seeds.clone().split_at(self.read);
        rest.split_at(self.seeds_left()).0
    }

    /// The seeds that are left from `pivot` on.
    pub fn give_up(&mut self, pivot: Cell) -> Run {
        let (_, given) = self.rest().split_before(&[pivot]);
        self.end -= given.len();
        given
    }
}

/// The distinct first cells of the sorted `run`.
fn first_cells(run: Run) -> Box<dyn Iterator<Item = Cell>> {
    let of_page = |page: Page| Vec::from_iter(groups(&page.load(), page.width()).map(|group| group[0]));
    let mut last = None;
    Box::new(run.into_pages().into_iter().flat_map(of_page).filter(move |first| last.replace(*first) != Some(*first)))
}

#[inline(always)]
fn plain<const N: usize>(row: &[Cell], order: &[usize]) -> [Cell; N] {
    let mut plain = [0; N];
    restore(row, order, &mut plain);
    plain
}

/// Puts the columns of a `row` that has them in `order` back in their places.
#[inline(always)]
pub fn restore(row: &[Cell], order: &[usize], plain: &mut [Cell]) {
    for (cell, column) in row.iter().zip(order) {
        plain[*column] = *cell;
    }
}
