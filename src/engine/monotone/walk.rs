//! Taking one worker's groups to their fixpoint, a few at a time and in the order of their pivots.

use std::sync::Arc;
use std::time::Instant;

use super::local_plans::LocalPlans;
use super::search::Search;
use crate::base::fork;
use crate::dataflow::{Job, Order};
use crate::rows::cursor::groups;
use crate::rows::sort::sort_with_firsts;
use crate::rows::{Cell, Cursor, Holder, Run, RunBuilder};

/// The bytes of a cell in a search, with its share of the hash table and of the copy that is sorted.
const BYTES_PER_CELL: usize = size_of::<[Cell; 8]>();
/// A search is meant to have this share of the most rows that it may have, which fits the cache.
const USUAL_SHARE: usize = 256;
/// A cell of a search takes this many times as long as one of a merge.
const CELL_COST: usize = 8;

#[derive(Clone)]
pub struct Walk {
    pub job: Arc<Job>,
    /// The pivot, and then the other columns. Seeds and `excluded` are in this order.
    pub order: Order,
    pub excluded: Vec<Run>,
    pub plans: LocalPlans,
}

/// When a walk stops, if it has groups left.
#[derive(Clone, Copy)]
pub struct Pause {
    pub rows: usize,
    pub time: Instant,
}

pub struct Walked {
    /// Sorted, if the pivot is the first column.
    pub found: Run,
    /// The unseen rows of groups that were too large, or spread over the workers.
    pub handed_back: Run,
    /// The seeds of the groups that were not reached.
    pub rest: Run,
    /// Of the deepest group.
    pub rounds: u64,
}

impl Walked {
    fn then(self, later: Self) -> Self {
        Self {
            found: Run::concat([self.found, later.found]),
            handed_back: Run::concat([self.handed_back, later.handed_back]),
            rest: Run::concat([self.rest, later.rest]),
            rounds: self.rounds.max(later.rounds),
        }
    }
}

impl Walk {
    pub fn follow(&self, seeds: Run, mut pause: Pause) -> Walked {
        let mut walked = match self.order.len() {
            2 => self.follow_alone::<2>(seeds, &mut pause),
            3 => self.follow_alone::<3>(seeds, &mut pause),
            _ => self.follow_alone::<4>(seeds, &mut pause),
        };
        if walked.rest.is_empty() || pause.has_come() {
            return walked;
        }
        let rest = std::mem::take(&mut walked.rest);
        let pivot = rest.middle_key(1).expect("only groups that can be halved are left for a fork");
        let (front, back) = rest.split_before(&pivot);
        pause.rows /= 2;
        let lent = self.clone();
        let (front, back) = fork::join(|| self.follow(front, pause), move || lent.follow(back, pause));
        walked.then(front).then(back)
    }

    /// Goes on until the `pause`, or until a sibling could take half of the rest.
    fn follow_alone<const N: usize>(&self, seeds: Run, pause: &mut Pause) -> Walked {
        let tuning = self.job.tuning();
        let room = (self.job.store.reservable() / 4 / self.job.workers).max(1 << 20);
        let most_rows = tuning.group_rows.min(room / (N * BYTES_PER_CELL));
        let usual_rows = (tuning.group_rows / USUAL_SHARE).clamp(4, most_rows.max(16) / 4);
        let mut memory = self.job.store.reserve(Holder::Shortcut, usual_rows * N * BYTES_PER_CELL);
        let mut operators = self.plans.operators(&self.job);
        let mut search = Search::<N>::new(most_rows);
        let mut seeder = Seeder::new(self, &seeds, most_rows);
        let mut pivots = first_cells(&seeds);
        let mut taken = Vec::new();
        let mut groups_at_once = 1;
        let mut found = RunBuilder::new(N);
        let mut cells = Vec::new();
        let mut rows = 0;
        let mut rounds = 0;
        let rest = loop {
            search.clear(usual_rows);
            taken.clear();
            while taken.len() < groups_at_once
                && search.len() < usual_rows
                && let Some(pivot) = pivots.next()
            {
                seeder.load(pivot, &mut search);
                taken.push(pivot);
            }
            if taken.is_empty() {
                break Run::default();
            }
            rounds = search.run(&mut operators, || self.job.control().check()).max(rounds);
            memory.resize(search.len().max(usual_rows) * N * BYTES_PER_CELL);
            let fitting = taken.len() * usual_rows / search.len().max(1);
            groups_at_once = fitting.min(tuning.groups_at_once).clamp(1, 2 * taken.len());
            seeder.handed_back.extend(search.unseen());
            cells.clear();
            cells.extend_from_slice(search.found());
            if self.order.is_sorted() {
                sort_with_firsts(&mut cells, N, &taken);
            }
            found.extend(&cells);
            rows += search.len();
            pause.rows = pause.rows.saturating_sub(search.len());
            let rows_to_come = rows.div_ceil(seeder.seeds_read) * (seeds.len() - seeder.seeds_read);
            let must_pause = pause.has_come();
            if must_pause || fork::is_wanted(rows_to_come * N * CELL_COST) {
                let (_, rest) = seeds.clone().split_at(seeder.seeds_read);
                if must_pause || rest.middle_key(1).is_some() {
                    break rest;
                }
            }
        };
        Walked { found: found.finish(), handed_back: seeder.handed_back.finish(), rest, rounds }
    }
}

impl Pause {
    fn has_come(self) -> bool {
        self.rows == 0 || Instant::now() >= self.time
    }
}

/// The distinct first cells of the sorted `run`.
fn first_cells(run: &Run) -> impl Iterator<Item = Cell> {
    let of_pages =
        run.pages().iter().map(|page| Vec::from_iter(groups(&page.load(), page.width()).map(|group| group[0])));
    let mut last = None;
    of_pages.flatten().filter(move |first| last.replace(*first) != Some(*first))
}

/// Puts the columns of a `row` that has them in `order` back in their places.
#[inline(always)]
pub fn restore(row: &[Cell], order: &[usize], plain: &mut [Cell]) {
    for (cell, column) in row.iter().zip(order) {
        plain[*column] = *cell;
    }
}

/// Gives a search the rows of ascending pivots.
struct Seeder<'a> {
    walk: &'a Walk,
    seeds: Cursor,
    seeds_read: usize,
    excluded: Vec<Cursor>,
    most_rows: usize,
    handed_back: RunBuilder,
}

impl<'a> Seeder<'a> {
    fn new(walk: &'a Walk, seeds: &Run, most_rows: usize) -> Self {
        Self {
            walk,
            seeds: Cursor::new(seeds.clone()),
            seeds_read: 0,
            excluded: walk.excluded.iter().cloned().map(Cursor::new).collect(),
            most_rows,
            handed_back: RunBuilder::new(walk.order.len()),
        }
    }

    fn load<const N: usize>(&mut self, pivot: Cell, search: &mut Search<N>) {
        let plain = |row: &[Cell]| {
            let mut plain = [0; N];
            restore(row, &self.walk.order, &mut plain);
            plain
        };
        let mut fits = !self.walk.job.partitioner.is_spread(&[pivot]);
        for cursor in &mut self.excluded {
            cursor.visit_each::<1>(&[pivot], |row| {
                fits &= search.len() < self.most_rows;
                _ = fits && search.exclude(plain(row));
            });
        }
        self.seeds.visit_each::<1>(&[pivot], |row| {
            self.seeds_read += 1;
            if fits { search.seed(plain(row)) } else { self.handed_back.push::<N>(&plain(row)) }
        });
    }
}
