//! Parquet, a row group at a time.

use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use parquet::basic::ConvertedType;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::Type;
use tempfile::NamedTempFile;

use super::columns::{Columns, note_skipped_nulls, null_error, push_typed, supply_empty};
use super::json::push_scalar;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Error, Number, Result};
use crate::input::ReadOptions;
use crate::input::decode::decompressed;
use crate::input::discover::DataFile;
use crate::input::sink::Sink;
use crate::rows::Staged;
use crate::syntax::ast::ColumnKind;

/// The name of the one column of a predicate without arguments, whose fact is a row.
pub const NULLARY_COLUMN: &str = "__nullary__";

pub struct ParquetFile {
    name: String,
    path: PathBuf,
    /// Parquet is read by seeking, so a compressed file is unpacked first.
    _unpacked: Option<NamedTempFile>,
    columns: Columns,
    /// The columns that are read, in the file's order.
    projection: Vec<usize>,
    /// The number of rows before each row group.
    starts: Vec<i64>,
    skip_nulls: bool,
}

/// The library panics on some damaged files and rare types.
fn guarded<T>(name: &str, sink: &mut Sink<'_>, read: impl FnOnce(&mut Sink<'_>) -> Result<T>) -> Result<T> {
    let result = catch_unwind(AssertUnwindSafe(|| read(sink)));
    sink.control.check();
    result.unwrap_or_else(|_| Err(damaged(name, "it is damaged, or has a type that is not supported")))
}

fn damaged(name: &str, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot read {name}: {cause}"))
}

fn reader(name: &str, path: &PathBuf) -> Result<SerializedFileReader<File>> {
    SerializedFileReader::new(File::open(path).map_err(|cause| damaged(name, cause))?)
        .map_err(|cause| damaged(name, cause))
}

impl ParquetFile {
    pub fn open(file: &DataFile, options: &ReadOptions, sink: &mut Sink<'_>) -> Result<Option<Self>> {
        let name = file.name();
        let unpack = || -> io::Result<Option<NamedTempFile>> {
            let (mut stream, is_compressed) = decompressed(file)?;
            let mut copy = is_compressed.then(NamedTempFile::new).transpose()?;
            copy.iter_mut().try_for_each(|copy| io::copy(&mut stream, copy).map(drop))?;
            Ok(copy)
        };
        let unpacked = unpack().map_err(|cause| damaged(&name, cause))?;
        let path = unpacked.as_ref().map_or(file.path.clone(), |copy| copy.path().to_owned());
        guarded(&file.name(), sink, |sink| {
            let reader = reader(&name, &path)?;
            let metadata = reader.metadata();
            let mut names: Vec<String> =
                metadata.file_metadata().schema().get_fields().iter().map(|field| field.name().to_owned()).collect();
            // Pandas stores its index as a last column, and a predicate without arguments has a stand-in.
            while names.pop_if(|name| name.starts_with("__index_level_") || name == NULLARY_COLUMN).is_some() {}
            if metadata.file_metadata().num_rows() == 0
                && file.declaration.is_none()
                && !sink.wanted.is_open(&file.predicate)
            {
                supply_empty(file, sink);
                return Ok(None);
            }
            let Some(columns) =
                Columns::choose(file, names.len(), Some(&names), |diagnostic| diagnostic.on_line(&name, 1), sink)?
            else {
                return Ok(None);
            };
            let mut projection: Vec<usize> = columns
                .picks
                .iter()
                .map(|(position, _)| *position)
                .chain(columns.picks.is_empty().then_some(0))
                .collect();
            projection.sort_unstable();
            projection.dedup();
            let starts = metadata
                .row_groups()
                .iter()
                .scan(0, |rows, group| Some(std::mem::replace(rows, *rows + group.num_rows())))
                .collect();
            Ok(Some(Self {
                name,
                path,
                _unpacked: unpacked,
                columns,
                projection,
                starts,
                skip_nulls: options.skip_nulls,
            }))
        })
    }

    /// False if there is no such row group.
    pub fn read_row_group(&self, group: usize, sink: &mut Sink<'_>) -> Result<bool> {
        let Some(start) = self.starts.get(group) else { return Ok(false) };
        guarded(&self.name, sink, |sink| {
            let damaged = |cause| damaged(&self.name, cause);
            let reader = reader(&self.name, &self.path)?;
            let schema = reader.metadata().file_metadata().schema();
            let fields: Vec<_> =
                self.projection.iter().map(|position| schema.get_fields()[*position].clone()).collect();
            let is_json: Vec<bool> =
                fields.iter().map(|field| field.get_basic_info().converted_type() == ConvertedType::JSON).collect();
            let projection = Type::group_type_builder(schema.name()).with_fields(fields).build().map_err(damaged)?;
            let (group, mut staged, mut has_skipped) =
                (reader.get_row_group(group).map_err(damaged)?, Staged::default(), false);
            for (row, number) in group.get_row_iter(Some(projection)).map_err(damaged)?.zip(start + 1..) {
                let row = row.map_err(damaged)?.into_columns();
                let bad = |problem: Diagnostic| Error::from(problem.on_line(&self.name, number as usize));
                if let Some((name, _)) = row.iter().find(|(_, field)| is_null(field)) {
                    has_skipped = self
                        .skip_nulls
                        .then_some(true)
                        .ok_or_else(|| bad(null_error(&format!("`{name}` in row {number}"))))?;
                    continue;
                }
                if self.columns.picks.is_empty() {
                    staged.push_row([]);
                }
                for (position, kind) in &self.columns.picks {
                    let position = self.projection.partition_point(|other| other < position);
                    push_field(&mut staged, &row[position], is_json[position], *kind).map_err(bad)?;
                }
                sink.relieve(&self.columns.kind, &mut staged);
            }
            if has_skipped {
                note_skipped_nulls(&self.name, sink);
            }
            sink.add(&self.columns.kind, staged);
            Ok(true)
        })
    }
}

/// Pandas writes a missing number as NaN.
fn is_null(field: &Field) -> bool {
    matches!(field, Field::Null)
        || matches!(field, Field::Double(number) if number.is_nan())
        || matches!(field, Field::Float(number) if number.is_nan())
}

fn push_field(
    staged: &mut Staged,
    (name, field): &(String, Field),
    is_json: bool,
    kind: ColumnKind,
) -> std::result::Result<(), Diagnostic> {
    let unfit = |what: &str| {
        Diagnostic::error(format!("`{name}` holds {what}")).hint("convert the column, or pick others with `#input`")
    };
    let number = |number: Option<Number>| {
        number.map(ValueRef::Number).ok_or_else(|| unfit("a number that is not a 64-bit integer or a finite double"))
    };
    let integer = |integer: i64| ValueRef::Number(Number::Integer(integer));
    let spelled;
    let value = match field {
        Field::Byte(value) => integer((*value).into()),
        Field::Short(value) => integer((*value).into()),
        Field::Int(value) => integer((*value).into()),
        Field::Long(value) => integer(*value),
        Field::UByte(value) => integer((*value).into()),
        Field::UShort(value) => integer((*value).into()),
        Field::UInt(value) => integer((*value).into()),
        Field::Double(value) => number(Number::from_f64(*value))?,
        // By way of its shortest spelling, so that 0.1 stays 0.1.
        Field::Float(value) => number(Number::parse(&format!("{value:?}")))?,
        Field::ULong(_) | Field::Float16(_) | Field::Decimal(_) if kind != ColumnKind::Text => {
            number(Number::parse(field.to_string().trim_end_matches('.')))?
        }
        Field::Str(json) if is_json => return push_scalar(staged, json.trim(), kind),
        Field::Str(text) => ValueRef::Text(text),
        Field::Bytes(bytes) => {
            ValueRef::Text(str::from_utf8(bytes.data()).map_err(|_| unfit("bytes that are not UTF-8"))?)
        }
        Field::Group(_) | Field::ListInternal(_) | Field::MapInternal(_) => return Err(unfit("nested values")),
        _ => {
            spelled = field.to_string();
            ValueRef::Text(&spelled)
        }
    };
    push_typed(staged, value, kind)
}
