//! Rows in JSON, each an array or an object: one on each line, or all in one array.

use std::borrow::Cow;
use std::fmt;

use serde::Deserializer;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::columns::{Columns, note_skipped_nulls, null_error, push_typed, supply_empty};
use super::json_array::{for_each_block, row_length};
use super::{Opening, Whole};
use crate::base::diagnostic::counted;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number, Result};
use crate::input::blocks::{Block, BlockParser};
use crate::input::compression::Stream;
use crate::input::file::{DataFile, Format};
use crate::input::sink::Sink;
use crate::rows::Staged;
use crate::syntax::ast::{ColumnKind, Selector};

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// A line's values as they are spelled, with their keys if it is an object.
type Members<'a> = Vec<(Option<Cow<'a, str>>, &'a str)>;

struct Collect<'m, 'a>(&'m mut Members<'a>);

impl<'a> Visitor<'a> for Collect<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array or an object")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut array: A) -> std::result::Result<(), A::Error> {
        while let Some(value) = array.next_element::<&RawValue>()? {
            self.0.push((None, value.get()));
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> std::result::Result<(), A::Error> {
        while let Some((Text(key), value)) = object.next_entry::<Text<'_>, &RawValue>()? {
            self.0.push((Some(key), value.get()));
        }
        Ok(())
    }
}

fn read_line<'a>(block: &Block<'_>, line: &'a str, members: &mut Members<'a>) -> Result<()> {
    members.clear();
    let mut parser = serde_json::Deserializer::from_str(line);
    parser.deserialize_any(Collect(members)).and_then(|()| parser.end()).map_err(|cause| {
        let cause = cause.to_string();
        let problem = Diagnostic::error(format!("bad JSON: {}", cause.split(" at line ").next().unwrap_or_default()));
        block.error(line, problem.hint("each line holds one whole row"))
    })
}

/// Stages the JSON scalar spelled `json`, other than `null`.
pub fn push_scalar(staged: &mut Staged, json: &str, kind: ColumnKind) -> std::result::Result<(), Diagnostic> {
    match json.as_bytes().first() {
        Some(b'"') => {
            let Text(text) =
                serde_json::from_str(json).map_err(|cause| Diagnostic::error(format!("bad JSON: {cause}")))?;
            push_typed(staged, ValueRef::Text(&text), kind)
        }
        Some(b'[' | b'{') => Err(Diagnostic::error("a nested value cannot be an argument")
            .hint("flatten it, or pick other columns with `#input`")),
        _ if kind == ColumnKind::Text || json == "true" || json == "false" => {
            push_typed(staged, ValueRef::Text(json), kind)
        }
        _ => {
            let too_large = || {
                Diagnostic::error("this number does not fit in 64 bits").hint("declare its column `text` with `#input`")
            };
            push_typed(staged, ValueRef::Number(Number::parse(json).ok_or_else(too_large)?), kind)
        }
    }
}

pub fn open(file: &DataFile, head: &Block<'_>, is_final: bool, sink: &mut Sink<'_>) -> Result<Opening> {
    let array = head.text.trim_ascii_start().strip_prefix('[').map(str::trim_ascii_start);
    let array =
        array.filter(|rows| file.format == Format::Json && (rows.is_empty() || rows.starts_with(['[', '{', ']'])));
    let first = match array {
        Some(rows) => row_length(rows.as_bytes()).map(|length| &rows[..length]),
        None => head.lines().next(),
    };
    let Some(first) = first else {
        return match array {
            _ if !is_final => Ok(Opening::NeedsMore),
            Some(rows) if rows.trim_ascii() != "]" => {
                Err(head.error(rows, Diagnostic::error("bad JSON: expected a whole row")))
            }
            _ => {
                supply_empty(file, sink);
                // If a line is too long to be in the head, the reader says so.
                Ok(if array.is_some() { Opening::Unwanted } else { Opening::blocks(Nothing, 0) })
            }
        };
    };
    let mut members = Vec::new();
    read_line(head, first, &mut members)?;
    let mut keys: Option<Vec<String>> =
        first.starts_with('{').then(|| members.iter().flat_map(|(key, _)| key.as_deref().map(str::to_owned)).collect());
    if let Some((keys, part)) = keys.as_mut().zip(file.first_part.as_ref()).filter(|_| file.series.is_some())
        && keys.iter().all(|key| part.names.contains(key))
    {
        // Spark leaves out the keys of nulls.
        keys.clone_from(&part.names);
    }
    if let Some((keys, declaration)) = keys.as_mut().zip(file.declaration.as_ref()).filter(|_| sink.options.skip_nulls)
    {
        // A key that the first object lacks is a null there.
        for column in &declaration.input.columns {
            if let Selector::Name(name) = &column.selector {
                keys.extend(super::columns::position_of(name, keys).is_none().then(|| name.clone()));
            }
        }
    }
    let width = keys.as_ref().map_or(members.len(), Vec::len);
    let place = |diagnostic: Diagnostic| head.error(first, diagnostic).diagnostics()[0].clone();
    let Some(columns) = Columns::choose(file, width, keys.as_deref(), place, sink)? else {
        return Ok(Opening::Unwanted);
    };
    let rows = JsonRows { columns, keys, width, is_declared: file.declaration.is_some() };
    Ok(if array.is_some() { Opening::Whole(Whole::JsonArray(Box::new(rows))) } else { Opening::blocks(rows, 0) })
}

/// For a file that seemed to have no rows.
struct Nothing;

impl BlockParser for Nothing {
    fn parse(&self, block: &Block<'_>, _: &mut Sink<'_>) -> Result<()> {
        let problem = || Diagnostic::error("the first row does not end within the limit of 16 MiB");
        block.lines().next().map_or(Ok(()), |line| Err(block.error(line, problem())))
    }
}

pub struct JsonRows {
    columns: Columns,
    /// Those of the first line, if it is an object. They fix the order of the columns.
    keys: Option<Vec<String>>,
    width: usize,
    is_declared: bool,
}

impl JsonRows {
    pub fn read_array(&self, file: &DataFile, stream: Stream, sink: &mut Sink<'_>) -> Result<()> {
        for_each_block(&file.name(), stream, |block, rows| self.add_rows(block, rows.into_iter(), sink))
    }

    fn check_shape(&self, line: &str, members: &Members<'_>) -> std::result::Result<(), Diagnostic> {
        let problem = match &self.keys {
            keys if keys.is_some() != line.starts_with('{') => "this file mixes arrays and objects".to_owned(),
            None if members.len() != self.width => {
                format!("this row has {}, but the first has {}", counted(members.len(), "value"), self.width)
            }
            Some(keys) if !self.is_declared => {
                let mut own = members.iter().filter_map(|(key, _)| key.as_deref());
                let Some(key) = own.find(|key| !keys.iter().any(|known| known == key)) else { return Ok(()) };
                format!("the key `{key}` is not in the first row")
            }
            _ => return Ok(()),
        };
        Err(Diagnostic::error(problem).hint("give all rows the same shape, or pick keys with `#input`"))
    }

    fn add_rows<'a>(&self, block: &Block<'_>, rows: impl Iterator<Item = &'a str>, sink: &mut Sink<'_>) -> Result<()> {
        let mut staged = Staged::default();
        let mut members = Vec::new();
        let mut has_skipped = false;
        for line in rows {
            read_line(block, line, &mut members)?;
            self.check_shape(line, &members).map_err(|problem| block.error(line, problem))?;
            let value = |position: usize| match &self.keys {
                Some(keys) => members
                    .iter()
                    .rfind(|(key, _)| key.as_deref() == Some(&keys[position]))
                    .map_or("null", |(_, value)| value),
                None => members[position].1,
            };
            if let Some((position, _)) = self.columns.picks.iter().find(|(position, _)| value(*position) == "null") {
                let what = self
                    .keys
                    .as_ref()
                    .map_or_else(|| format!("value {}", position + 1), |keys| format!("`{}`", keys[*position]));
                has_skipped =
                    sink.options.skip_nulls.then_some(true).ok_or_else(|| block.error(line, null_error(&what)))?;
                continue;
            }
            if self.columns.picks.is_empty() {
                staged.push_row([]);
            }
            for (position, kind) in &self.columns.picks {
                push_scalar(&mut staged, value(*position), *kind)
                    .map_err(|problem| block.error(value(*position), problem))?;
            }
        }
        if has_skipped {
            note_skipped_nulls(block.file, sink);
        }
        self.columns.add(staged, sink);
        Ok(())
    }
}

impl BlockParser for JsonRows {
    fn parse(&self, block: &Block<'_>, sink: &mut Sink<'_>) -> Result<()> {
        self.add_rows(block, block.lines(), sink)
    }
}
