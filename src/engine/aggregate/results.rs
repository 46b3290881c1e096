//! An aggregate's rows on their way out.
//!
//! On a cluster, the cell of a new value may cost a round trip. So the values get theirs a block at a time.

use std::sync::Arc;

use crate::base::Number;
use crate::base::value::ValueRef;
use crate::dataflow::Job;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Dictionary, Run, Sorter, Staged, cell};

/// A value on its way to the dictionary takes as much memory as this many cells of a buffer.
const CELLS_PER_VALUE: usize = 32;

pub struct Results {
    dictionary: Arc<Dictionary>,
    width: usize,
    /// The most values that wait for their cells.
    block_values: usize,
    /// The last cell of each has yet to be filled in, from the `values`.
    rows: Vec<Cell>,
    values: Staged,
    done: Sorter,
}

impl Results {
    pub fn new(job: &Job, width: usize) -> Self {
        Self {
            dictionary: Arc::clone(&job.dictionary),
            width,
            block_values: job.budget.buffer_cells.min(job.tuning().buffer_cells) / CELLS_PER_VALUE,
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
        if self.values.cells.len() >= self.block_values || self.values.is_large() {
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
