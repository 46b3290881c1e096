//! A predicate's atoms as a table, through the Arrow C stream interface.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, RecordBatchIterator};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tertium::{Model, Signature, Truth, Value};

use crate::convert::exception;

#[pyclass(frozen, module = "tertium._native")]
pub struct Batch(RecordBatch);

/// A column has the narrowest of these types that holds all its values exactly.
enum Column {
    Integers(Vec<i64>),
    Decimals(Vec<f64>),
    Texts(LargeStringBuilder),
}

fn is_exact(integer: &i64) -> bool {
    integer.unsigned_abs() <= 1 << 53
}

impl Column {
    fn push(&mut self, value: &Value) {
        match (&mut *self, value) {
            (Self::Integers(column), Value::Integer(integer)) => return column.push(*integer),
            (Self::Decimals(column), Value::Integer(integer)) if is_exact(integer) => {
                return column.push(*integer as f64);
            }
            (Self::Decimals(column), Value::Decimal(decimal)) => return column.push(*decimal),
            (Self::Texts(column), Value::Text(text)) => return column.append_value(text),
            (Self::Texts(column), number) => return column.append_value(number.to_string()),
            (Self::Integers(column), Value::Decimal(_)) if column.iter().all(is_exact) => {
                *self = Self::Decimals(column.iter().map(|integer| *integer as f64).collect());
            }
            (Self::Integers(column), _) => *self = Self::spelled(column.iter().copied().map(Value::Integer)),
            (Self::Decimals(column), _) => *self = Self::spelled(column.iter().copied().map(Value::Decimal)),
        }
        self.push(value);
    }

    fn spelled(numbers: impl Iterator<Item = Value>) -> Self {
        let mut texts = LargeStringBuilder::new();
        texts.extend(numbers.map(|number| Some(number.to_string())));
        Self::Texts(texts)
    }

    fn finish(self) -> ArrayRef {
        match self {
            Self::Integers(column) => Arc::new(Int64Array::from(column)),
            Self::Decimals(column) => Arc::new(Float64Array::from(column)),
            Self::Texts(mut column) => Arc::new(column.finish()),
        }
    }
}

impl Batch {
    pub fn of(model: &Model, predicate: &Signature) -> PyResult<Self> {
        let (mut columns, mut truths): (Vec<Column>, _) =
            ((0..predicate.arity).map(|_| Column::Integers(Vec::new())).collect(), LargeStringBuilder::new());
        let add = |values: &[Value], truth: Truth| {
            for (column, value) in columns.iter_mut().zip(values) {
                column.push(value);
            }
            truths.append_value(if truth == Truth::True { "true" } else { "undefined" });
        };
        model.for_each(predicate, add).map_err(exception)?;
        let arguments = (1..).zip(columns).map(|(position, column)| (format!("arg{position}"), column.finish()));
        let batch = RecordBatch::try_from_iter(arguments.chain([("truth".to_owned(), Column::Texts(truths).finish())]));
        batch.map(Self).map_err(|cause| PyValueError::new_err(cause.to_string()))
    }
}

#[pymethods]
impl Batch {
    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let reader = RecordBatchIterator::new([Ok(self.0.clone())], self.0.schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), c"arrow_array_stream")
    }

    fn __len__(&self) -> usize {
        self.0.num_rows()
    }
}
