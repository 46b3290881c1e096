//! A sorted run of updates.

use super::time::{Change, TAIL, Time, parts, tail, tail_cells};
use crate::rows::{Cell, Run, RunBuilder, compare, fixed, with_width};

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

    /// The width of a row without its tail. 0 if there are no rows.
    pub fn data_width(&self) -> usize {
        self.run.width().saturating_sub(if self.shared.is_some() { 0 } else { TAIL })
    }

    /// The same updates, in rows that end in their tails.
    pub fn into_tailed(self) -> Run {
        if self.shared.is_none() {
            return self.run;
        }
        let mut out = RunBuilder::new(self.data_width() + TAIL);
        with_width!(self.data_width(), N => self.for_each_history::<N>(|data, history| push(&mut out, data, history[0])));
        out.finish()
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

#[inline(always)]
pub(super) fn push(out: &mut RunBuilder, data: &[Cell], (time, difference): Change) {
    for part in parts(difference) {
        out.push_parts(data, &tail_cells((time, part)));
    }
}
