//! Dropping the matches whose one used column has been seen in the current group of rows.

use std::ops::Range;
use std::sync::Arc;

use super::respite::Respite;
use crate::base::Tuning;
use crate::dataflow::{Credit, Replica, Replicas, Step};
use crate::rows::{Cell, Stamps, Words};

pub struct Repeats {
    column: usize,
    width: usize,
    /// A multiple of 64 that no cell of the column is below.
    least: Cell,
    /// From there to the greatest.
    span: usize,
    seen: Option<Stamps>,
    /// No table is set up for so many more matches, since a thin round would not repay it.
    unchecked: usize,
    /// The part that tells whether there are words, until it is asked. Only a last column after a key can have them.
    largest: Option<Arc<Replica>>,
    has_words: bool,
    trial: Trial,
    /// The columns of a row that reach the output, and their cells in this group.
    kept: Vec<(usize, Cell)>,
}

/// Looking for repeats misses the cache, so it pauses while they are rare. Later operators remove them anyway.
struct Trial {
    /// The matches after which it decides.
    length: usize,
    matches: usize,
    unseen: usize,
    respite: Respite,
}

impl Trial {
    const PAUSE_RATIO: usize = 16;
    const MATCHES_PER_REPEAT: usize = 8;

    #[inline(always)]
    fn record(&mut self, matches: usize, unseen: usize) {
        self.matches += matches;
        self.unseen += unseen;
        if self.matches >= self.length {
            Credit::count_cells(self.matches);
            let are_rare = (self.matches - self.unseen) * Self::MATCHES_PER_REPEAT < self.matches;
            self.respite = Respite::of(if are_rare { Self::PAUSE_RATIO * self.length } else { 0 });
            self.matches = 0;
            self.unseen = 0;
        }
    }
}

/// The cells of a table that cost as much to set up as a repeat costs later operators.
const CELLS_PER_MATCH: usize = 64;

impl Drop for Repeats {
    fn drop(&mut self) {
        self.rest();
    }
}

impl Repeats {
    /// `None` unless matches can repeat, and one column of them is used whose cells lie close together.
    pub fn new(step: &Step, parts: &[Replicas], tuning: &Tuning) -> Option<Self> {
        let probe = step.probe.as_ref()?;
        let width = probe.order.len();
        let column = step.repeating_column()?;
        let replicas = Replicas::each(parts).filter(|replica| replica.rows.len() > 0);
        let least = replicas.clone().map(|replica| replica.spans[column].0).min()? / 64 * 64;
        let span = (replicas.clone().map(|replica| replica.spans[column].1).max()? - least) as usize;
        let rows = Replicas::rows(parts);
        if span >= 4 * rows + (1 << 18) {
            return None;
        }
        let largest = replicas.max_by_key(|replica| replica.rows.len()).filter(|_| probe.key + 1 == width);
        Some(Self {
            column,
            width,
            least,
            span,
            seen: None,
            unchecked: span / CELLS_PER_MATCH,
            largest: largest.cloned(),
            has_words: false,
            trial: Trial { length: tuning.trial_matches, matches: 0, unseen: 0, respite: Respite::default() },
            kept: step.kept_columns().into_iter().map(|column| (column, 0)).collect(),
        })
    }

    pub fn column(&self) -> usize {
        self.column
    }

    /// Whether the matches of the next so many `rows` are not worth checking.
    pub fn lets_pass(&mut self, rows: usize) -> bool {
        self.trial.respite.lets_pass(rows)
    }

    #[inline(always)]
    pub fn enter_group(&mut self, row: &[Cell]) {
        let mut is_new = false;
        for (column, cell) in &mut self.kept {
            is_new |= std::mem::replace(cell, row[*column]) != row[*column];
        }
        if let Some(seen) = &mut self.seen {
            seen.advance(is_new);
        }
    }

    /// Leaves the table to other joins. This one then forgets its group.
    pub fn rest(&mut self) {
        if let Some(seen) = self.seen.take() {
            seen.keep();
        }
    }

    #[cold]
    fn set_up(&mut self) {
        if let Some(largest) = self.largest.take() {
            self.has_words = Words::are_likely(&largest.rows.cells, self.width);
        }
        self.seen =
            Some(if self.has_words { Stamps::take(0, self.span / 64 + 1) } else { Stamps::take(self.span + 1, 0) });
    }

    /// The cells of the rows with these `numbers` that are new to the group. `found` is room for them.
    #[inline(always)]
    pub fn unseen<'a>(&mut self, replica: &Replica, numbers: Range<usize>, found: &'a mut Vec<Cell>) -> &'a [Cell] {
        if numbers.is_empty() {
            return &[];
        }
        if found.len() < numbers.len() {
            found.resize(numbers.len(), 0);
        }
        let rows = replica.rows.rows(numbers.clone());
        let cells = rows[self.column..].iter().step_by(self.width);
        let matches = numbers.len();
        if self.seen.is_none() {
            match self.unchecked.checked_sub(matches) {
                Some(rest) => self.unchecked = rest,
                None => self.set_up(),
            }
        }
        let count = match &mut self.seen {
            None => {
                for (place, cell) in found.iter_mut().zip(cells) {
                    *place = *cell;
                }
                matches
            }
            Some(seen) if !self.has_words => unseen_cells(cells, seen, self.least, found),
            Some(seen) => match replica.words(numbers) {
                Some(words) => unseen_words(words.iter().copied(), seen, self.least, found),
                None => unseen_words(cells.map(|cell| (cell / 64, 1 << (cell % 64))), seen, self.least, found),
            },
        };
        self.trial.record(matches, count);
        &found[..count]
    }
}

#[inline(always)]
fn unseen_cells<'a>(
    cells: impl Iterator<Item = &'a Cell>,
    seen: &mut Stamps,
    least: Cell,
    found: &mut [Cell],
) -> usize {
    let group = seen.group;
    let groups = &mut seen.cells[..];
    let mut count = 0;
    for cell in cells {
        let last = &mut groups[(cell - least) as usize];
        found[count] = *cell;
        count += usize::from(*last != group);
        *last = group;
    }
    count
}

#[inline(always)]
fn unseen_words(words: impl Iterator<Item = (Cell, u64)>, seen: &mut Stamps, least: Cell, found: &mut [Cell]) -> usize {
    let group = seen.group;
    let seen = &mut seen.words[..];
    let mut count = 0;
    for (index, bits) in words {
        let (last, had) = &mut seen[(index - least / 64) as usize];
        let before = std::hint::select_unpredictable(*last == group, *had, 0);
        *last = group;
        *had = before | bits;
        let mut new = bits & !before;
        while new != 0 {
            found[count] = index * 64 + Cell::from(new.trailing_zeros() as u8);
            count += 1;
            new &= new - 1;
        }
    }
    count
}
