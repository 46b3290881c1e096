//! Which columns of a table become which arguments, for every tabular format.

use crate::analysis::Declaration;
use crate::analysis::constant::read_term;
use crate::base::diagnostic::counted;
use crate::base::value::ValueRef;
use crate::base::{Datum, Diagnostic, MAX_ARITY, Number, Result, Signature};
use crate::input::discover::feeds_nothing;
use crate::input::file::{DataFile, Partition};
use crate::input::sink::{Kind, Sink};
use crate::rows::Staged;
use crate::syntax::ast::{ColumnKind, Selector};

pub struct Columns {
    kind: Kind,
    /// The position and type of each column that is read, in the order of the arguments.
    pub picks: Vec<(usize, ColumnKind)>,
    /// The arguments that come from the names of folders, and their positions.
    fixed: Vec<(usize, Datum)>,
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
    for arity in arities {
        sink.supply(&Signature::new(&file.predicate, arity));
    }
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
        sink.names = names.map(<[String]>::to_vec);
        let is_stored =
            |partition: &&Partition| names.is_some_and(|names| position_of(&partition.name, names).is_some());
        let partitions: Vec<&Partition> = file.partitions.iter().filter(|partition| !is_stored(partition)).collect();
        let order = || aligned(file, width, names).map_err(&place);
        let picks = match &file.declaration {
            Some(declaration) => Table { file, width, names, partitions: &partitions }.declared(declaration, order)?,
            None => {
                let counted = width..width + counted_partitions(file, width, &partitions, sink);
                order()?.into_iter().chain(counted).map(|position| (position, ColumnKind::Any)).collect()
            }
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
        if !sink.wanted.is_relevant(&signature) {
            return Ok(None);
        }
        let mut columns = Self { kind: (signature, file.truth), picks: Vec::new(), fixed: Vec::new() };
        for (argument, (position, kind)) in picks.into_iter().enumerate() {
            match position.checked_sub(width).map(|number| partitions[number]) {
                None => columns.picks.push((position, kind)),
                Some(Partition { value: Some(value), .. }) => {
                    columns.fixed.push((argument, folder_value(value, kind).map_err(&place)?))
                }
                Some(_) if sink.options.skip_nulls => {
                    note_skipped_nulls(&file.name(), sink);
                    return Ok(None);
                }
                Some(Partition { name, .. }) => {
                    return Err(place(null_error(&format!("the partition column `{name}`"))).into());
                }
            }
        }
        Ok(Some(columns))
    }

    pub fn is_nullary(&self) -> bool {
        self.kind.0.arity == 0
    }

    /// Adds rows that have a value for each of the `picks`.
    pub fn add(&self, staged: Staged, sink: &mut Sink<'_>) {
        sink.add_with(&self.kind, staged, &self.fixed);
    }
}

/// The positions of a part's columns, in the order that the first part has them.
fn aligned(file: &DataFile, width: usize, names: Option<&[String]>) -> std::result::Result<Vec<usize>, Diagnostic> {
    let own: Vec<usize> = (0..width).collect();
    let differing = file
        .first_part
        .as_ref()
        .zip(names)
        .filter(|(first, names)| first.names.len() == width && first.names != *names);
    let Some((first, names)) = differing else { return Ok(own) };
    let order: Vec<usize> = first.names.iter().filter_map(|name| position_of(name, names)).collect();
    if own.iter().all(|position| order.contains(position)) {
        Ok(order)
    } else if file.series.is_none() {
        Ok(own)
    } else {
        let problem = format!(
            "this part has the columns {}, but {} has {}",
            names.join(", "),
            first.file,
            first.names.join(", ")
        );
        Err(Diagnostic::error(problem).hint("give all parts the same names, or pick columns by position with `#input`"))
    }
}

/// How many of the `partitions` follow the file's own columns: all of them, if the predicate has room.
fn counted_partitions(file: &DataFile, width: usize, partitions: &[&Partition], sink: &Sink<'_>) -> usize {
    let fits = |arity: usize| sink.wanted.is_known(&Signature::new(&file.predicate, arity));
    let Some(first) = partitions.first() else { return 0 };
    if !fits(width) || sink.wanted.is_open(&file.predicate) {
        return partitions.len();
    }
    let warning =
        Diagnostic::warning(format!("the partition column `{}` of `{}` is left out", first.name, file.predicate));
    sink.control.warn(warning.hint("give the predicate a last argument for it, or pick the columns with `#input`"));
    0
}

fn folder_value(text: &str, kind: ColumnKind) -> std::result::Result<Datum, Diagnostic> {
    match kind {
        ColumnKind::Any => Ok(ValueRef::of_field(text).to_datum()),
        ColumnKind::Text => Ok(text.into()),
        ColumnKind::Term => term_in_field(text),
        ColumnKind::Number => {
            let number = Number::parse(text).or_else(|| loosely_spelled(text));
            Ok(ValueRef::Number(number.ok_or_else(|| not_a_number(text))?).to_datum())
        }
    }
}

/// A column that is declared `number` may also have `007`, `+5` and `.5`.
pub fn loosely_spelled(field: &str) -> Option<Number> {
    let field = field.trim();
    let decimal = || Number::from_f64(field.parse().ok().filter(|_| field.contains('.'))?);
    field.parse().ok().map(Number::Integer).or_else(decimal)
}

/// The columns that a declaration can pick from. The partitions come after the file's own.
struct Table<'a> {
    file: &'a DataFile,
    width: usize,
    names: Option<&'a [String]>,
    partitions: &'a [&'a Partition],
}

impl Table<'_> {
    fn declared(
        &self,
        declaration: &Declaration,
        order: impl Fn() -> std::result::Result<Vec<usize>, Diagnostic>,
    ) -> std::result::Result<Vec<(usize, ColumnKind)>, Diagnostic> {
        let columns = &declaration.input.columns;
        let is_in_header = |selector: &Selector| matches!((selector, self.names), (Selector::Name(name), Some(names)) if position_of(name, names).is_some());
        // Without a header to match, names are only labels, for a table of just that width.
        let are_labels = [self.width, self.width + self.partitions.len()].contains(&columns.len())
            && !columns.iter().any(|column| is_in_header(&column.selector));
        let mut picks = Vec::new();
        for (own, column) in columns.iter().enumerate() {
            let position = match (self.find(&column.selector), &column.selector) {
                (Ok(position), _) => position,
                (Err(_), Selector::Name(_)) if are_labels => order()?.get(own).copied().unwrap_or(own),
                (Err(problem), _) => return Err(declaration.source.place(declaration.span, problem)),
            };
            picks.push((position, column.kind));
        }
        Ok(picks)
    }

    fn find(&self, selector: &Selector) -> std::result::Result<usize, Diagnostic> {
        let bad = |problem: String, hint: String| {
            Err(Diagnostic::error(format!("{} has {problem}", self.file.name())).hint(hint))
        };
        let columns = counted(self.width, "column");
        let name = match selector {
            Selector::Position(position) if *position < self.width + self.partitions.len() => return Ok(*position),
            Selector::Position(position) => {
                return bad(format!("no column {}", position + 1), format!("it has {columns}"));
            }
            Selector::Name(name) => name,
        };
        if let Some(number) = self.partitions.iter().position(|partition| partition.name.eq_ignore_ascii_case(name)) {
            return Ok(self.width + number);
        }
        let Some(names) = self.names else {
            let hint = "pick columns by position, as in `#input p(1, 3: number)`";
            return bad(format!("{columns} and no header that names `{name}`"), hint.to_owned());
        };
        match position_of(name, names) {
            None => bad(format!("no column `{name}`"), format!("its columns are {}", names.join(", "))),
            Some(position) if names.iter().filter(|other| **other == names[position]).count() > 1 => {
                bad(format!("two columns named `{name}`"), "pick one by its position".to_owned())
            }
            Some(position) => Ok(position),
        }
    }
}

/// Stages a value of a format that has types of its own, as the column's declared type.
pub fn push_typed(staged: &mut Staged, value: ValueRef<'_>, kind: ColumnKind) -> std::result::Result<(), Diagnostic> {
    match (value, kind) {
        (ValueRef::Text(text), ColumnKind::Number) => {
            staged.push(ValueRef::Number(Number::parse(text).ok_or_else(|| not_a_number(text))?))
        }
        (ValueRef::Text(text), ColumnKind::Term) => staged.push(term_in_field(text)?.as_ref()),
        (ValueRef::Number(number), ColumnKind::Text) => staged.push(ValueRef::Text(&number.to_string())),
        _ => staged.push(value),
    }
    Ok(())
}

/// Tables hold a text without the quotes of a program, so only what is written like a compound term is parsed.
pub fn term_in_field(text: &str) -> std::result::Result<Datum, Diagnostic> {
    match read_term(text) {
        Ok(term) if !matches!(term, Datum::Text(_)) => Ok(term),
        Err(problem) if text.ends_with([')', ']']) => {
            let text = &text[..text.floor_char_boundary(80)];
            Err(Diagnostic::error(format!("`{text}` is not a term: {}", problem.message())))
        }
        _ => Ok(text.into()),
    }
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
