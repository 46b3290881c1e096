//! Tables that note which cells a group of rows has had. Each entry has its group's number, so they are
//! cleared only when the numbers run out.

use super::scratch::Scratch;
use super::written_zeros;

/// A thread keeps this many tables for later joins, if they are small.
const MOST_KEPT: usize = 8;
const MOST_KEPT_CELLS: usize = 1 << 19;

/// Wider numbers would fill the cache, and narrower ones would run out too often.
type Group = u16;

#[derive(Default)]
pub struct Stamps {
    /// No entry has a greater one.
    pub group: Group,
    /// For each cell, the last group that had it.
    pub cells: Vec<Group>,
    /// For each 64 cells, the last group that had one of them, and which it had.
    pub words: Vec<(Group, u64)>,
}

impl Stamps {
    /// At the start of a group, with room for at least so many `cells` and `words`.
    pub fn take(cells: usize, words: usize) -> Self {
        let mut stamps = Scratch::with(|scratch| scratch.stamps.pop()).unwrap_or_default();
        if stamps.cells.len() < cells {
            stamps.cells = written_zeros(cells);
        }
        if stamps.words.len() < words {
            stamps.words = written_zeros(words);
        }
        stamps.advance(true);
        stamps
    }

    pub fn keep(self) {
        let is_small = self.cells.len().max(8 * self.words.len()) <= MOST_KEPT_CELLS;
        Scratch::with(|scratch| {
            if is_small && scratch.stamps.len() < MOST_KEPT {
                scratch.stamps.push(self);
            }
        });
    }

    #[inline(always)]
    pub fn advance(&mut self, starts_group: bool) {
        if self.group == Group::MAX && starts_group {
            self.cells.fill(0);
            self.words.fill((0, 0));
            self.group = 0;
        }
        self.group += Group::from(starts_group);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_that_is_taken_again_has_nothing_of_its_new_group() {
        for last_group in [1, Group::MAX] {
            let mut stamps = Stamps::take(3, 1);
            stamps.group = last_group;
            stamps.cells.copy_from_slice(&[0, 1, last_group]);
            stamps.words[0] = (1, 5);
            stamps.keep();
            let again = Stamps::take(2, 1);
            assert_eq!(again.cells.len(), 3);
            assert!(!again.cells.contains(&again.group) && again.words[0].0 != again.group);
        }
    }
}
