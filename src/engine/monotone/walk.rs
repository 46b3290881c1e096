//! Taking one worker's groups to their fixpoint, a few at a time and in the order of their pivots.

use std::sync::Arc;
use std::time::Instant;

use super::local_plans::LocalPlans;
use super::search::Search;
use super::seeder::Seeder;
use super::seen::Window;
use crate::base::fork;
use crate::dataflow::{Job, Operator, Order};
use crate::rows::sort::sort_with_firsts;
use crate::rows::{Cell, Holder, Reservation, Run, RunBuilder, span};

/// The bytes of a cell in a search, with its share of the hash table and of the copy that is sorted.
const BYTES_PER_CELL: usize = size_of::<[Cell; 8]>();
/// A search is meant to have this share of the most rows that it may have, which fits the cache.
const USUAL_SHARE: usize = 256;
/// A search with this share of those rows is faster to hash, since its table stays in the first cache.
const TINY_SHARE: usize = 16;
/// A cell of a search takes this many times as long as one of a merge.
const CELL_COST: usize = 8;
/// Each row that a walker has had pays for setting up so many words of bitmaps.
const WORDS_PER_ROW: usize = 8;

pub struct Walk {
    pub job: Arc<Job>,
    /// The pivot, and then the other columns. Seeds and `excluded` are in this order.
    pub order: Order,
    pub excluded: Vec<Run>,
    pub plans: LocalPlans,
    /// The dictionary's futile round trips, beyond which the walk is held up.
    pub most_trips: usize,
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
    /// The unseen rows of groups that were too large, held up, or spread over the workers.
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
    /// Each round of each search may have to ask peers for cells. A dataflow would ask once for all groups.
    pub fn is_held_up(&self) -> bool {
        self.job.dictionary.futile_trips() > self.most_trips
    }

    /// The first search has `groups_at_once`. Later ones have as many as seem to fit the cache.
    pub fn follow(&self, seeds: Run, pause: Pause, groups_at_once: usize) -> Walked {
        match self.order.len() {
            2 => Walker::<2>::new(self, seeds, pause, groups_at_once).follow(),
            3 => Walker::<3>::new(self, seeds, pause, groups_at_once).follow(),
            _ => Walker::<4>::new(self, seeds, pause, groups_at_once).follow(),
        }
    }
}

/// One thread's way through some groups of rows of width `N`.
struct Walker<'a, const N: usize> {
    walk: &'a Walk,
    pause: Pause,
    operators: Vec<Vec<Operator>>,
    seeder: Seeder<'a>,
    search: Search<N>,
    /// Those of the groups in the search.
    pivots: Vec<Cell>,
    groups_at_once: usize,
    usual_rows: usize,
    /// For the bitmaps of one search together.
    most_words: usize,
    /// The least and the greatest value that pairs have had beside their pivots.
    values: (Cell, Cell),
    /// When the search has so many rows, it may get another window.
    next_look: usize,
    /// Those of the searches that have ended.
    rows: usize,
    rounds: u64,
    found: RunBuilder,
    /// Room to sort what a search has found.
    cells: Vec<Cell>,
    memory: Reservation,
}

impl<'a, const N: usize> Walker<'a, N> {
    fn new(walk: &'a Walk, seeds: Run, pause: Pause, groups_at_once: usize) -> Self {
        let job = &walk.job;
        let room = (job.store.reservable() / 4 / job.workers).max(1 << 20);
        let most_rows = job.tuning().group_rows.min(room / (N * BYTES_PER_CELL));
        let usual_rows = (job.tuning().group_rows / USUAL_SHARE).clamp(4, most_rows.max(16) / 4);
        Self {
            walk,
            pause,
            operators: walk.plans.operators(job),
            seeder: Seeder::new(walk, seeds, most_rows),
            search: Search::new(walk.order[0], most_rows),
            pivots: Vec::new(),
            groups_at_once,
            usual_rows,
            most_words: job.tuning().cached_words.min(most_rows),
            values: (Cell::MAX, 0),
            next_look: 0,
            rows: 0,
            rounds: 0,
            found: RunBuilder::new(N),
            cells: Vec::new(),
            memory: job.store.reserve(Holder::Shortcut, usual_rows * N * BYTES_PER_CELL),
        }
    }

    fn follow(mut self) -> Walked {
        let lent = if self.start_search() { self.go_on() } else { Vec::new() };
        let own = Walked {
            found: self.found.finish(),
            rest: self.seeder.rest(),
            handed_back: self.seeder.handed_back.finish(),
            rounds: self.rounds,
        };
        lent.into_iter().fold(own, Walked::then)
    }

    /// Until the pause, or the last seed. Returns what siblings have made of the later seeds, in order.
    fn go_on(&mut self) -> Vec<Walked> {
        let walk = self.walk;
        loop {
            if let Some(seeds) = self.seeds_to_lend() {
                self.pause.rows /= 2;
                let Self { pause, groups_at_once, .. } = *self;
                let (mut lent, last) = fork::join(|| self.go_on(), || walk.follow(seeds, pause, groups_at_once));
                lent.push(last);
                return lent;
            }
            if self.search.advance(&mut self.operators, || walk.job.control().check()) && !walk.is_held_up() {
                self.look_for_window();
                continue;
            }
            self.end_search();
            if self.pause.has_come() || walk.is_held_up() || !self.start_search() {
                return Vec::new();
            }
        }
    }

    /// A search may have far more rows than were expected, so siblings need not wait for its end.
    fn seeds_to_lend(&mut self) -> Option<Run> {
        let Seeder { read, end, .. } = self.seeder;
        let rows_to_come = (self.rows + self.search.len()).div_ceil(read) * (end - read);
        let is_wanted = read < end && fork::is_wanted(rows_to_come * N * CELL_COST) && !self.pause.has_come();
        is_wanted.then(|| self.seeder.give_up_half())
    }

    /// False if no groups are left.
    fn start_search(&mut self) -> bool {
        let window = self.window_for(self.groups_at_once).unwrap_or_default();
        self.next_look = self.usual_rows / TINY_SHARE;
        self.search.clear(self.usual_rows, window);
        self.pivots.clear();
        while self.pivots.len() < self.groups_at_once
            && self.search.len() < self.usual_rows
            && let Some(pivot) = self.seeder.load_next(&mut self.search)
        {
            self.pivots.push(pivot);
        }
        !self.pivots.is_empty()
    }

    fn end_search(&mut self) {
        let Self { walk, search, pivots, cells, .. } = self;
        let rows = search.len();
        self.memory.resize(rows.max(self.usual_rows) * N * BYTES_PER_CELL + search.bitmap_bytes());
        self.seeder.handed_back.extend(search.unseen());
        cells.clear();
        cells.extend_from_slice(search.found());
        if walk.order.is_sorted() {
            sort_with_firsts(cells, N, pivots);
        }
        self.found.extend(cells);
        self.rounds = self.rounds.max(search.rounds());
        self.rows += rows;
        self.pause.rows = self.pause.rows.saturating_sub(rows);
        let fitting = pivots.len() * self.usual_rows / rows.max(1);
        self.groups_at_once = fitting.min(walk.job.tuning().groups_at_once).clamp(1, 2 * pivots.len());
    }

    /// A search may be much larger than the last, or have other values.
    fn look_for_window(&mut self) {
        if self.search.len() < self.next_look {
            return;
        }
        self.next_look = 2 * self.search.len();
        if self.search.is_mostly_hashed()
            && let Some(window) = self.window_for(self.pivots.len())
        {
            self.search.cover(window, &self.pivots);
        }
    }

    /// Takes in the values of the search. So many `groups` are likely to have some like those so far.
    fn window_for(&mut self, groups: usize) -> Option<Window> {
        let [_, column] = self.walk.order[..] else { return None };
        let (least, most) = span::<N>(self.search.found(), N, column);
        self.values = (least.min(self.values.0), most.max(self.values.1));
        let window = Window::spanning(self.values.0, self.values.1)?;
        let earned_words = WORDS_PER_ROW * (self.rows + self.search.len());
        let fits = groups * window.words <= self.most_words.min(earned_words);
        let is_tiny = self.search.len() < self.usual_rows / TINY_SHARE;
        (fits && !is_tiny).then_some(window)
    }
}

impl Pause {
    fn has_come(self) -> bool {
        self.rows == 0 || Instant::now() >= self.time
    }
}
