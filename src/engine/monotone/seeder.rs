//! Giving a search the rows of ascending pivots.

use super::search::Search;
use super::walk::Walk;
use crate::rows::cursor::groups;
use crate::rows::{Cell, Cursor, Page, Run, RunBuilder};

pub struct Seeder<'a> {
    walk: &'a Walk,
    seeds: Run,
    pivots: Box<dyn Iterator<Item = Cell>>,
    cursor: Cursor,
    /// The seeds from here to the `end` are still to do.
    pub read: usize,
    pub end: usize,
    excluded: Vec<Cursor>,
    most_rows: usize,
    pub handed_back: RunBuilder,
}

impl<'a> Seeder<'a> {
    pub fn new(walk: &'a Walk, seeds: Run, most_rows: usize) -> Self {
        Self {
            walk,
            pivots: Box::new(first_cells(seeds.clone())),
            cursor: Cursor::new(seeds.clone()),
            read: 0,
            end: seeds.len(),
            seeds,
            excluded: walk.excluded.iter().cloned().map(Cursor::new).collect(),
            most_rows,
            handed_back: RunBuilder::new(walk.order.len()),
        }
    }

    /// Returns the pivot of the group.
    pub fn load_next<const N: usize>(&mut self, search: &mut Search<N>) -> Option<Cell> {
        let pivot = self.pivots.next().filter(|_| self.read < self.end)?;
        let plain = |row: &[Cell]| {
            let mut plain = [0; N];
            restore(row, &self.walk.order, &mut plain);
            plain
        };
        search.open_group(pivot);
        let mut fits = !self.walk.job.partitioner.is_spread(&[pivot]);
        for cursor in &mut self.excluded {
            cursor.visit_each::<1>(&[pivot], |row| {
                fits &= search.len() < self.most_rows;
                if fits {
                    search.exclude(plain(row));
                }
            });
        }
        self.cursor.visit_each::<1>(&[pivot], |row| {
            self.read += 1;
            if fits { search.seed(plain(row)) } else { self.handed_back.push::<N>(&plain(row)) }
        });
        Some(pivot)
    }

    pub fn rest(&self) -> Run {
        let (_, rest) = self.seeds.clone().split_at(self.read);
        rest.split_at(self.end - self.read).0
    }

    /// The later groups of the rest, or all if the first has most of its seeds.
    pub fn give_up_half(&mut self) -> Run {
        let rest = self.rest();
        let given = match rest.middle_key(1) {
            Some(pivot) => rest.split_before(&pivot).1,
            None => rest,
        };
        self.end -= given.len();
        given
    }
}

/// The distinct first cells of the sorted `run`.
fn first_cells(run: Run) -> impl Iterator<Item = Cell> {
    let of_page = |page: Page| Vec::from_iter(groups(&page.load(), page.width()).map(|group| group[0]));
    let mut last = None;
    run.into_pages().into_iter().flat_map(of_page).filter(move |first| last.replace(*first) != Some(*first))
}

/// Puts the columns of a `row` that has them in `order` back in their places.
#[inline(always)]
pub fn restore(row: &[Cell], order: &[usize], plain: &mut [Cell]) {
    for (cell, column) in row.iter().zip(order) {
        plain[*column] = *cell;
    }
}
