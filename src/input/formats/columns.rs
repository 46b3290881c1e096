//! Which columns of a table become which arguments, for every tabular format.

use crate::base::diagnostic::counted;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, MAX_ARITY, Number, Result, Signature};
use crate::input::discover::{DataFile, feeds_nothing};
use crate::input::sink::{Kind, Sink};
use crate::rows::Staged;
use crate::syntax::ast::{ColumnKind, Selector};

pub struct Columns {
    pub kind: Kind,
    /// The position and type of each argument's column.
    pub picks: Vec<(usize, ColumnKind)>,
}

/// The arities that the program gives a table's predicate.
pub fn arities(file: &DataFile, sink: &Sink<'_>) -> Vec<usize> {
    let known = sink.wanted.named(&file.predicate).map(|signature| signature.arity);
    known.filter(|arity| file.arity.is_none_or(|named| named == *arity)).collect()
}

/// Records that a table without rows stands for its predicate all the same.
pub fn supply_empty(file: &DataFile, sink: &mut Sink<'_>) {
    let arities = arities(file, sink);
    let arities = if arities.is_empty() && sink.wanted.is_open(&file.predicate) {
        vec![file.arity.unwrap_or(1)]
    } else {
        arities
    };
    arities.into_iter().for_each(|arity| sink.supply(&Signature::new(&file.predicate, arity)));
}

/// Where `name` is among `names`: exactly, or else ignoring case.
pub fn position_of(name: &str, names: &[String]) -> Option<usize> {
    names
        .iter()
        .position(|other| other == name)
        .or_else(|| names.iter().position(|other| other.to_lowercase() == name.to_lowercase()))
}

impl Columns {
    /// For a table of `width` columns, which have `names` if it has a header. `place` points a
    /// diagnostic at its first row. `None` if no shown predicate depends on the table.
    pub fn choose(
        file: &DataFile,
        width: usize,
        names: Option<&[String]>,
        place: impl Fn(Diagnostic) -> Diagnostic,
        sink: &mut Sink<'_>,
    ) -> Result<Option<Self>> {
        let picks = match &file.declaration {
            Some(_) => declared(file, width, names)?,
            None => (0..width).map(|position| (position, ColumnKind::Any)).collect(),
        };
        let signature = Signature::new(&file.predicate, picks.len());
        if signature.arity > MAX_ARITY {
            return Err(place(Diagnostic::error(format!(
                "this table has {width} columns, more than the limit of {MAX_ARITY}"
            )))
            .into());
        }
        if !sink.wanted.is_known(&signature) {
            let hint =
                format!("pick columns with `#input {}(...)`, or name the separator with --separator", file.predicate);
            if let Some(meant) = sink.wanted.named(&file.predicate).next().filter(|_| file.is_explicit) {
                let problem = format!("this row has {}, but `{meant}` takes {}", counted(width, "field"), meant.arity);
                return Err(place(Diagnostic::error(problem).hint(hint)).into());
            }
            let what = format!("{}, with {} in each row,", file.name(), counted(width, "field"));
            sink.control.warn(place(feeds_nothing(&what, &signature.name, Some(signature.arity), sink.wanted)));
            return Ok(None);
        }
        sink.supply(&signature);
        Ok(sink.wanted.is_relevant(&signature).then_some(Self { kind: (signature, file.truth), picks }))
    }
}

fn declared(file: &DataFile, width: usize, names: Option<&[String]>) -> Result<Vec<(usize, ColumnKind)>> {
    let Some(declaration) = &file.declaration else { return Ok(Vec::new()) };
    let columns = &declaration.input.columns;
    let named = |selector: &Selector| match selector {
        Selector::Name(name) => position_of(name, names?),
        Selector::Position(_) => None,
    };
    // Without a header to match, names are only labels, for a table of just that width.
    let are_labels = columns.len() == width && columns.iter().all(|column| named(&column.selector).is_none());
    let bad = |problem: String, hint: String| {
        declaration.source.place(declaration.span, Diagnostic::error(problem).hint(hint))
    };
    let mut picks = Vec::new();
    for (own, column) in columns.iter().enumerate() {
        let position = match (&column.selector, named(&column.selector), names) {
            (Selector::Position(position), ..) if *position < width => *position,
            (Selector::Position(position), ..) => Err(bad(
                format!("{} has no column {}", file.name(), position + 1),
                format!("it has {}", counted(width, "column")),
            ))?,
            (Selector::Name(name), Some(position), Some(names))
                if names.iter().filter(|other| **other == names[position]).count() > 1 =>
            {
                Err(bad(
                    format!("{} has two columns named `{name}`", file.name()),
                    "pick one by its position".to_owned(),
                ))?
            }
            (_, Some(position), _) => position,
            _ if are_labels => own,
            (Selector::Name(name), _, Some(names)) => Err(bad(
                format!("{} has no column `{name}`", file.name()),
                format!("its columns are {}", names.join(", ")),
            ))?,
            (Selector::Name(name), _, None) => Err(bad(
                format!("{} has {} and no header that names `{name}`", file.name(), counted(width, "column")),
                "pick columns by position, as in `#input p(1, 3: number)`".to_owned(),
            ))?,
        };
        picks.push((position, column.kind));
    }
    Ok(picks)
}

/// Stages a value of a format that has types of its own, as the column's declared type.
pub fn push_typed(staged: &mut Staged, value: ValueRef<'_>, kind: ColumnKind) -> std::result::Result<(), Diagnostic> {
    match (value, kind) {
        (ValueRef::Text(text), ColumnKind::Number) => {
            staged.push(ValueRef::Number(Number::parse(text).ok_or_else(|| not_a_number(text))?))
        }
        (ValueRef::Number(number), ColumnKind::Text) => staged.push(ValueRef::Text(&number.to_string())),
        _ => staged.push(value),
    }
    Ok(())
}

pub fn not_a_number(text: &str) -> Diagnostic {
    let text = &text[..text.floor_char_boundary(80)];
    Diagnostic::error(format!("`{text}` is not a number, but its column is declared `number`"))
        .hint("correct the field, or declare the column `text`")
}

pub fn null_error(what: &str) -> Diagnostic {
    Diagnostic::error(format!("{what} is null, and facts have no nulls"))
        .hint("pass --skip-nulls to leave such rows out")
}

pub fn note_skipped_nulls(file: &str, sink: &Sink<'_>) {
    sink.control.warn(Diagnostic::note(format!("rows of {file} that have a null were left out")));
}
