//! Facts from a table, through the Arrow C stream interface.

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::ArrowError;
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
        let arity = reader.schema().fields().len();
        let mut parts = Vec::new();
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

impl FactSource for ArrowSource {
    fn parts(&self) -> usize {
        self.parts.len()
    }

    fn read(&self, part: usize, rows: &mut RowWriter) -> Result<(), String> {
        rows.arrow(&self.parts[part], self.skip_nulls)
    }
}
