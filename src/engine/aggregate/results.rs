//! An aggregate's rows on their way out.
//!
//! On a cluster, the cell of a new value may cost a round trip. So the values get theirs a block at a time.

use std::sync::Arc;

use crate::base::Number;
use crate::base::value::ValueRef;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Dictionary, Run, Sorter, Staged, cell};

pub struct Results {
    dictionary: Arc<Dictionary>,
    width: usize,
    /// The last cell of each has yet to be filled in, from the `values`.
    rows: Vec<Cell>,
    values: Staged,
    done: Sorter,
}

impl Results {
    pub fn new(dictionary: &Arc<Dictionary>, width: usize) -> Self {
        Self {
            dictionary: Arc::clone(dictionary),
            width,
            rows: Vec::new(),
            values: Staged::default(),
            done: Sorter::new(Duplicates::Remove),
        }
    }

    /// Adds the row `key, failed, value`.
    pub fn push(&mut self, key: &[Cell], value: Option<ValueRef<'_>>) {
        self.rows.extend_from_slice(key);
        self.rows.extend([cell::of_index(value.is_none().into()), cell::UNIT]);
        self.values.push(value.unwrap_or(ValueRef::Number(Number::Integer(0))));
        if self.values.is_large() {
            self.seal();
        }
    }

    /// The set of the rows since the last call.
    pub fn take(&mut self) -> Run {
        self.seal();
        self.done.take()
    }

    fn seal(&mut self) {
        let cells = std::mem::take(&mut self.values).into_cells(&self.dictionary);
        for (row, cell) in self.rows.chunks_exact_mut(self.width).zip(cells) {
            row[self.width - 1] = cell;
        }
        sort(&mut self.rows, self.width, Duplicates::Remove);
        self.done.push(Run::from_cells(&self.rows, self.width));
        self.rows.clear();
    }
}
