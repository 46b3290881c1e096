//! Telling from samples which values would overload their owners, by their rows or by their matches.

use serde::{Deserialize, Serialize};

use crate::base::{Map, Tuning};
use crate::rows::{Cell, Run, cell};

/// A process draws this many rows for each of its workers, up to the most.
const DRAWS_PER_WORKER: usize = 512;
const MOST_DRAWS: usize = 4096;
/// Any heavy value slows all exchanges, so an excess of `Tuning::heavy_rows` divided by this is tolerated too.
const TOLERATED_SHARE: usize = 8;
/// So that excess need not be drawn more often than this.
const DRAWS_PER_TOLERATED: usize = 32;
/// A value that was drawn less often may have been drawn by chance.
const FEWEST_DRAWS: usize = 8;
/// A row that is loaded and indexed costs as much as this many matches.
const MATCHES_PER_ROW: f64 = 4.0;
/// A hub has at least this part of a worker's fair share of a join.
const HUB_SHARE: f64 = 0.25;

/// Some of one process's rows of a table.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sample {
    columns: Vec<Vec<Cell>>,
    /// How many rows each stands for.
    weight: usize,
}

impl Sample {
    /// `runs` has the rows of each worker.
    pub fn of(runs: &[&Run], width: usize, tuning: &Tuning) -> Self {
        let draws = MOST_DRAWS.min(DRAWS_PER_WORKER * runs.len());
        let stride = runs.iter().map(|run| run.len()).sum::<usize>().div_ceil(draws);
        Self::with_stride(runs, width, stride.max(tuning.heavy_rows / TOLERATED_SHARE / DRAWS_PER_TOLERATED))
    }

    /// Dense enough to show a value that has as many matches with itself as the whole table has `rows`.
    pub fn for_joins(runs: &[&Run], width: usize, rows: usize, tuning: &Tuning) -> Self {
        Self::with_stride(runs, width, rows.max(tuning.heavy_rows).isqrt() / FEWEST_DRAWS)
    }

    /// Takes rows at even distances.
    fn with_stride(runs: &[&Run], width: usize, stride: usize) -> Self {
        let stride = stride.max(1);
        // Not at the same place in each stretch, since sorted data may repeat with that period.
        let mut random = fastrand::Rng::with_seed(0);
        let mut columns = vec![Vec::new(); width];
        let mut start = 0;
        for page in runs.iter().flat_map(|run| run.pages()) {
            let wanted = (start + page.rows()).div_ceil(stride) - start.div_ceil(stride);
            if wanted > 0 {
                let cells = page.load();
                for number in 0..wanted {
                    let row = random.usize(number * page.rows() / wanted..(number + 1) * page.rows() / wanted);
                    for (column, cell) in columns.iter_mut().zip(&cells[row * width..]) {
                        column.push(*cell);
                    }
                }
            }
            start += page.rows();
        }
        Self { columns, weight: stride }
    }
}

/// The rows that each value seems to have.
pub struct Frequencies {
    rows: Map<Cell, usize>,
    /// The most rows that one draw stands for, beside its own.
    undrawn: usize,
}

impl Frequencies {
    /// In these columns of these samples together.
    pub fn of<'a>(columns: impl IntoIterator<Item = (&'a Sample, usize)>) -> Self {
        let mut rows = Map::default();
        let mut undrawn = 0;
        for (sample, column) in columns {
            rows.reserve(sample.columns[column].len());
            for cell in &sample.columns[column] {
                *rows.entry(*cell).or_default() += sample.weight;
            }
            undrawn = undrawn.max(sample.weight - 1);
        }
        Self { rows, undrawn }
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

/// The frequent values whose rows would overload their owners.
pub fn heavy_values(frequencies: &Frequencies, workers: usize, tuning: &Tuning) -> Vec<Cell> {
    let certain = frequencies.rows.iter().filter(|(cell, _)| frequencies.is_beyond_chance(**cell));
    let loads = certain.map(|(cell, rows)| (*cell, *rows as f64)).collect();
    overloading(loads, frequencies.total(), workers, tuning)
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
    let least = (HUB_SHARE * fair_share).max(fewest_matches / MATCHES_PER_ROW);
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
fn overloading(mut loads: Vec<(Cell, f64)>, total: f64, workers: usize, tuning: &Tuning) -> Vec<Cell> {
    let share = |load: f64| load / workers as f64;
    loads.retain(|(_, load)| is_noticeable(*load, total, workers, tuning));
    loads.sort_unstable_by(|left, right| left.1.total_cmp(&right.1).then(left.0.cmp(&right.0)));
    let rest = total - loads.iter().map(|(_, load)| load).sum::<f64>();
    let most = share(total) * tuning.load_percent as f64 / 100.0 + (tuning.heavy_rows / TOLERATED_SHARE) as f64;
    // Each worker keeps the values that it has room for, the rarest first.
    let mut carried = vec![share(rest); workers];
    let mut heavy = Vec::new();
    for (cell, load) in loads {
        let owner = cell::owner(cell, workers);
        if carried[owner] + load <= most {
            carried[owner] += load;
        } else {
            heavy.push(cell);
            for own in &mut carried {
                *own += share(load);
            }
        }
    }
    heavy
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dataflow::Partitioner;

    #[test]
    fn a_heavy_value_is_found_and_its_rows_are_spread() {
        let rows: Vec<Vec<Cell>> = (0..4000).map(|row| vec![if row % 10 == 0 { row } else { 7 }, 100 + row]).collect();
        let sample = Sample { columns: vec![rows.iter().map(|row| row[0]).collect()], weight: 1000 };
        let partitioner = Partitioner::new(8, heavy_values(&Frequencies::of([(&sample, 0)]), 8, &Tuning::default()));
        assert_eq!(partitioner.heavy_values(), [7]);
        let mut loads = [0; 8];
        for row in &rows {
            loads[partitioner.owner(row)] += 1;
        }
        assert!(loads.iter().all(|load| (400..600).contains(load)), "{loads:?}");
    }

    #[test]
    fn only_the_values_that_overload_a_worker_by_many_rows_are_heavy() {
        let heavy = |weight: usize| {
            let column = (0..4000).map(|row| if row % 4 == 0 { 7 } else { 8 + row % 201 }).collect();
            heavy_values(&Frequencies::of([(&Sample { columns: vec![column], weight }, 0)]), 16, &Tuning::default())
        };
        assert_eq!(heavy(50), [7]);
        assert!(heavy(2).is_empty());
    }

    #[test]
    fn a_value_with_few_rows_is_a_hub_if_both_goals_have_it() {
        let goal = |hub: Cell| {
            let column = (0..8000).map(|draw| if draw % 200 == 0 { hub } else { 100 + draw }).collect();
            Frequencies::of([(&Sample { columns: vec![column], weight: 125 }, 0)])
        };
        let tuning = Tuning::default();
        assert!(heavy_values(&goal(7), 8, &tuning).is_empty());
        assert_eq!(hubs(&[&goal(7), &goal(7)], 8, &tuning), [7]);
        assert!(hubs(&[&goal(7), &goal(9)], 8, &tuning).is_empty());
    }

    #[test]
    fn many_values_with_like_numbers_of_matches_are_no_hubs() {
        let mut random = fastrand::Rng::with_seed(1);
        let column = (0..16_000).map(|_| Cell::from(random.u16(..1000))).collect();
        let goal = Frequencies::of([(&Sample { columns: vec![column], weight: 250 }, 0)]);
        assert!(hubs(&[&goal, &goal], 16, &Tuning::default()).is_empty());
    }
}
