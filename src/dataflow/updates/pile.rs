//! Collecting runs of updates, to sum them.

use super::consolidation::consolidate;
use super::sorted::Updates;
use super::time::{Change, TAIL, Time, is_beyond};
use crate::rows::Sorter;
use crate::rows::sort::Duplicates;

pub struct Pile {
    tailed: Sorter,
    bare: Vec<(Change, Sorter)>,
}

impl Default for Pile {
    fn default() -> Self {
        Self { tailed: Sorter::new(Duplicates::Keep), bare: Vec::new() }
    }
}

impl Pile {
    pub fn len(&self) -> usize {
        self.tailed.len() + self.bare.iter().map(|(_, sorter)| sorter.len()).sum::<usize>()
    }

    pub fn push(&mut self, Updates { run, shared }: Updates) {
        let Some(change) = shared.filter(|_| !run.is_empty()) else { return self.tailed.push(run) };
        let position = self.bare.iter().position(|(own, _)| *own == change).unwrap_or_else(|| {
            self.bare.push((change, Sorter::new(Duplicates::Keep)));
            self.bare.len() - 1
        });
        self.bare[position].1.push(run);
    }

    /// Sums equal updates wherever that saves memory.
    pub fn shrink(&mut self) {
        let tailed = Updates::with_tails(self.tailed.take());
        for (change, mut sorter) in std::mem::take(&mut self.bare) {
            let bare = Updates { run: sorter.take(), shared: Some(change) };
            let distinct = bare.run.len() - bare.repeats();
            let is_wasteful = distinct * (bare.data_width() + TAIL) < bare.run.len() * bare.data_width();
            self.push(if is_wasteful { Updates::with_tails(bare.into_tailed()) } else { bare });
        }
        self.push(tailed);
        let summed = consolidate(Updates::with_tails(self.tailed.take()), &[]);
        self.tailed.push(summed.into_tailed());
    }

    /// Takes all but the bare rows whose time is beyond `upper`.
    pub fn take_before(&mut self, upper: &[Time]) -> Self {
        let bare = self.bare.extract_if(.., |((time, _), _)| !is_beyond(*time, upper)).collect();
        Self { tailed: std::mem::replace(&mut self.tailed, Sorter::new(Duplicates::Keep)), bare }
    }

    pub fn times_of_bare_rows(&self) -> impl Iterator<Item = Time> {
        self.bare.iter().map(|((time, _), _)| *time)
    }

    /// Advances the times to `frontier`, and sums what is then equal.
    pub fn sum(mut self, frontier: &[Time]) -> Updates {
        let is_uniform = self.bare.len() == 1 && self.tailed.len() == 0;
        for (change, mut sorter) in self.bare {
            let bare = Updates { run: sorter.take(), shared: Some(change) };
            if is_uniform {
                return consolidate(bare, frontier);
            }
            self.tailed.push(bare.into_tailed());
        }
        consolidate(Updates::with_tails(self.tailed.take()), frontier)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::super::time::{MOST_DIFFERENCE, advance, tail_cells};
    use super::*;
    use crate::base::Tuning;
    use crate::rows::{Cell, Run, Store};

    #[test]
    fn a_sum_agrees_with_a_map_however_its_parts_are_stored() {
        let tuning = Tuning { thin_rows: 4, page_cells: 24, ..Tuning::default() };
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            let mut bare_sums = 0;
            for _ in 0..2000 {
                let frontier = [[0, random.u32(..2), 0]];
                let mut expected: BTreeMap<(Cell, Time), i64> = BTreeMap::new();
                let mut pile = Pile::default();
                for _ in 0..random.usize(..4) {
                    let change = ([0, random.u32(..2), 0], [-1, 1, MOST_DIFFERENCE][random.usize(..3)]);
                    let values = [3, 200][random.usize(..2)];
                    let mut rows: Vec<Cell> =
                        (0..random.usize(..30)).map(|_| Cell::from(random.u8(..values))).collect();
                    rows.sort_unstable();
                    for row in &rows {
                        *expected.entry((*row, advance(change.0, &frontier))).or_default() += change.1;
                    }
                    let tailed: Vec<Cell> =
                        rows.iter().flat_map(|row| [*row].into_iter().chain(tail_cells(change))).collect();
                    pile.push(match random.u8(..3) {
                        0 => Updates::with_tails(Run::from_cells(&tailed, 1 + TAIL)),
                        _ => Updates { run: Run::from_cells(&rows, 1), shared: Some(change) },
                    });
                    if random.u8(..4) == 0 {
                        pile.shrink();
                    }
                }
                let sum = pile.sum(&frontier);
                bare_sums += usize::from(sum.shared.is_some());
                let mut found = Vec::new();
                sum.for_each_history::<1>(|data, history| {
                    found.extend(history.iter().map(|(time, difference)| ((data[0], *time), *difference)));
                });
                expected.retain(|_, difference| *difference != 0);
                assert_eq!(found, Vec::from_iter(expected));
            }
            assert!(bare_sums > 20, "{bare_sums}");
        });
    }
}
