//! Arrow's columns as values, for Parquet files and for tables in memory alike.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Date64Type, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type,
    DecimalType, Float16Type, Float32Type, Float64Type,
};
use arrow_array::{Array, RecordBatch, downcast_integer_array, downcast_temporal_array};
use arrow_schema::{DataType, Field, TimeUnit};
use chrono::DateTime;

use super::RowWriter;
use super::formats::columns::push_typed;
use super::formats::json::push_scalar;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number};
use crate::rows::{Staged, cell};
use crate::syntax::ast::ColumnKind;

/// The key of a field's metadata that names its extension type, and the two types that matter here.
pub const EXTENSION: &str = "ARROW:extension:name";
pub const JSON: &str = "arrow.json";
pub const UUID: &str = "arrow.uuid";

const NANOSECONDS_PER_SECOND: i128 = 1_000_000_000;

pub struct Column<'a> {
    pub field: &'a Field,
    pub array: &'a dyn Array,
    pub kind: ColumnKind,
}

pub enum Refusal {
    Null,
    /// What the column holds.
    Unfit(String),
    Bad(Diagnostic),
}

/// Stages a row's value, which is not null.
type Reader<'a> = Box<dyn Fn(usize, &mut Staged) -> Result<(), Refusal> + 'a>;
type NullTest<'a> = Box<dyn Fn(usize) -> bool + 'a>;

/// Stages `rows` rows, and passes them to `relieve` whenever they have grown large.
///
/// Returns whether some were left out for a null. An error comes with its row and its column.
pub fn stage(
    columns: &[Column<'_>],
    rows: usize,
    skip_nulls: bool,
    staged: &mut Staged,
    mut relieve: impl FnMut(&mut Staged),
) -> Result<bool, (usize, usize, Refusal)> {
    if stage_small_integers(columns, rows, staged) {
        if staged.is_large() {
            relieve(staged);
        }
        return Ok(false);
    }
    let readers: Vec<Reader<'_>> = columns.iter().map(|column| reader(column.array, column)).collect();
    let null_tests = columns.iter().enumerate().flat_map(|(number, column)| {
        null_tests(column.array, column.extension()).into_iter().map(move |test| (number, test))
    });
    let null_tests: Vec<(usize, NullTest<'_>)> = null_tests.collect();
    let mut has_skipped = false;
    for row in 0..rows {
        if let Some((column, _)) = null_tests.iter().find(|(_, is_null)| is_null(row)) {
            if !skip_nulls {
                return Err((row, *column, Refusal::Null));
            }
            has_skipped = true;
            continue;
        }
        if readers.is_empty() {
            staged.push_row([]);
        }
        for (column, read) in readers.iter().enumerate() {
            read(row, staged).map_err(|refusal| (row, column, refusal))?;
        }
        if staged.is_large() {
            relieve(staged);
        }
    }
    Ok(has_skipped)
}

impl Column<'_> {
    fn extension(&self) -> &str {
        self.field.metadata().get(EXTENSION).map_or("", String::as_str)
    }
}

/// A column at a time, if every value is an integer that needs no dictionary.
fn stage_small_integers(columns: &[Column<'_>], rows: usize, staged: &mut Staged) -> bool {
    let is_plain = |column: &Column<'_>| {
        column.array.data_type().is_integer() && column.array.null_count() == 0 && column.kind != ColumnKind::Text
    };
    if columns.is_empty() || !columns.iter().all(is_plain) {
        return false;
    }
    let start = staged.cells.len();
    staged.cells.resize(start + rows * columns.len(), 0);
    let mut all_fit = true;
    for (number, array) in columns.iter().map(|column| column.array).enumerate() {
        let slots = staged.cells[start..].chunks_exact_mut(columns.len());
        downcast_integer_array! {
            array => for (row, value) in slots.zip(array.values()) {
                let cell = integer(*value).and_then(cell::from_integer);
                all_fit &= cell.is_some();
                row[number] = cell.unwrap_or_default();
            },
            _ => unreachable!("the column holds integers"),
        }
    }
    if !all_fit {
        staged.cells.truncate(start);
    }
    all_fit
}

fn integer(value: impl TryInto<i64>) -> Option<i64> {
    value.try_into().ok()
}

fn null_tests<'a>(array: &'a dyn Array, extension: &str) -> Vec<NullTest<'a>> {
    let mut tests: Vec<NullTest<'a>> = Vec::new();
    if let Some(nulls) = array.logical_nulls().filter(|nulls| nulls.null_count() > 0) {
        tests.push(Box::new(move |row| nulls.is_null(row)));
    }
    // Pandas writes a missing number as NaN.
    if let Some(float) = floats(array) {
        tests.push(Box::new(move |row| float(row).is_nan()));
    }
    if let Some(text) = texts(array).filter(|_| extension == JSON) {
        tests.push(Box::new(move |row| text(row).is_ok_and(|json| json.trim() == "null")));
    }
    tests
}

fn values<T: ArrowPrimitiveType>(array: &dyn Array) -> &[T::Native] {
    array.as_primitive::<T>().values()
}

fn floats(array: &dyn Array) -> Option<Box<dyn Fn(usize) -> f64 + '_>> {
    Some(match array.data_type() {
        DataType::Float64 => {
            let values = values::<Float64Type>(array);
            Box::new(|row| values[row])
        }
        DataType::Float32 => Box::new(|row| values::<Float32Type>(array)[row].into()),
        DataType::Float16 => Box::new(|row| values::<Float16Type>(array)[row].into()),
        _ => return None,
    })
}

type Texts<'a> = Box<dyn Fn(usize) -> Result<&'a str, Refusal> + 'a>;

fn texts(array: &dyn Array) -> Option<Texts<'_>> {
    fn utf8(bytes: &[u8]) -> Result<&str, Refusal> {
        str::from_utf8(bytes).map_err(|_| Refusal::Unfit("bytes that are not UTF-8".to_owned()))
    }
    fn of<'a, A: 'a>(array: &'a A, text: impl Fn(&'a A, usize) -> Result<&'a str, Refusal> + 'a) -> Texts<'a> {
        Box::new(move |row| text(array, row))
    }
    Some(match array.data_type() {
        DataType::Utf8 => of(array.as_string::<i32>(), |array, row| Ok(array.value(row))),
        DataType::LargeUtf8 => of(array.as_string::<i64>(), |array, row| Ok(array.value(row))),
        DataType::Utf8View => of(array.as_string_view(), |array, row| Ok(array.value(row))),
        DataType::Binary => of(array.as_binary::<i32>(), |array, row| utf8(array.value(row))),
        DataType::LargeBinary => of(array.as_binary::<i64>(), |array, row| utf8(array.value(row))),
        DataType::BinaryView => of(array.as_binary_view(), |array, row| utf8(array.value(row))),
        DataType::FixedSizeBinary(_) => of(array.as_fixed_size_binary(), |array, row| utf8(array.value(row))),
        DataType::Boolean => of(array.as_boolean(), |array, row| Ok(if array.value(row) { "true" } else { "false" })),
        _ => return None,
    })
}

fn push(staged: &mut Staged, value: ValueRef<'_>, kind: ColumnKind) -> Result<(), Refusal> {
    push_typed(staged, value, kind).map_err(Refusal::Bad)
}

/// A number that does not fit can still be read as a text.
fn push_number(
    staged: &mut Staged,
    number: Option<Number>,
    spelling: impl Fn() -> String,
    kind: ColumnKind,
) -> Result<(), Refusal> {
    match number {
        _ if kind == ColumnKind::Text => staged.push(ValueRef::Text(&spelling())),
        Some(number) => staged.push(ValueRef::Number(number)),
        None => return Err(Refusal::Unfit("a number that does not fit in 64 bits".to_owned())),
    }
    Ok(())
}

/// `array` holds the values of `column`, or those of its dictionary.
fn reader<'a>(array: &'a dyn Array, column: &Column<'_>) -> Reader<'a> {
    let kind = column.kind;
    if let Some(bytes) = array.as_fixed_size_binary_opt().filter(|_| column.extension() == UUID) {
        return Box::new(move |row, staged| push(staged, ValueRef::Text(&uuid(bytes.value(row))), kind));
    }
    if let Some(text) = texts(array) {
        return match column.extension() {
            JSON => Box::new(move |row, staged| push_scalar(staged, text(row)?.trim(), kind).map_err(Refusal::Bad)),
            _ => Box::new(move |row, staged| push(staged, ValueRef::Text(text(row)?), kind)),
        };
    }
    if let Some(float) = floats(array) {
        let is_narrow = *array.data_type() != DataType::Float64;
        return Box::new(move |row, staged| {
            let number = match Number::from_f64(float(row)) {
                // By way of its shortest spelling, so that 0.1 stays 0.1.
                Some(Number::Decimal(wide)) if is_narrow => Number::parse(&format!("{:?}", wide as f32)),
                exact => exact,
            };
            let number = number.ok_or_else(|| Refusal::Unfit("a number that is not finite".to_owned()))?;
            push(staged, ValueRef::Number(number), kind)
        });
    }
    downcast_integer_array! {
        array => Box::new(move |row, staged| {
            let value = array.values()[row];
            push_number(staged, integer(value).map(Number::Integer), || value.to_string(), kind)
        }),
        DataType::Decimal32(..) => decimals::<Decimal32Type>(array, kind),
        DataType::Decimal64(..) => decimals::<Decimal64Type>(array, kind),
        DataType::Decimal128(..) => decimals::<Decimal128Type>(array, kind),
        DataType::Decimal256(..) => decimals::<Decimal256Type>(array, kind),
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let keys = if dictionary.values().is_empty() { Vec::new() } else { dictionary.normalized_keys() };
            let read = reader(dictionary.values(), column);
            Box::new(move |row, staged| read(keys[row], staged))
        }
        DataType::Date32 | DataType::Date64 | DataType::Time32(_) | DataType::Time64(_) | DataType::Timestamp(..) => {
            Box::new(move |row, staged| {
                let text = moment(array, row).ok_or_else(|| Refusal::Unfit("a time beyond the calendar".to_owned()))?;
                push(staged, ValueRef::Text(&text), kind)
            })
        }
        nested if nested.is_nested() => Box::new(|_, _| Err(Refusal::Unfit("nested values".to_owned()))),
        other => Box::new(move |_, _| Err(Refusal::Unfit(format!("values of the type {other}")))),
    }
}

fn decimals<T: DecimalType>(array: &dyn Array, kind: ColumnKind) -> Reader<'_> {
    let array = array.as_primitive::<T>();
    Box::new(move |row, staged| {
        let spelling = array.value_as_string(row);
        // Without its zeros, a whole number that is too large is refused and not rounded.
        let digits =
            if spelling.contains('.') { spelling.trim_end_matches('0').trim_end_matches('.') } else { &spelling };
        push_number(staged, Number::parse(digits), || spelling.clone(), kind)
    })
}

fn uuid(bytes: &[u8]) -> String {
    let mut text = String::new();
    for (position, byte) in bytes.iter().enumerate() {
        text.extend(matches!(position, 4 | 6 | 8 | 10).then_some('-'));
        text += &format!("{byte:02x}");
    }
    text
}

/// The same text for the same moment, whatever unit it is stored in.
fn moment(array: &dyn Array, row: usize) -> Option<String> {
    let nanoseconds = |unit: &TimeUnit| {
        let ticks: i128 = downcast_temporal_array!(array => array.values()[row].into(), _ => 0);
        ticks
            * match unit {
                TimeUnit::Second => NANOSECONDS_PER_SECOND,
                TimeUnit::Millisecond => 1_000_000,
                TimeUnit::Microsecond => 1000,
                TimeUnit::Nanosecond => 1,
            }
    };
    match array.data_type() {
        DataType::Date32 => Some(array.as_primitive::<Date32Type>().value_as_date(row)?.to_string()),
        DataType::Date64 => Some(array.as_primitive::<Date64Type>().value_as_date(row)?.to_string()),
        DataType::Time32(unit) | DataType::Time64(unit) => Some(time_of_day(nanoseconds(unit))),
        DataType::Timestamp(unit, _) => timestamp(nanoseconds(unit)),
        _ => None,
    }
}

fn time_of_day(nanoseconds: i128) -> String {
    let seconds = nanoseconds / NANOSECONDS_PER_SECOND;
    let fraction = format!("{:09}", nanoseconds % NANOSECONDS_PER_SECOND);
    let fraction = fraction.strip_suffix("000").unwrap_or(&fraction);
    format!("{:02}:{:02}:{:02}.{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// The moment that many nanoseconds after 1970 began, in UTC.
pub fn timestamp(nanoseconds: i128) -> Option<String> {
    let day = DateTime::from_timestamp(integer(nanoseconds.div_euclid(NANOSECONDS_PER_SECOND))?, 0)?.date_naive();
    Some(format!("{day} {} +00:00", time_of_day(nanoseconds.rem_euclid(86_400 * NANOSECONDS_PER_SECOND))))
}

impl RowWriter {
    /// Appends the rows of `batch`. For the Python package; not part of the stable interface.
    #[doc(hidden)]
    pub fn arrow(&mut self, batch: &RecordBatch, skip_nulls: bool) -> Result<(), String> {
        let fields = batch.schema_ref().fields();
        let columns = fields.iter().zip(batch.columns());
        let columns: Vec<Column<'_>> =
            columns.map(|(field, array)| Column { field, array, kind: ColumnKind::Any }).collect();
        let staged = stage(&columns, batch.num_rows(), skip_nulls, &mut self.staged, |_| {});
        staged.map(drop).map_err(|(_, column, refusal)| {
            let cause = match refusal {
                Refusal::Null => "has a null; pass skip_nulls=True to leave such rows out".to_owned(),
                Refusal::Unfit(what) => format!("holds {what}; convert it to numbers or texts"),
                Refusal::Bad(problem) => format!("cannot be read: {}", problem.message()),
            };
            format!("the column `{}` {cause}", fields[column].name())
        })
    }
}
