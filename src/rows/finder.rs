//! Finding rows by any of their columns, among runs that come and go.

use super::sort::{Duplicates, sort};
use super::{Cell, Cursor, Run, RunBuilder, Sorter};
use crate::base::Map;

/// Keeps a copy of each run in each order that has been asked for, so only new runs are sorted again.
#[derive(Default)]
pub struct Finder {
    copies: Map<Vec<usize>, Vec<(Run, Run)>>,
}

impl Finder {
    /// The rows of the sorted `runs` that have the `given` cells in their first columns, in order.
    pub fn find(&mut self, mut runs: Vec<Run>, given: &[Option<Cell>]) -> Run {
        runs.retain(|run| !run.is_empty());
        let width = runs.first().map_or(0, Run::width);
        let key: Vec<Cell> = given.iter().flatten().copied().collect();
        let mut order: Vec<usize> = (0..width).collect();
        order.sort_by_key(|column| given.get(*column).is_none_or(Option::is_none));
        if !order.is_sorted() {
            runs = self.reordered(runs, &order);
        }
        let mut sorter = Sorter::new(Duplicates::Keep);
        let mut plain = vec![0; width];
        for run in runs {
            let mut found = RunBuilder::new(width);
            Cursor::new(run).visit_next(&key, |rows| {
                for row in rows.chunks_exact(width) {
                    for (column, cell) in order.iter().zip(row) {
                        plain[*column] = *cell;
                    }
                    found.push::<0>(&plain);
                }
            });
            sorter.push(found.finish());
        }
        sorter.take()
    }

    fn reordered(&mut self, runs: Vec<Run>, order: &[usize]) -> Vec<Run> {
        let copies = self.copies.entry(order.to_vec()).or_default();
        let with_copy = |run: Run| {
            let earlier = copies.iter().find(|(original, _)| std::ptr::eq(original.pages(), run.pages()));
            let copy = earlier.map_or_else(|| reorder(&run, order), |(_, copy)| copy.clone());
            (run, copy)
        };
        *copies = runs.into_iter().map(with_copy).collect();
        copies.iter().map(|(_, copy)| copy.clone()).collect()
    }
}

fn reorder(run: &Run, order: &[usize]) -> Run {
    const PAGES_AT_ONCE: usize = 16;
    let mut sorter = Sorter::new(Duplicates::Keep);
    for pages in run.pages().chunks(PAGES_AT_ONCE) {
        let mut cells = Vec::new();
        for page in pages {
            for row in page.load().chunks_exact(order.len()) {
                cells.extend(order.iter().map(|column| row[*column]));
            }
        }
        sort(&mut cells, order.len(), Duplicates::Keep);
        sorter.push(Run::from_cells(&cells, order.len()));
    }
    sorter.take()
}
