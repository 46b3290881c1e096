//! The model, for looking up one atom at a time.

use crate::analysis::ir::{PredicateId, Reading};
use crate::base::{Map, Truth};
use crate::engine::batch::Extension;
use crate::plan::Order;
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, NumberedRows, Reservation, Run, Sorter, Store};

pub struct Database {
    extensions: Map<PredicateId, Extension>,
    /// The true and the undefined atoms of a predicate in some order.
    indexes: Vec<[NumberedRows; 2]>,
    index_ids: Map<(PredicateId, Order), usize>,
    memory: Vec<Reservation>,
}

impl Database {
    pub fn new(extensions: Map<PredicateId, Extension>) -> Self {
        Self { extensions, indexes: Vec::new(), index_ids: Map::default(), memory: Vec::new() }
    }

    /// The number of the index of `predicate` in `order`, which is built if need be.
    pub fn index(&mut self, predicate: PredicateId, order: &Order) -> usize {
        *self.index_ids.entry((predicate, order.clone())).or_insert_with(|| {
            let runs = self.extensions.get(&predicate).cloned().unwrap_or_default();
            let cells = runs.iter().flatten().map(Run::len).sum::<usize>() * (order.len() + 2);
            self.memory.push(Store::with_current(|store| store.reserve(cells * size_of::<Cell>())));
            self.indexes.push(runs.map(|runs| {
                NumberedRows::new(&if order.is_sorted() { union(runs) } else { reordered(&runs, order) }, order.len())
            }));
            self.indexes.len() - 1
        })
    }

    /// The value of the atom whose row in `index` is `row` and, unless it is false, its position.
    pub fn find(&self, index: usize, row: &[Cell]) -> (Truth, Option<usize>) {
        let [known, open] = &self.indexes[index];
        let undefined =
            || open.number(row).map_or((Truth::False, None), |number| (Truth::Undefined, Some(known.len() + number)));
        known.number(row).map_or_else(undefined, |number| (Truth::True, Some(number)))
    }

    /// The same value, as `reading` sees it.
    pub fn truth(&self, index: usize, row: &[Cell], reading: Reading) -> Truth {
        seen_as(self.find(index, row).0, reading)
    }

    /// Appends the rows with `key` that `reading` does not see as false. Returns where the undefined ones start.
    pub fn matches(&self, index: usize, key: &[Cell], reading: Reading, out: &mut Vec<Cell>) -> usize {
        let mut true_end = out.len();
        for (rows, truth) in self.indexes[index].iter().zip([Truth::True, Truth::Undefined]) {
            if seen_as(truth, reading) != Truth::False {
                out.extend(rows.rows(rows.range(key)).iter().copied());
            }
            if seen_as(truth, reading) == Truth::True {
                true_end = out.len();
            }
        }
        true_end
    }
}

fn seen_as(truth: Truth, reading: Reading) -> Truth {
    match (reading, truth) {
        (Reading::Plain, _) => truth,
        (Reading::True | Reading::Possible, Truth::True)
        | (Reading::Undefined | Reading::Possible, Truth::Undefined) => Truth::True,
        _ => Truth::False,
    }
}

fn reordered(runs: &[Run], order: &Order) -> Run {
    let (mut sorter, pages) = (Sorter::new(Duplicates::Remove), Run::concat(runs.iter().cloned()));
    for some in pages.pages().chunks(16) {
        let mut cells = Vec::new();
        some.iter().for_each(|page| {
            page.load().chunks_exact(order.len()).for_each(|row| cells.extend(order.iter().map(|column| row[*column])))
        });
        sort(&mut cells, order.len(), Duplicates::Remove);
        sorter.push(Run::from_cells(&cells, order.len()));
    }
    sorter.take()
}
