//! Parquet, a row group at a time.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::schema::types::Type;
use tempfile::NamedTempFile;

use super::columns::{Columns, note_skipped_nulls, null_error, supply_empty};
use crate::base::{Diagnostic, Error, Result};
use crate::input::arrow::{self, Column, Refusal};
use crate::input::compression::decompressed;
use crate::input::file::DataFile;
use crate::input::sink::Sink;
use crate::rows::Staged;

/// The name of the one column of a predicate without arguments, whose fact is a row.
pub const NULLARY_COLUMN: &str = "__nullary__";

const BATCH_ROWS: usize = 8 << 10;
const BATCH_BYTES: usize = 1 << 20;

pub struct ParquetFile {
    name: String,
    path: PathBuf,
    /// Parquet is read by seeking, so a compressed file is unpacked first.
    _unpacked: Option<NamedTempFile>,
    /// With the types that the columns are read as.
    metadata: ArrowReaderMetadata,
    /// With the types that the library would choose.
    defaults: ArrowReaderMetadata,
    columns: Columns,
    /// The columns that are read, in the file's order.
    projection: Vec<usize>,
}

/// The library panics on some damaged files and rare types.
fn guarded<T>(name: &str, sink: &mut Sink<'_>, read: impl FnOnce(&mut Sink<'_>) -> Result<T>) -> Result<T> {
    let result = catch_unwind(AssertUnwindSafe(|| read(sink)));
    sink.control.check();
    result.unwrap_or_else(|_| Err(damaged(name, "it is damaged, or has a type that is not supported")))
}

fn damaged(name: &str, cause: impl Display) -> Error {
    Error::input(format!("cannot read {name}: {cause}"))
}

fn unpack(file: &DataFile) -> io::Result<Option<NamedTempFile>> {
    let (mut stream, is_compressed) = decompressed(file)?;
    if !is_compressed {
        return Ok(None);
    }
    let mut copy = NamedTempFile::new()?;
    io::copy(&mut stream, &mut copy)?;
    Ok(Some(copy))
}

fn is_int96(stored: &Type) -> bool {
    stored.is_primitive() && stored.get_physical_type() == PhysicalType::INT96
}

fn stored_types(metadata: &ArrowReaderMetadata) -> &[Arc<Type>] {
    metadata.parquet_schema().root_schema().get_fields()
}

/// Views do not repeat the texts of a dictionary, and microseconds reach the years that Spark writes.
fn with_better_types(defaults: &ArrowReaderMetadata) -> parquet::errors::Result<ArrowReaderMetadata> {
    let better = |(field, stored): (&Arc<Field>, &Arc<Type>)| {
        Field::clone(field).with_data_type(match field.data_type() {
            DataType::Utf8 => DataType::Utf8View,
            DataType::Binary => DataType::BinaryView,
            DataType::Timestamp(..) if is_int96(stored) => DataType::Timestamp(TimeUnit::Microsecond, None),
            other => other.clone(),
        })
    };
    let fields: Vec<Field> = defaults.schema().fields().iter().zip(stored_types(defaults)).map(better).collect();
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
    ArrowReaderMetadata::try_new(Arc::clone(defaults.metadata()), options)
}

/// Pandas stores an index last, though it stands first in the data frame.
fn warn_of_index(file: &DataFile, metadata: &ArrowReaderMetadata, names: &[String], sink: &Sink<'_>) -> Option<()> {
    let entries = metadata.metadata().file_metadata().key_value_metadata()?;
    let pandas = entries.iter().find(|entry| entry.key == "pandas")?.value.as_ref()?;
    let pandas: serde_json::Value = serde_json::from_str(pandas).ok()?;
    let index = pandas["index_columns"].as_array()?;
    let (mut order, rest): (Vec<&str>, Vec<&str>) =
        names.iter().map(String::as_str).partition(|name| index.iter().any(|other| other == name));
    let first = *order.first().filter(|first| **first != names[0])?;
    order.extend(rest);
    let warning = Diagnostic::warning(format!(
        "the pandas index `{first}` of `{}` is read after the other columns, as it is stored",
        file.predicate
    ));
    sink.control.warn(warning.hint(format!(
        "say which order is meant, as in `#input {}({}).`",
        file.predicate,
        order.join(", ")
    )));
    Some(())
}

impl ParquetFile {
    pub fn open(file: &DataFile, sink: &mut Sink<'_>) -> Result<Option<Self>> {
        let name = file.name();
        let unpacked = unpack(file).map_err(|cause| damaged(&name, cause))?;
        let path = unpacked.as_ref().map_or(file.path.clone(), |copy| copy.path().to_owned());
        guarded(&file.name(), sink, |sink| {
            let opened = File::open(&path).map_err(|cause| damaged(&name, cause))?;
            let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
            let defaults = ArrowReaderMetadata::load(&opened, options).map_err(|cause| damaged(&name, cause))?;
            let metadata = with_better_types(&defaults).map_err(|cause| damaged(&name, cause))?;
            let mut names: Vec<String> = metadata.schema().fields().iter().map(|field| field.name().clone()).collect();
            // An index without a name is no data, and a predicate without arguments has a stand-in.
            while names.pop_if(|name| name.starts_with("__index_level_") || name == NULLARY_COLUMN).is_some() {}
            let is_empty = metadata.metadata().file_metadata().num_rows() == 0;
            if is_empty && file.declaration.is_none() && !sink.wanted.is_open(&file.predicate) {
                supply_empty(file, sink);
                return Ok(None);
            }
            let place = |diagnostic: Diagnostic| diagnostic.on_line(&name, 1);
            let Some(columns) = Columns::choose(file, names.len(), Some(&names), place, sink)? else { return Ok(None) };
            if file.declaration.is_none() {
                warn_of_index(file, &metadata, &names, sink);
            }
            let mut projection: Vec<usize> = columns.picks.iter().map(|(position, _)| *position).collect();
            projection.sort_unstable();
            projection.dedup();
            Ok(Some(Self { name, path, _unpacked: unpacked, metadata, defaults, columns, projection }))
        })
    }

    fn batches(&self, metadata: &ArrowReaderMetadata, group: usize) -> Result<ParquetRecordBatchReader> {
        let stored = metadata.metadata().row_group(group);
        let row_bytes = (stored.total_byte_size() / stored.num_rows().max(1)).max(1) as usize;
        let opened = File::open(&self.path).map_err(|cause| damaged(&self.name, cause))?;
        ParquetRecordBatchReaderBuilder::new_with_metadata(opened, metadata.clone())
            .with_row_groups(vec![group])
            .with_projection(ProjectionMask::roots(metadata.parquet_schema(), self.projection.iter().copied()))
            .with_batch_size((BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS))
            .build()
            .map_err(|cause| damaged(&self.name, cause))
    }

    /// The field of column `position`, with the extension type that Arrow has for it.
    fn field(&self, position: usize) -> Field {
        let stored = stored_types(&self.metadata)[position].get_basic_info();
        let extension = match (stored.converted_type(), stored.logical_type_ref()) {
            (ConvertedType::JSON, _) | (_, Some(LogicalType::Json)) => arrow::JSON,
            (_, Some(LogicalType::Uuid)) => arrow::UUID,
            _ => "",
        };
        self.metadata.schema().field(position).clone().with_metadata([(arrow::EXTENSION, extension)])
    }

    /// False if there is no such row group.
    pub fn read_row_group(&self, group: usize, sink: &mut Sink<'_>) -> Result<bool> {
        let groups = self.metadata.metadata().row_groups();
        if group >= groups.len() {
            return Ok(false);
        }
        guarded(&self.name, sink, |sink| {
            let mut first_row = 1 + groups[..group].iter().map(|earlier| earlier.num_rows() as usize).sum::<usize>();
            let has_int96 = self.projection.iter().any(|position| is_int96(&stored_types(&self.metadata)[*position]));
            let mut in_nanoseconds = has_int96.then(|| self.batches(&self.defaults, group)).transpose()?;
            let mut staged = Staged::default();
            for batch in self.batches(&self.metadata, group)? {
                let batch = batch.map_err(|cause| damaged(&self.name, cause))?;
                let finer = in_nanoseconds.as_mut().and_then(Iterator::next).transpose();
                let arrays = with_exact_times(&batch, finer.map_err(|cause| damaged(&self.name, cause))?);
                self.stage(&arrays, first_row..first_row + batch.num_rows(), &mut staged, sink)?;
                first_row += batch.num_rows();
            }
            self.columns.add(staged, sink);
            Ok(true)
        })
    }

    fn stage(
        &self,
        arrays: &[ArrayRef],
        rows: std::ops::Range<usize>,
        staged: &mut Staged,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let fields: Vec<Field> = self.columns.picks.iter().map(|(position, _)| self.field(*position)).collect();
        let mut columns = Vec::new();
        for ((position, kind), field) in self.columns.picks.iter().zip(&fields) {
            let array = &arrays[self.projection.partition_point(|other| other < position)];
            columns.push(Column { field, array, kind: *kind });
        }
        let skip_nulls = sink.options.skip_nulls;
        let relieve = |staged: &mut Staged| self.columns.add(std::mem::take(staged), sink);
        let has_skipped =
            arrow::stage(&columns, rows.len(), skip_nulls, staged, relieve).map_err(|(row, column, refusal)| {
                let name = fields[column].name();
                let problem = match refusal {
                    Refusal::Null => null_error(&format!("`{name}` in row {}", rows.start + row)),
                    Refusal::Unfit(what) => Diagnostic::error(format!("`{name}` holds {what}"))
                        .hint("convert the column, or pick others with `#input`"),
                    Refusal::Bad(problem) => problem,
                };
                problem.on_line(&self.name, rows.start + row)
            })?;
        if has_skipped {
            note_skipped_nulls(&self.name, sink);
        }
        Ok(())
    }
}

/// Neither unit holds every INT96: nanoseconds wrap around, but their last three digits are right.
fn with_exact_times(batch: &RecordBatch, in_nanoseconds: Option<RecordBatch>) -> Vec<ArrayRef> {
    let mut arrays = batch.columns().to_vec();
    for (array, finer) in arrays.iter_mut().zip(in_nanoseconds.iter().flat_map(RecordBatch::columns)) {
        if let Some(coarse) = array.as_primitive_opt::<TimestampMicrosecondType>()
            && let Some(finer) = finer.as_primitive_opt::<TimestampNanosecondType>()
        {
            let exact = |(micro, nano): (Option<i64>, &i64)| {
                arrow::timestamp(i128::from(micro?) * 1000 + i128::from(nano.wrapping_sub(micro?.wrapping_mul(1000))))
            };
            *array = Arc::new(coarse.iter().zip(finer.values()).map(exact).collect::<StringArray>());
        }
    }
    arrays
}
