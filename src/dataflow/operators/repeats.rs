//! Dropping the matches whose one used column has been seen in the current group of rows.

use std::ops::Range;
use std::sync::Arc;

use crate::base::Tuning;
use crate::dataflow::{Replica, Slot, Step};
use crate::rows::{Cell, written_zeros};

pub struct Repeats {
    column: usize,
    width: usize,
    /// A multiple of 64 that no cell of the column is below.
    least: Cell,
    seen: Seen,
    group: u32,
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
    /// Rows that are still to pass unchecked.
    paused: usize,
}

impl Trial {
    const PAUSE_RATIO: usize = 16;
    const MATCHES_PER_REPEAT: usize = 8;

    #[inline(always)]
    fn record(&mut self, matches: usize, unseen: usize) {
        self.matches += matches;
        self.unseen += unseen;
        if self.matches >= self.length {
            let are_rare = (self.matches - self.unseen) * Self::MATCHES_PER_REPEAT < self.matches;
            self.paused = if are_rare { Self::PAUSE_RATIO * self.length } else { 0 };
            self.matches = 0;
            self.unseen = 0;
        }
    }
}

enum Seen {
    /// No table is set up for so many more matches, since a thin round would not repay it.
    Nothing { matches: usize, span: usize, largest: Option<Arc<Replica>> },
    /// For each cell, the last group that had it.
    Cells(Vec<u32>),
    /// For each 64 cells, the last group that had one of them, and which it had.
    Words(Vec<(u32, u64)>),
}

impl Seen {
    /// The cells of a table that cost as much to set up as a repeat costs later operators.
    const CELLS_PER_MATCH: usize = 64;

    /// `largest` is given if only the last column follows the key.
    #[cold]
    fn table(span: usize, largest: Option<&Replica>) -> Self {
        match largest.and_then(Replica::words) {
            Some(_) => Self::Words(written_zeros(span / 64 + 1)),
            None => Self::Cells(written_zeros(span + 1)),
        }
    }
}

impl Repeats {
    /// `None` unless matches can repeat, and one column of them is used whose cells lie close together.
    pub fn new(step: &Step, replicas: &[Arc<Replica>], tuning: &Tuning) -> Option<Self> {
        let probe = step.probe.as_ref()?;
        let width = probe.order.len();
        let mut used = (0..width).filter(|column| step.frame.contains(&Slot::Right(*column)));
        let column = used.next().filter(|_| step.projects && used.next().is_none())?;
        let least = replicas.iter().map(|replica| replica.spans[column].0).min()? / 64 * 64;
        let span = (replicas.iter().map(|replica| replica.spans[column].1).max()? - least) as usize;
        let rows: usize = replicas.iter().map(|replica| replica.rows.len()).sum();
        if span >= 4 * rows + (1 << 18) {
            return None;
        }
        let largest = replicas.iter().max_by_key(|replica| replica.rows.len()).filter(|_| probe.key + 1 == width);
        let seen = Seen::Nothing { matches: span / Seen::CELLS_PER_MATCH, span, largest: largest.cloned() };
        let kept = (0..step.input_width).filter(|column| step.frame.contains(&Slot::Left(*column)));
        Some(Self {
            column,
            width,
            least,
            seen,
            group: 1,
            trial: Trial { length: tuning.trial_matches, matches: 0, unseen: 0, paused: 0 },
            kept: kept.map(|column| (column, 0)).collect(),
        })
    }

    pub fn column(&self) -> usize {
        self.column
    }

    /// Whether the matches of the next so many `rows` are not worth checking.
    pub fn lets_pass(&mut self, rows: usize) -> bool {
        let paused = self.trial.paused;
        self.trial.paused = paused.saturating_sub(rows);
        paused > 0
    }

    #[inline(always)]
    pub fn enter_group(&mut self, row: &[Cell]) {
        let mut is_new = false;
        for (column, cell) in &mut self.kept {
            is_new |= std::mem::replace(cell, row[*column]) != row[*column];
        }
        if is_new && self.group == u32::MAX {
            match &mut self.seen {
                Seen::Nothing { .. } => {}
                Seen::Cells(groups) => groups.fill(0),
                Seen::Words(words) => words.fill((0, 0)),
            }
            self.group = 0;
        }
        self.group += u32::from(is_new);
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
        if let Seen::Nothing { matches: left, span, largest } = &mut self.seen {
            match left.checked_sub(matches) {
                Some(rest) => *left = rest,
                None => self.seen = Seen::table(*span, largest.as_deref()),
            }
        }
        let count = match &mut self.seen {
            Seen::Nothing { .. } => {
                for (place, cell) in found.iter_mut().zip(cells) {
                    *place = *cell;
                }
                matches
            }
            Seen::Cells(groups) => unseen_cells(cells, groups, self.least, self.group, found),
            Seen::Words(seen) => match replica.words() {
                Some(words) => unseen_words(words.of(numbers).iter().copied(), seen, self.least, self.group, found),
                None => {
                    unseen_words(cells.map(|cell| (cell / 64, 1 << (cell % 64))), seen, self.least, self.group, found)
                }
            },
        };
        self.trial.record(matches, count);
        &found[..count]
    }
}

#[inline(always)]
fn unseen_cells<'a>(
    cells: impl Iterator<Item = &'a Cell>,
    groups: &mut [u32],
    least: Cell,
    group: u32,
    found: &mut [Cell],
) -> usize {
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
fn unseen_words(
    words: impl Iterator<Item = (Cell, u64)>,
    seen: &mut [(u32, u64)],
    least: Cell,
    group: u32,
    found: &mut [Cell],
) -> usize {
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
