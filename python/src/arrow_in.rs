//! Facts from a table, through the Arrow C stream interface.

use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, RecordBatch, RecordBatchReader, downcast_integer_array};
use arrow_schema::{ArrowError, DataType};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tertium::{FactSource, RowWriter};

const PART_ROWS: usize = 1 << 15;

pub struct ArrowSource {
    pub arity: usize,
    parts: Vec<RecordBatch>,
    skip_nulls: bool,
}

impl ArrowSource {
    pub fn new(capsule: &Bound<'_, PyCapsule>, skip_nulls: bool) -> PyResult<Self> {
        let unreadable = |cause: ArrowError| PyValueError::new_err(format!("cannot read the table: {cause}"));
        let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast::<FFI_ArrowArrayStream>();
        // SAFETY: by Arrow's protocol, a capsule of that name holds a valid stream that its consumer
        // may move out. `from_raw` leaves a released one behind, so the capsule does not free it again.
        // Reading tables in place is what makes them as fast as files; see docs/benchmarks.md.
        let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr()) }.map_err(unreadable)?;
        let (arity, mut parts) = (reader.schema().fields().len(), Vec::new());
        for batch in reader {
            let batch = batch.map_err(unreadable)?;
            parts.extend(
                (0..batch.num_rows())
                    .step_by(PART_ROWS)
                    .map(|start| batch.slice(start, PART_ROWS.min(batch.num_rows() - start))),
            );
        }
        Ok(Self { arity, parts, skip_nulls })
    }
}

/// Writes the value in a row. False if it does not fit.
type Column<'a> = Box<dyn Fn(usize, &mut RowWriter) -> bool + 'a>;

fn always<'a>(write: impl Fn(usize, &mut RowWriter) + 'a) -> Option<Column<'a>> {
    Some(Box::new(move |row, out| {
        write(row, out);
        true
    }))
}

fn integer(value: impl TryInto<i64>, out: &mut RowWriter) -> bool {
    value.try_into().map(|integer| out.integer(integer)).is_ok()
}

/// `None` for a type whose values are neither numbers nor texts.
fn column(array: &dyn Array) -> Option<Column<'_>> {
    downcast_integer_array! {
        array => Some(Box::new(move |row, out| integer(array.values()[row], out))),
        DataType::Float64 => always(|row, out| out.decimal(array.as_primitive::<Float64Type>().value(row))),
        // By way of its shortest spelling, so that 0.1 stays 0.1.
        DataType::Float32 => always(|row, out| out.decimal(array.as_primitive::<Float32Type>().value(row).to_string().parse().unwrap_or(f64::NAN))),
        DataType::Utf8 => always(|row, out| out.text(array.as_string::<i32>().value(row))),
        DataType::LargeUtf8 => always(|row, out| out.text(array.as_string::<i64>().value(row))),
        DataType::Utf8View => always(|row, out| out.text(array.as_string_view().value(row))),
        DataType::Boolean => always(|row, out| out.text(if array.as_boolean().value(row) { "true" } else { "false" })),
        // No row that has a value can have this type.
        DataType::Null => always(|_, _| {}),
        DataType::Dictionary(..) => {
            let (dictionary, values) = (array.as_any_dictionary(), array.as_any_dictionary().values());
            let (keys, value) = (if values.is_empty() { Vec::new() } else { dictionary.normalized_keys() }, column(values)?);
            Some(Box::new(move |row, out| value(keys[row], out)))
        }
        _ => None,
    }
}

impl FactSource for ArrowSource {
    fn parts(&self) -> usize {
        self.parts.len()
    }

    fn read(&self, part: usize, rows: &mut RowWriter) -> Result<(), String> {
        let (batch, mut columns, mut nulls) = (&self.parts[part], Vec::new(), Vec::new());
        for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            let (name, kind) = (field.name(), field.data_type());
            columns.push((
                name,
                column(array).ok_or_else(|| {
                    format!("the column `{name}` has the type {kind}; convert it to numbers or texts")
                })?,
            ));
            nulls.extend(array.logical_nulls().filter(|nulls| nulls.null_count() > 0));
            if !nulls.is_empty() && !self.skip_nulls {
                return Err(format!("the column `{name}` has a null; pass skip_nulls=True to leave such rows out"));
            }
        }
        for row in (0..batch.num_rows()).filter(|row| nulls.iter().all(|nulls| nulls.is_valid(*row))) {
            if let Some((name, _)) = columns.iter().find(|(_, write)| !write(row, rows)) {
                return Err(format!("the column `{name}` has an integer that does not fit in 64 bits"));
            }
        }
        Ok(())
    }
}
