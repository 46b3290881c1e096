//! Telling from samples which values would overload their owners, by their rows or by their matches.

use super::sample::{Density, FEWEST_DRAWS, Sample};
use super::{Job, Table};
use crate::base::{Map, Tuning};
use crate::rows::{Cell, cell};

/// A heavy value slows each exchange of its component, so an excess of `Tuning::heavy_rows` divided by this is tolerated too.
const TOLERATED_SHARE: usize = 8;
/// A row that is loaded and indexed costs as much as this many matches.
const MATCHES_PER_ROW: f64 = 4.0;
/// A large load, such as a hub's, is at least this part of a worker's fair share.
const LARGE_LOAD: f64 = 0.25;

/// The rows that each value seems to have.
#[derive(Default)]
pub struct Frequencies {
    rows: Map<Cell, usize>,
    /// The most rows that one draw stands for, beside its own.
    undrawn: usize,
}

impl Frequencies {
    /// In these columns together, whose tables have been sampled.
    pub fn of<'a>(columns: impl IntoIterator<Item = (&'a Table, usize)>, density: Density) -> Self {
        let mut frequencies = Self::default();
        for (table, column) in columns {
            for sample in table.samples(density) {
                frequencies.add(&sample, column);
            }
        }
        frequencies
    }

    fn add(&mut self, sample: &Sample, column: usize) {
        self.rows.reserve(sample.columns[column].len());
        for cell in &sample.columns[column] {
            *self.rows.entry(*cell).or_default() += sample.weight;
        }
        self.undrawn = self.undrawn.max(sample.weight - 1);
    }

    fn is_beyond_chance(&self, cell: Cell) -> bool {
        self.rows.get(&cell).is_some_and(|rows| *rows > self.undrawn * FEWEST_DRAWS)
    }

    /// It leaves out the first draw, since any value may be drawn once.
    fn likely_rows(&self, cell: Cell) -> f64 {
        self.rows.get(&cell).map_or(1, |rows| rows.saturating_sub(self.undrawn).max(1)) as f64
    }

    fn total(&self) -> f64 {
        self.rows.values().sum::<usize>() as f64
    }
}

/// The values whose rows would overload their owners, in a table of so many `rows` with those `frequencies`.
pub fn heavy_values(frequencies: &Frequencies, rows: usize, workers: usize, tuning: &Tuning) -> Vec<Cell> {
    let scale = rows as f64 / frequencies.total();
    let certain = frequencies.rows.iter().filter(|(cell, _)| frequencies.is_beyond_chance(**cell));
    let loads = certain.map(|(cell, rows)| (*cell, *rows as f64 * scale)).collect();
    overloading(loads, rows as f64, workers, tuning)
}

/// Those of an index of `table` with its columns in their own order. It must have been sampled.
pub(super) fn heavy_keys_of_plain_index(table: &Table, job: &Job) -> Vec<Cell> {
    let of_column = |column: usize| {
        let frequencies = Frequencies::of([(table, column)], Density::Rows);
        heavy_values(&frequencies, table.len(), job.total_workers(), job.tuning())
    };
    (0..table.width - 1).map(of_column).take_while(|values| !values.is_empty()).flatten().collect()
}

/// The values whose matches would, in a join of `goals`.
pub fn hubs(goals: &[&Frequencies], workers: usize, tuning: &Tuning) -> Vec<Cell> {
    let mut cells = Vec::new();
    for goal in goals {
        cells.extend(goal.rows.iter().filter(|(_, rows)| **rows > goal.undrawn + 1).map(|(cell, _)| *cell));
    }
    cells.sort_unstable();
    cells.dedup();
    let load = |cell: Cell| goals.iter().map(|goal| goal.likely_rows(cell)).product::<f64>() / MATCHES_PER_ROW;
    let mut loads = Vec::from_iter(cells.into_iter().map(|cell| (cell, load(cell))));
    let total = loads.iter().map(|(_, load)| *load).chain(goals.iter().map(|goal| goal.total())).sum::<f64>();
    loads.retain(|(cell, _)| goals.iter().filter(|goal| goal.is_beyond_chance(*cell)).count() > 1);
    let fair_share = total / workers as f64;
    let fewest_matches = (tuning.heavy_rows * tuning.hub_ratio) as f64;
    let least = (LARGE_LOAD * fair_share).max(fewest_matches / MATCHES_PER_ROW);
    if loads.iter().all(|(_, load)| *load < least) || overloading(loads.clone(), total, workers, tuning).is_empty() {
        return Vec::new();
    }
    // A product of estimates is too rough to tell which of the others their owners have room for.
    loads.retain(|(_, load)| is_noticeable(*load, total, workers, tuning));
    loads.into_iter().map(|(cell, _)| cell).collect()
}

fn is_noticeable(load: f64, total: f64, workers: usize, tuning: &Tuning) -> bool {
    load * (tuning.heavy_ratio * workers) as f64 >= total
}

/// Of the values with these `loads`, which are part of `total`, those that their owners have no room for.
/// Each keeps the rarest.
fn overloading(mut loads: Vec<(Cell, f64)>, total: f64, workers: usize, tuning: &Tuning) -> Vec<Cell> {
    let share = |load: f64| load / workers as f64;
    loads.retain(|(_, load)| is_noticeable(*load, total, workers, tuning));
    loads.sort_unstable_by(|left, right| left.1.total_cmp(&right.1).then(left.0.cmp(&right.0)));
    let rest = total - loads.iter().map(|(_, load)| load).sum::<f64>();
    let most = share(total) * tuning.load_percent as f64 / 100.0 + (tuning.heavy_rows / TOLERATED_SHARE) as f64;
    let mut heavy = Vec::new();
    let mut spread = rest;
    // What is spread takes room from all workers, so those that have kept a value may have to give it up.
    loop {
        let before = heavy.len();
        let mut carried = vec![share(spread); workers];
        for (cell, load) in std::mem::take(&mut loads) {
            let own = &mut carried[cell::owner(cell, workers)];
            // Once some are spread, so are all large ones. Else the choice would turn on chance, and rows move for nothing.
            let is_large = before > 0 && load >= LARGE_LOAD * share(total);
            if *own + load <= most && !is_large {
                *own += load;
                loads.push((cell, load));
            } else {
                heavy.push(cell);
                spread += load;
            }
        }
        if heavy.len() == before {
            return heavy;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dataflow::Partitioner;

    fn frequencies(column: Vec<Cell>, weight: usize) -> Frequencies {
        let mut frequencies = Frequencies::default();
        frequencies.add(&Sample { columns: vec![column], weight }, 0);
        frequencies
    }

    #[test]
    fn a_heavy_value_is_found_and_its_rows_are_spread() {
        let rows: Vec<Vec<Cell>> = (0..4000).map(|row| vec![if row % 10 == 0 { row } else { 7 }, 100 + row]).collect();
        let firsts = frequencies(rows.iter().map(|row| row[0]).collect(), 1000);
        let partitioner = Partitioner::new(8, heavy_values(&firsts, 4_000_000, 8, &Tuning::default()));
        assert_eq!(partitioner.heavy_values(), [7]);
        let mut loads = [0; 8];
        for row in &rows {
            loads[partitioner.owner(row)] += 1;
        }
        assert!(loads.iter().all(|load| (400..600).contains(load)), "{loads:?}");
    }

    #[test]
    fn only_the_values_that_overload_a_worker_by_many_rows_are_heavy() {
        let column = frequencies((0..4000).map(|row| if row % 4 == 0 { 7 } else { 8 + row % 201 }).collect(), 2);
        assert_eq!(heavy_values(&column, 200_000, 16, &Tuning::default()), [7]);
        assert!(heavy_values(&column, 8000, 16, &Tuning::default()).is_empty());
    }

    #[test]
    fn no_owner_is_overloaded_by_what_it_keeps_and_its_share_of_the_heavy_values() {
        for (values, workers) in [(2, 2), (3, 2), (5, 4), (12, 8), (40, 8)] {
            for first in 0..20 {
                let column = Vec::from_iter(first..first + values);
                let rows = 1000 * column.len();
                let heavy = heavy_values(&frequencies(column.clone(), 1), 1000 * rows, workers, &Tuning::default());
                let mut loads = vec![1000 * heavy.len() / workers; workers];
                for kept in column.iter().filter(|value| !heavy.contains(value)) {
                    loads[cell::owner(*kept, workers)] += 1000;
                }
                assert!(loads.iter().all(|load| load * workers * 10 <= rows * 12), "{first}: {loads:?}");
            }
        }
    }

    #[test]
    fn a_value_with_few_rows_is_a_hub_if_both_goals_have_it() {
        let goal = |hub: Cell| {
            let column = (0..8000).map(|draw| if draw % 200 == 0 { hub } else { 100 + draw }).collect();
            frequencies(column, 125)
        };
        let tuning = Tuning::default();
        assert!(heavy_values(&goal(7), 1_000_000, 8, &tuning).is_empty());
        assert_eq!(hubs(&[&goal(7), &goal(7)], 8, &tuning), [7]);
        assert!(hubs(&[&goal(7), &goal(9)], 8, &tuning).is_empty());
    }

    #[test]
    fn many_values_with_like_numbers_of_matches_are_no_hubs() {
        let mut random = fastrand::Rng::with_seed(1);
        let column = (0..16_000).map(|_| Cell::from(random.u16(..1000))).collect();
        let goal = frequencies(column, 250);
        assert!(hubs(&[&goal, &goal], 16, &Tuning::default()).is_empty());
    }
}
