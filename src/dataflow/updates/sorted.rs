//! A sorted run of updates.

use super::tails::{add_tails, remove_tails};
use super::time::{Change, TAIL, Time, tail};
use crate::rows::{Cell, Run, Store, compare, fixed, with_width};

#[derive(Clone, Default)]
pub struct Updates {
    pub run: Run,
    /// What all rows have, which are then bare and may repeat. Otherwise each ends in a tail.
    pub shared: Option<Change>,
}

impl Updates {
    pub fn with_tails(run: Run) -> Self {
        Self { run, shared: None }
    }

    /// The rows of `run`, each inserted at the first time.
    pub fn inserted(run: Run) -> Self {
        Self { run, shared: Some((Time::default(), 1)) }
    }

    /// The updates of `tailed`, as bare rows if they are many, distinct, and all have the same tail.
    pub(super) fn stripped(tailed: Run) -> Self {
        let updates = Self::with_tails(tailed);
        let is_thin = updates.run.len() < Store::with_current(|store| store.tuning.thin_rows);
        let Some(change) = updates.run.pages().first().map(|page| tail(page.first())) else { return updates };
        if is_thin || !updates.run.all_rows(|row| tail(row) == change) || updates.has_repeats() {
            return updates;
        }
        Self { run: updates.into_data(), shared: Some(change) }
    }

    /// The rows without their tails.
    pub fn into_data(self) -> Run {
        if self.shared.is_some() { self.run } else { remove_tails(self.run) }
    }

    /// The time at which all these updates insert their rows, if they do and no row comes twice.
    pub fn insertion_time(&self) -> Option<Time> {
        let first = self.run.pages().first()?.first();
        let (time, difference) = self.shared.unwrap_or_else(|| tail(first));
        let inserts = |row: &[Cell]| tail(row).0 == time && tail(row).1 > 0;
        let all_insert = if self.shared.is_some() { difference > 0 } else { self.run.all_rows(inserts) };
        (all_insert && !self.has_repeats()).then_some(time)
    }

    /// The width of a row without its tail. 0 if there are no rows.
    pub fn data_width(&self) -> usize {
        self.run.width().saturating_sub(if self.shared.is_some() { 0 } else { TAIL })
    }

    /// The same updates, in rows that end in their tails. Equal ones are summed.
    pub fn into_tailed(self) -> Run {
        match self.shared {
            Some(change) => add_tails(self.run, change),
            None => self.run,
        }
    }

    /// Calls `visit` with each distinct data, and its changes. `N` is the width of the data, or 0.
    #[inline(always)]
    pub fn for_each_history<const N: usize>(self, mut visit: impl FnMut(&[Cell], &mut Vec<Change>)) {
        let Some(first) = self.run.pages().first() else { return };
        let width = first.width();
        let length = fixed::<N>(self.data_width());
        let mut data = first.first()[..length].to_vec();
        let mut history: Vec<Change> = Vec::new();
        for page in self.run.into_pages() {
            for row in page.load().chunks_exact(width) {
                if compare::<N>(row, &data, length).is_ne() {
                    visit(&data[..length], &mut history);
                    history.clear();
                    data[..length].copy_from_slice(&row[..length]);
                }
                let (time, difference) = self.shared.unwrap_or_else(|| tail(row));
                match history.last_mut() {
                    Some((last, sum)) if *last == time => *sum += difference,
                    _ => history.push((time, difference)),
                }
            }
        }
        visit(&data[..length], &mut history);
    }

    /// How many rows have the data of the row before them.
    pub(super) fn repeats(&self) -> usize {
        with_width!(self.data_width(), N => self.repeats_of::<N>(usize::MAX))
    }

    pub(super) fn has_repeats(&self) -> bool {
        with_width!(self.data_width(), N => self.repeats_of::<N>(1)) > 0
    }

    /// It may stop counting at `enough`.
    fn repeats_of<const N: usize>(&self, enough: usize) -> usize {
        let length = self.data_width();
        let pages = self.run.pages();
        let mut repeats = pages.windows(2).filter(|pair| pair[0].last()[..length] == pair[1].first()[..length]).count();
        for page in pages {
            if repeats >= enough {
                break;
            }
            let cells = page.load();
            let pairs = cells.chunks_exact(page.width()).zip(cells[page.width()..].chunks_exact(page.width()));
            repeats += pairs.filter(|(left, right)| compare::<N>(left, right, length).is_eq()).count();
        }
        repeats
    }
}
