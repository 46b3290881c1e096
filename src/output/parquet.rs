//! A relation as a Parquet file, with the columns `arg1`, `arg2` and so on.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::errors::Result;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::parser::parse_message_type;

use super::{FILE_BUFFER_BYTES, Format, Style};
use crate::base::value::ValueRef;
use crate::base::{Number, Signature};
use crate::input::NULLARY_COLUMN;
use crate::rows::Decoder;
use crate::rows::{Buffer, Page, ValueCache};

const PAGES_PER_ROW_GROUP: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum ColumnType {
    /// With whether a double holds each of them exactly.
    Integers {
        are_small: bool,
    },
    Numbers,
    Texts,
    /// JSON scalars, which keep `1` and `"1"` apart.
    Mixed,
}

impl ColumnType {
    fn of(value: ValueRef<'_>) -> Self {
        match value {
            ValueRef::Number(Number::Integer(integer)) => {
                Self::Integers { are_small: integer.unsigned_abs() <= 1 << 53 }
            }
            ValueRef::Number(Number::Decimal(_)) => Self::Numbers,
            ValueRef::Text(_) | ValueRef::Compound(_) => Self::Texts,
        }
    }

    fn with(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Integers { .. }, Self::Integers { .. }) => Self::Integers { are_small: false },
            (Self::Integers { are_small: true }, Self::Numbers)
            | (Self::Numbers, Self::Integers { are_small: true }) => Self::Numbers,
            _ => Self::Mixed,
        }
    }

    fn declaration(self, name: &str) -> String {
        match self {
            Self::Integers { .. } => format!("required int64 {name};"),
            Self::Numbers => format!("required double {name};"),
            Self::Texts => format!("required binary {name} (UTF8);"),
            Self::Mixed => format!("required binary {name} (JSON);"),
        }
    }
}

pub fn write(file: File, signature: &Signature, pages: &[&Page], decoder: &Decoder) -> Result<()> {
    let width = crate::rows::width_of(signature.arity);
    let mut values = ValueCache::default();
    let mut types: Vec<Option<ColumnType>> = vec![None; width];
    for cells in pages.iter().map(|page| page.load()) {
        values.load(&decoder.dictionary, cells.iter().copied());
        for row in cells.chunks_exact(width) {
            for (known, found) in types.iter_mut().zip(row.iter().map(|cell| ColumnType::of(values.get(*cell)))) {
                *known = Some(known.map_or(found, |known| known.with(found)));
            }
        }
    }
    let types: Vec<ColumnType> =
        types.into_iter().map(|found| found.unwrap_or(ColumnType::Integers { are_small: true })).collect();
    let name =
        |column: usize| if signature.arity == 0 { NULLARY_COLUMN.to_owned() } else { format!("arg{}", column + 1) };
    let columns: String = types.iter().enumerate().map(|(column, kind)| kind.declaration(&name(column))).collect();
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut writer = SerializedFileWriter::new(
        file,
        Arc::new(parse_message_type(&format!("message facts {{ {columns} }}"))?),
        Arc::new(properties),
    )?;
    for pages in pages.chunks(PAGES_PER_ROW_GROUP) {
        let (mut group, loaded): (_, Vec<Arc<Buffer>>) =
            (writer.next_row_group()?, pages.iter().map(|page| page.load()).collect());
        for (column, kind) in types.iter().enumerate() {
            let Some(mut output) = group.next_column()? else { break };
            for cells in loaded.iter().map(|cells| cells[column..].iter().step_by(width).copied()) {
                decoder.store.control.check();
                values.load(&decoder.dictionary, cells.clone());
                let mut page = cells.map(|cell| values.get(cell)).peekable();
                while page.peek().is_some() {
                    write_values(&mut output, *kind, &mut page)?;
                }
            }
            output.close()?;
        }
        group.close()?;
    }
    writer.close().map(drop)
}

/// Takes as many of `values` as one buffer holds.
fn write_values<'a>(
    output: &mut SerializedColumnWriter<'_>,
    kind: ColumnType,
    values: impl Iterator<Item = ValueRef<'a>>,
) -> Result<usize> {
    let number = |value: ValueRef<'_>| if let ValueRef::Number(number) = value { Some(number) } else { None };
    match kind {
        ColumnType::Integers { .. } => {
            let integers = values
                .filter_map(number)
                .filter_map(|number| if let Number::Integer(integer) = number { Some(integer) } else { None });
            output.typed::<Int64Type>().write_batch(&integers.collect::<Vec<i64>>(), None, None)
        }
        ColumnType::Numbers => output.typed::<DoubleType>().write_batch(
            &values.filter_map(number).map(Number::to_f64).collect::<Vec<f64>>(),
            None,
            None,
        ),
        ColumnType::Texts | ColumnType::Mixed => {
            let mut bytes = Vec::new();
            let mut ends = vec![0];
            for value in values {
                match value {
                    ValueRef::Text(text) if kind == ColumnType::Texts => bytes.extend_from_slice(text.as_bytes()),
                    ValueRef::Compound(_) if kind == ColumnType::Texts => bytes.extend(value.to_string().bytes()),
                    _ => Style::plain(Format::Jsonl).push_value(value, false, &mut bytes),
                }
                ends.push(bytes.len());
                if bytes.len() >= FILE_BUFFER_BYTES {
                    break;
                }
            }
            let whole = ByteArray::from(bytes);
            let texts: Vec<ByteArray> = ends.windows(2).map(|ends| whole.slice(ends[0], ends[1] - ends[0])).collect();
            output.typed::<ByteArrayType>().write_batch(&texts, None, None)
        }
    }
}
