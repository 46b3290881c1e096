//! Collecting runs of updates, to sum them.

use super::sorted::Updates;
use super::summing::Summing;
use super::time::{Change, TAIL, Time, is_beyond};
use crate::rows::Sorter;
use crate::rows::sort::Duplicates;

pub struct Pile {
    tailed: Sorter<Summing>,
    bare: Vec<(Change, Sorter)>,
}

impl Default for Pile {
    fn default() -> Self {
        Self { tailed: Sorter::new(Summing), bare: Vec::new() }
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
        for bare in self.take_bare() {
            let distinct = bare.run.len() - bare.repeats();
            let is_wasteful = distinct * (bare.data_width() + TAIL) < bare.run.len() * bare.data_width();
            self.push(if is_wasteful { Updates::with_tails(bare.into_tailed()) } else { bare });
        }
        let summed = self.tailed.take();
        self.tailed.push(summed);
    }

    /// Takes all but the bare rows whose time is beyond `upper`.
    pub fn take_before(&mut self, upper: &[Time]) -> Self {
        let bare = self.bare.extract_if(.., |((time, _), _)| !is_beyond(*time, upper)).collect();
        Self { tailed: std::mem::replace(&mut self.tailed, Sorter::new(Summing)), bare }
    }

    pub fn times_of_bare_rows(&self) -> impl Iterator<Item = Time> {
        self.bare.iter().map(|((time, _), _)| *time)
    }

    /// A run for each change that bare rows have. Nothing is summed.
    pub fn take_bare(&mut self) -> impl Iterator<Item = Updates> + use<> {
        let bare = std::mem::take(&mut self.bare).into_iter();
        bare.map(|(change, mut sorter)| Updates { run: sorter.take(), shared: Some(change) })
    }

    /// All its updates, with the equal ones summed.
    pub fn sum(mut self) -> Updates {
        let is_uniform = self.bare.len() == 1 && self.tailed.len() == 0;
        for bare in self.take_bare() {
            if is_uniform && !bare.has_repeats() {
                return bare;
            }
            self.tailed.push(bare.into_tailed());
        }
        Updates::stripped(self.tailed.take())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::super::time::{MOST_DIFFERENCE, join, tail};
    use super::super::{advanced, sort_and_sum, tail_cells};
    use super::*;
    use crate::base::Tuning;
    use crate::base::fork::Team;
    use crate::rows::{Cell, Run, Store};

    /// Some updates of one cell, and the same as a list.
    fn random_updates(random: &mut fastrand::Rng, differences: &[i64]) -> (Updates, Vec<(Cell, Change)>) {
        let change = |random: &mut fastrand::Rng| {
            ([0, random.u32(..2), random.u32(..4) / 3], differences[random.usize(..differences.len())])
        };
        let usual = change(random);
        let values = [3, 200][random.usize(..2)];
        let mut list = Vec::from_iter((0..random.usize(..30)).map(|_| (Cell::from(random.u8(..values)), usual)));
        list.sort_unstable();
        if random.bool() {
            let rows = Vec::from_iter(list.iter().map(|(row, _)| *row));
            return (Updates { run: Run::from_cells(&rows, 1), shared: Some(usual) }, list);
        }
        if random.bool() {
            list.iter_mut().for_each(|(_, own)| *own = change(random));
        }
        let mut cells = Vec::from_iter(list.iter().flat_map(|(row, own)| [*row].into_iter().chain(tail_cells(*own))));
        sort_and_sum(&mut cells, 1 + TAIL);
        (Updates::with_tails(Run::from_cells(&cells, 1 + TAIL)), list)
    }

    #[test]
    fn a_sum_agrees_with_a_map_however_its_parts_are_stored() {
        let tuning = Tuning { thin_rows: 4, page_cells: 24, ..Tuning::default() };
        Team::new(1, 0).enter(0);
        Store::new(Default::default(), tuning, 1 << 30, std::env::temp_dir()).enter(|| {
            let mut random = fastrand::Rng::with_seed(1);
            let mut bare_sums = 0;
            for case in 0..4000 {
                let has_large = case % 2 == 0;
                let differences = &[-1, 1, MOST_DIFFERENCE][..2 + usize::from(has_large)];
                let floor = [0, random.u32(..2), random.u32(..2)];
                let mut expected: BTreeMap<(Cell, Time), i64> = BTreeMap::new();
                let mut pile = Pile::default();
                for _ in 0..random.usize(..5) {
                    let (updates, list) = random_updates(&mut random, differences);
                    for (row, (time, difference)) in list {
                        *expected.entry((row, join(time, floor))).or_default() += difference;
                    }
                    pile.push(advanced(updates, floor));
                    if random.u8(..4) == 0 {
                        pile.shrink();
                    }
                }
                expected.retain(|_, difference| *difference != 0);
                let sum = pile.sum();
                bare_sums += usize::from(sum.shared.is_some());
                let mut found: Vec<((Cell, Time), i64)> = Vec::new();
                sum.run.for_each_row(|row| {
                    let (time, difference) = sum.shared.unwrap_or_else(|| tail(row));
                    match found.last_mut() {
                        Some((last, total)) if has_large && *last == (row[0], time) => *total += difference,
                        _ => found.push(((row[0], time), difference)),
                    }
                });
                found.retain(|(_, total)| !has_large || *total != 0);
                assert_eq!(found, Vec::from_iter(expected), "case {case}");
            }
            assert!(bare_sums > 20, "{bare_sums}");
        });
    }
}
