//! One target's part in a thread's way through some groups.

use super::search::Search;
use super::seeder::{Earlier, Seeder};
use super::seen::Window;
use crate::rows::sort::sort_with_firsts;
use crate::rows::{Cell, Run, RunBuilder, span};

/// A search with this share of its usual rows is faster to hash, since its table stays in the first cache.
const TINY_SHARE: usize = 16;
/// Each row that a track has had pays for setting up so many words of bitmaps.
const WORDS_PER_ROW: usize = 8;

/// What one search may hold.
#[derive(Clone, Copy)]
pub struct Room {
    pub most_rows: usize,
    /// These fit the cache.
    pub usual_rows: usize,
    /// For its bitmaps together.
    pub most_words: usize,
}

/// For rows of width `N`.
pub struct Track<'a, const N: usize> {
    pub seeder: Seeder<'a>,
    pub search: Search<N>,
    room: Room,
    /// The least and the greatest value that pairs have had beside their pivots.
    values: (Cell, Cell),
    /// When the search has so many rows, it may get another window.
    next_look: usize,
    /// Those of the searches that have ended.
    pub rows: usize,
    found: RunBuilder,
}

/// What a track leaves behind.
pub struct Trail {
    /// Sorted, if the pivot is the first column.
    pub found: Run,
    /// The unseen rows of groups that were too large, held up, or spread over the workers.
    pub handed_back: Run,
    /// The seeds of the groups that were not reached.
    pub rest: Run,
}

impl Trail {
    pub fn then(self, later: Self) -> Self {
        Self {
            found: Run::concat([self.found, later.found]),
            handed_back: Run::concat([self.handed_back, later.handed_back]),
            rest: Run::concat([self.rest, later.rest]),
        }
    }
}

impl<'a, const N: usize> Track<'a, N> {
    pub fn new(earlier: &'a Earlier, seeds: Run, room: Room) -> Self {
        Self {
            seeder: Seeder::new(earlier, seeds),
            search: Search::new(earlier.order[0], room.most_rows),
            room,
            values: (Cell::MAX, 0),
            next_look: 0,
            rows: 0,
            found: RunBuilder::new(N),
        }
    }

    /// For up to so many `groups`.
    pub fn start_search(&mut self, groups: usize) {
        let window = self.window_for(groups).unwrap_or_default();
        self.search.clear(self.room.usual_rows, window);
        self.next_look = self.room.usual_rows / TINY_SHARE;
    }

    /// The search of these `pivots` may turn out much larger than the last, or have other values.
    pub fn look_for_window(&mut self, pivots: &[Cell]) {
        if self.search.len() < self.next_look {
            return;
        }
        self.next_look = 2 * self.search.len();
        if self.search.is_mostly_hashed()
            && let Some(window) = self.window_for(pivots.len())
        {
            self.search.cover(window, pivots);
        }
    }

    /// `cells` is room to sort what the search of these `pivots` has found.
    pub fn end_search(&mut self, pivots: &[Cell], cells: &mut Vec<Cell>) {
        self.seeder.handed_back.extend(self.search.unseen());
        cells.clear();
        cells.extend_from_slice(self.search.found());
        if self.seeder.order.is_sorted() {
            sort_with_firsts(cells, N, pivots);
        }
        self.found.extend(cells);
        self.rows += self.search.len();
    }

    pub fn finish(self) -> Trail {
        Trail { found: self.found.finish(), rest: self.seeder.rest(), handed_back: self.seeder.handed_back.finish() }
    }

    /// Takes in the values of the search. So many `groups` are likely to have some like those so far.
    fn window_for(&mut self, groups: usize) -> Option<Window> {
        let [_, column] = *self.seeder.order else { return None };
        let (least, most) = span::<N>(self.search.found(), N, column);
        self.values = (least.min(self.values.0), most.max(self.values.1));
        let window = Window::spanning(self.values.0, self.values.1)?;
        let earned_words = WORDS_PER_ROW * (self.rows + self.search.len());
        let fits = groups * window.words <= self.room.most_words.min(earned_words);
        let is_tiny = self.search.len() < self.room.usual_rows / TINY_SHARE;
        (fits && !is_tiny).then_some(window)
    }
}
