//! Finding rows by any of their columns, among runs that come and go.

use super::merge::reordered;
use super::{Cell, Cursor, Run, RunBuilder};
use crate::base::Map;

/// Keeps a copy of each run in each order that has been asked for, so only new runs are sorted again.
#[derive(Default)]
pub struct Finder {
    /// By which columns were given.
    copies: Map<Vec<bool>, Vec<(Run, Run)>>,
}

impl Finder {
    /// For each of the sorted `runs`, its rows that have the `given` cells in their first columns, in order.
    pub fn find(&mut self, runs: Vec<Run>, given: &[Option<Cell>]) -> Vec<Run> {
        let key: Vec<Cell> = given.iter().flatten().copied().collect();
        let order = |run: &Run| {
            let mut order: Vec<usize> = (0..run.width()).collect();
            order.sort_by_key(|column| given.get(*column).is_none_or(Option::is_none));
            order
        };
        if runs.iter().all(|run| order(run).is_sorted()) {
            return runs.iter().map(|run| matches(run, &order(run), &key)).collect();
        }
        let copies = self.copies.entry(given.iter().map(Option::is_some).collect()).or_default();
        let with_copy = |run: Run| {
            let earlier = copies.iter().find(|(original, _)| std::ptr::eq(original.pages(), run.pages()));
            let copy = earlier.map_or_else(|| reordered(&run, &order(&run)), |(_, copy)| copy.clone());
            (run, copy)
        };
        *copies = runs.into_iter().map(with_copy).collect();
        copies.iter().map(|(_, copy)| matches(copy, &order(copy), &key)).collect()
    }
}

/// The rows that start with `key` in a `run` that has its columns in `order`, with those back in their places.
fn matches(run: &Run, order: &[usize], key: &[Cell]) -> Run {
    let mut found = RunBuilder::new(order.len().max(1));
    let mut plain = vec![0; order.len()];
    Cursor::new(run.clone()).visit_each::<0>(key, |row| {
        for (column, cell) in order.iter().zip(row) {
            plain[*column] = *cell;
        }
        found.push::<0>(&plain);
    });
    found.finish()
}
