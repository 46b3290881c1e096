//! The model, for looking up one atom at a time.

use crate::analysis::ir::{PredicateId, Rules, Visibility};
use crate::base::{Map, Truth};
use crate::engine::batch::{Extension, sizes};
use crate::rows::merge::union;
use crate::rows::{Buckets, Cell, Holder, NumberedRows, Reservation, Store};

pub struct Database {
    pub undefined_atoms: usize,
    /// Those that have not been opened yet.
    extensions: Map<PredicateId, Extension>,
    widths: Vec<usize>,
    /// Each predicate's true and undefined atoms.
    tables: Vec<Option<[NumberedRows; 2]>>,
    /// A predicate, and its buckets unless the key is a prefix of its rows.
    indexes: Vec<(PredicateId, Option<[Buckets; 2]>)>,
    index_ids: Map<(PredicateId, Vec<usize>), usize>,
    memory: Vec<Reservation>,
}

fn reserve(cells: usize) -> Reservation {
    Store::with_current(|store| store.reserve(Holder::Explanation, cells * size_of::<Cell>()))
}

impl Database {
    pub fn new(rules: &Rules, extensions: Map<PredicateId, Extension>) -> Self {
        let widths: Vec<usize> = rules.predicates.iter().map(|predicate| predicate.width).collect();
        let tables = widths.iter().map(|_| None).collect();
        let undefined_atoms = extensions.values().map(|extension| sizes(extension).1).sum();
        let (indexes, index_ids, memory) = Default::default();
        Self { undefined_atoms, extensions, widths, tables, indexes, index_ids, memory }
    }

    #[inline]
    fn table(&mut self, predicate: PredicateId) -> &[NumberedRows; 2] {
        self.tables[predicate].get_or_insert_with(|| {
            let extension = self.extensions.remove(&predicate).unwrap_or_default();
            let width = self.widths[predicate];
            let (known, open) = sizes(&extension);
            self.memory.push(reserve((known + open) * (width + 2)));
            extension.map(|runs| NumberedRows::new(union(runs), width))
        })
    }

    /// The number of the index of `predicate` by the ascending `columns`, which is built if need be.
    pub fn index(&mut self, predicate: PredicateId, columns: &[usize]) -> usize {
        let next = self.indexes.len();
        let number = *self.index_ids.entry((predicate, columns.to_vec())).or_insert(next);
        if number == next {
            let table = self.table(predicate);
            let is_prefix = columns.iter().copied().eq(0..columns.len());
            let memory = reserve(if is_prefix { 0 } else { 2 * (table[0].len() + table[1].len()) });
            let buckets = (!is_prefix).then(|| table.each_ref().map(|rows| Buckets::new(rows, columns)));
            self.memory.push(memory);
            self.indexes.push((predicate, buckets));
        }
        number
    }

    /// The value of an atom and, unless it is false, its position among those of its predicate.
    #[inline]
    pub fn find(&mut self, predicate: PredicateId, row: &[Cell]) -> (Truth, Option<usize>) {
        let [known, open] = self.table(predicate);
        let undefined =
            || open.number(row).map_or((Truth::False, None), |number| (Truth::Undefined, Some(known.len() + number)));
        known.number(row).map_or_else(undefined, |number| (Truth::True, Some(number)))
    }

    /// The same value, as `visibility` sees it.
    pub fn truth(&mut self, predicate: PredicateId, row: &[Cell], visibility: Visibility) -> Truth {
        seen_as(self.find(predicate, row).0, visibility)
    }

    /// Appends the rows with `key` that `visibility` does not see as false. Returns where the undefined ones start.
    pub fn matches(&self, index: usize, key: &[Cell], visibility: Visibility, out: &mut Vec<Cell>) -> usize {
        let (predicate, buckets) = &self.indexes[index];
        let mut true_end = out.len();
        for (side, rows) in self.tables[*predicate].iter().flatten().enumerate() {
            let truth = seen_as([Truth::True, Truth::Undefined][side], visibility);
            match buckets {
                _ if truth == Truth::False => {}
                Some(buckets) => out.extend(buckets[side].find(rows, key).flatten()),
                None => out.extend(rows.rows(rows.range(key)).iter().copied()),
            }
            if truth == Truth::True {
                true_end = out.len();
            }
        }
        true_end
    }
}

fn seen_as(truth: Truth, visibility: Visibility) -> Truth {
    match (visibility, truth) {
        (Visibility::Plain, _) => truth,
        (Visibility::True | Visibility::Possible, Truth::True)
        | (Visibility::Undefined | Visibility::Possible, Truth::Undefined) => Truth::True,
        _ => Truth::False,
    }
}
