//! Facts from tuples of plain values, which need no allocation for each.

use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString, PyTuple};
use tertium::{FactSource, RowWriter};

const PART_ROWS: usize = 1 << 15;

#[derive(Default)]
pub struct PlainRows {
    pub count: usize,
    parts: Vec<RowWriter>,
}

impl PlainRows {
    /// Adds `row` if it is a tuple of `arity` integers, finite floats and strings.
    pub fn push(&mut self, row: &Bound<'_, PyAny>, arity: usize) -> PyResult<bool> {
        let is_plain = |value: Borrowed<'_, '_, PyAny>| {
            value.is_exact_instance_of::<PyInt>()
                || value.is_exact_instance_of::<PyString>()
                || value.cast_exact::<PyFloat>().is_ok_and(|decimal| decimal.value().is_finite())
        };
        let Ok(row) = row.cast::<PyTuple>() else { return Ok(false) };
        if arity == 0 || row.len() != arity || !row.iter_borrowed().all(is_plain) {
            return Ok(false);
        }
        if self.count.is_multiple_of(PART_ROWS) {
            self.parts.push(RowWriter::default());
        }
        let part = &mut self.parts[self.count / PART_ROWS];
        for value in row.iter_borrowed() {
            if value.is_exact_instance_of::<PyInt>() {
                part.integer(value.extract()?);
            } else if let Ok(text) = value.cast::<PyString>() {
                part.text(text.to_str()?);
            } else {
                part.decimal(value.extract()?);
            }
        }
        self.count += 1;
        Ok(true)
    }
}

impl FactSource for PlainRows {
    fn parts(&self) -> usize {
        self.parts.len()
    }

    fn read(&self, part: usize, rows: &mut RowWriter) -> Result<(), String> {
        rows.clone_from(&self.parts[part]);
        Ok(())
    }
}
