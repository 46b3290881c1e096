//! Taking one worker's groups to their fixpoint, a few at a time and in the order of their pivots.

use std::sync::Arc;
use std::time::Instant;

use super::local_plans::LocalPlans;
use super::seeder::Earlier;
use super::track::{Room, Track, Trail};
use crate::base::fork;
use crate::dataflow::{Job, Operator};
use crate::rows::{Cell, Holder, Reservation, Run};

/// The bytes of a cell in a search, with its share of the hash table and of the copy that is sorted.
const BYTES_PER_CELL: usize = size_of::<[Cell; 8]>();
/// A search is meant to have this share of the most rows that it may have, which fits the cache.
const USUAL_SHARE: usize = 256;
/// A cell of a search takes this many times as long as one of a merge.
const CELL_COST: usize = 8;

pub struct Walk {
    pub job: Arc<Job>,
    /// For each target. Seeds and trails come in the same order.
    pub earlier: Vec<Earlier>,
    pub plans: LocalPlans,
    /// One for each plan.
    pub links: Vec<Link>,
    /// The dictionary's futile round trips, beyond which the walk is held up.
    pub most_trips: usize,
}

/// The positions of the target whose rows a plan follows, and of the one that it adds to.
pub struct Link {
    pub from: usize,
    pub to: usize,
}

/// When a walk stops, if it has groups left.
#[derive(Clone, Copy)]
pub struct Pause {
    pub rows: usize,
    pub time: Instant,
}

pub struct Walked {
    pub trails: Vec<Trail>,
    /// Of the deepest group.
    pub rounds: u64,
}

impl Walked {
    fn then(self, later: Self) -> Self {
        let trails = self.trails.into_iter().zip(later.trails).map(|(own, later)| own.then(later));
        Self { trails: trails.collect(), rounds: self.rounds.max(later.rounds) }
    }
}

impl Walk {
    pub fn width(&self) -> usize {
        self.earlier[0].order.len()
    }

    /// Each round of each search may have to ask peers for cells. A dataflow would ask once for all groups.
    pub fn is_held_up(&self) -> bool {
        self.job.dictionary.futile_trips() > self.most_trips
    }

    /// The first search has `groups_at_once`. Later ones have as many as seem to fit the cache.
    pub fn follow(&self, seeds: Vec<Run>, pause: Pause, groups_at_once: usize) -> Walked {
        match self.width() {
            2 => Walker::<2>::new(self, seeds, pause, groups_at_once).follow(),
            3 => Walker::<3>::new(self, seeds, pause, groups_at_once).follow(),
            _ => Walker::<4>::new(self, seeds, pause, groups_at_once).follow(),
        }
    }

    /// The targets share the memory, but only some are busy at a time. So each may fill the cache.
    fn room(&self) -> Room {
        let Self { job, earlier, .. } = self;
        let tuning = job.tuning();
        let bytes = (job.store.reservable() / 4 / job.workers).max(1 << 20) / earlier.len();
        let most_rows = tuning.group_rows.min(bytes / (self.width() * BYTES_PER_CELL));
        let usual_rows = (tuning.group_rows / USUAL_SHARE).clamp(4, most_rows.max(16) / 4);
        Room { most_rows, usual_rows, most_words: tuning.cached_words.min(most_rows) }
    }
}

/// One thread's way through some groups of rows of width `N`.
struct Walker<'a, const N: usize> {
    walk: &'a Walk,
    pause: Pause,
    operators: Vec<Vec<Operator>>,
    tracks: Vec<Track<'a, N>>,
    /// Those of the groups in the search.
    pivots: Vec<Cell>,
    groups_at_once: usize,
    usual_rows: usize,
    rounds: u64,
    /// Room for the rows that are having their consequences drawn, or are being sorted.
    cells: Vec<Cell>,
    memory: Reservation,
}

impl<'a, const N: usize> Walker<'a, N> {
    fn new(walk: &'a Walk, seeds: Vec<Run>, pause: Pause, groups_at_once: usize) -> Self {
        let room = walk.room();
        Self {
            walk,
            pause,
            operators: walk.plans.operators(&walk.job),
            tracks: walk.earlier.iter().zip(seeds).map(|(earlier, seeds)| Track::new(earlier, seeds, room)).collect(),
            pivots: Vec::new(),
            groups_at_once,
            usual_rows: room.usual_rows,
            rounds: 0,
            cells: Vec::new(),
            memory: walk.job.store.reserve(Holder::Shortcut, room.usual_rows * N * BYTES_PER_CELL),
        }
    }

    fn follow(mut self) -> Walked {
        let lent = if self.start_search() { self.go_on() } else { Vec::new() };
        let own = Walked { trails: self.tracks.into_iter().map(Track::finish).collect(), rounds: self.rounds };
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
            if self.advance() && !walk.is_held_up() {
                continue;
            }
            self.end_search();
            if self.pause.has_come() || walk.is_held_up() || !self.start_search() {
                return Vec::new();
            }
        }
    }

    /// Draws the consequences of some rows of each target. False if nothing is new, or there are too many rows.
    fn advance(&mut self) -> bool {
        let mut has_worked = false;
        for followed in 0..self.tracks.len() {
            self.cells.clear();
            self.cells.extend_from_slice(self.tracks[followed].search.next_rows());
            if self.cells.is_empty() {
                continue;
            }
            if !self.draw_consequences(followed) {
                return false;
            }
            let track = &mut self.tracks[followed];
            track.search.mark_done(self.cells.len() / N);
            track.look_for_window(&self.pivots);
            has_worked = true;
        }
        has_worked
    }

    /// Of the `cells`, which are rows of the `followed` target. Returns whether all of them fit.
    fn draw_consequences(&mut self, followed: usize) -> bool {
        let Self { walk, operators, tracks, cells, .. } = self;
        let mut plans = operators.iter_mut().zip(&walk.links).filter(|(_, link)| link.from == followed);
        plans.all(|(steps, link)| {
            Operator::feed(steps, cells, &mut |derived| {
                walk.job.control().check();
                tracks[link.to].search.add(derived)
            })
        })
    }

    fn total(&self, count: impl Fn(&Track<'a, N>) -> usize) -> usize {
        self.tracks.iter().map(count).sum()
    }

    /// The later groups, or all if the next has most of the seeds.
    /// A search may have far more rows than were expected, so siblings need not wait for its end.
    fn seeds_to_lend(&mut self) -> Option<Vec<Run>> {
        let left = self.total(|track| track.seeder.seeds_left());
        let rows = self.total(|track| track.rows + track.search.len());
        let rows_to_come = rows.div_ceil(self.total(|track| track.seeder.read)) * left;
        if left == 0 || !fork::is_wanted(rows_to_come * N * CELL_COST) || self.pause.has_come() {
            return None;
        }
        let longest = self.tracks.iter().max_by_key(|track| track.seeder.seeds_left())?;
        let middle = longest.seeder.rest().middle_key(1).map_or(Cell::MIN, |key| key[0]);
        Some(self.tracks.iter_mut().map(|track| track.seeder.give_up(middle)).collect())
    }

    /// False if no groups are left.
    fn start_search(&mut self) -> bool {
        for track in &mut self.tracks {
            track.start_search(self.groups_at_once);
        }
        self.pivots.clear();
        while self.pivots.len() < self.groups_at_once
            && self.total(|track| track.search.len()) < self.usual_rows
            && let Some(pivot) = self.tracks.iter_mut().filter_map(|track| track.seeder.next_pivot()).min()
        {
            self.add_group(pivot);
        }
        !self.pivots.is_empty()
    }

    fn add_group(&mut self, pivot: Cell) {
        self.pivots.push(pivot);
        let mut fits = !self.walk.job.partitioner.is_spread(&[pivot]);
        for Track { seeder, search, .. } in &mut self.tracks {
            fits = fits && seeder.open(pivot, search);
        }
        for Track { seeder, search, .. } in &mut self.tracks {
            seeder.sow(pivot, search, fits);
        }
    }

    fn end_search(&mut self) {
        let rows = self.total(|track| track.search.len());
        let bitmap_bytes = self.total(|track| track.search.bitmap_bytes());
        self.memory.resize(rows.max(self.usual_rows) * N * BYTES_PER_CELL + bitmap_bytes);
        for track in &mut self.tracks {
            track.end_search(&self.pivots, &mut self.cells);
        }
        self.rounds = self.rounds.max(self.tracks.iter().map(|track| track.search.rounds()).sum());
        self.pause.rows = self.pause.rows.saturating_sub(rows);
        let groups = self.pivots.len();
        let fitting = groups * self.usual_rows / rows.max(1);
        self.groups_at_once = fitting.min(self.walk.job.tuning().groups_at_once).clamp(1, 2 * groups);
    }
}

impl Pause {
    fn has_come(self) -> bool {
        self.rows == 0 || Instant::now() >= self.time
    }
}
