//! Rows and fields that are read by the rules, but probably not as they were meant.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::decimal::{Decimals, resembles_number, with_comma};
use super::header::is_header_word;
use super::record::{Field, WHITE_SPACE};
use super::sample::Row;
use crate::base::findings::Topic;
use crate::base::{Diagnostic, Number, Set};
use crate::input::blocks::Block;
use crate::input::sink::Sink;

/// The most rows of names and units that are looked for above the data.
const MAX_HEADER_ROWS: usize = 3;
const TOTAL_WORDS: [&str; 6] = ["total", "totals", "grand total", "subtotal", "sum", "average"];

/// The first rows of a table that are read as facts.
pub struct Body<'a> {
    pub head: &'a Block<'a>,
    pub rows: &'a [Row],
    /// The columns that are read, and whose type is not declared.
    pub untyped: Vec<usize>,
    pub decimals: Decimals,
}

impl Body<'_> {
    fn is_number(&self, text: &str) -> bool {
        self.decimals.read(text).is_ok_and(|number| number.is_some())
    }

    /// The fields of a column that are numbers, and the others that are not empty.
    fn split<'r>(&self, rows: &'r [Row], column: usize) -> [Vec<(&'r String, &'r Field)>; 2] {
        let fields = rows.iter().filter_map(|row| row.texts.get(column).zip(row.fields.get(column)));
        let (numbers, texts) = fields.filter(|(text, _)| !text.is_empty()).partition(|(text, _)| self.is_number(text));
        [numbers, texts]
    }

    /// A warning about a text that looks like a number, in a column that has numbers.
    pub fn odd_number(&self) -> Option<Diagnostic> {
        self.untyped.iter().find_map(|column| {
            let [numbers, texts] = self.split(self.rows, *column);
            let (text, field) = texts.iter().find(|(text, _)| resembles_number(text) && with_comma(text).is_none())?;
            let warning = Diagnostic::warning(format!("`{text}` is a text, in a column of numbers"))
                .hint("write it like -1234.5, or give the column a type with `#input`");
            // Only number formats put a no-break space between digits.
            let is_grouped = text.contains(['\u{a0}', '\u{202f}']);
            (is_grouped || numbers.len() >= texts.len()).then(|| self.head.place(field.range.clone(), warning))
        })
    }

    /// A warning about rows of words at the top, above a column of numbers or in the words of a header.
    pub fn stray_header(&self) -> Option<Diagnostic> {
        let first = self.rows.first()?;
        let wordy = self.rows.iter().take_while(|row| !row.texts.iter().any(|text| self.is_number(text))).count();
        let (above, below) = self.rows.split_at(wordy);
        let tops_numbers = |column: &usize| {
            let [numbers, texts] = self.split(below, *column);
            !numbers.is_empty() && texts.is_empty() && !self.split(above, *column)[1].is_empty()
        };
        let is_unit = |text: &String| {
            [('(', ')'), ('[', ']')].iter().any(|(open, close)| text.starts_with(*open) && text.ends_with(*close))
        };
        let is_label = |text: &String| is_unit(text) || is_header_word(text);
        let labels = first.texts.iter().filter(|text| !text.is_empty());
        let stands_out = labels.clone().count() > 1
            && labels.clone().all(is_label)
            && self.rows.len() > 1
            && !self.rows[1..].iter().flat_map(|row| &row.texts).any(is_label);
        let is_stray = stands_out || wordy <= MAX_HEADER_ROWS.min(below.len()) && self.untyped.iter().any(tops_numbers);
        let warning = Diagnostic::warning("this row was read as a fact, but may be a second header or a row of units")
            .hint("pass over the rows above the data with --skip-lines N, or keep it with --header no");
        is_stray.then(|| self.head.place(first.start..first.end, warning))
    }

    /// What to look out for in the rest of the table.
    pub fn doubts(&self, separator: u8) -> Doubts {
        let has_names = |column: &usize| {
            let [numbers, texts] = self.split(self.rows, *column);
            let is_hash = |text: &str| text.len() >= 4 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
            let distinct: Set<&String> = texts.iter().map(|(text, _)| *text).collect();
            distinct.len() > numbers.len()
                || distinct.iter().any(|text| is_hash(text) && text.contains(char::is_alphabetic))
        };
        let is_total = |row: &&Row| starts_with_total(row.texts.iter().map(String::as_str));
        Doubts {
            columns_of_names: self.untyped.iter().copied().filter(has_names).collect(),
            separator: Some(separator).filter(|separator| matches!(*separator, b'\t' | WHITE_SPACE)),
            watches_total: self.rows.len() > 1 && !self.rows[..self.rows.len() - 1].iter().any(|row| is_total(&row)),
            has_warned: AtomicBool::new(false),
        }
    }
}

fn starts_with_total<'a>(mut texts: impl Iterator<Item = &'a str>) -> bool {
    let first = texts.find(|text| !text.is_empty()).unwrap_or_default().trim_end_matches(':');
    TOTAL_WORDS.iter().any(|word| first.eq_ignore_ascii_case(word))
}

#[derive(Default)]
pub struct Doubts {
    /// A field of these that is spelled like a number is probably a name too.
    columns_of_names: Vec<usize>,
    /// Set for the separators whose files often have quotes that mean nothing.
    separator: Option<u8>,
    watches_total: bool,
    has_warned: AtomicBool,
}

impl Doubts {
    /// `range` is where the row is in `block`.
    #[inline]
    pub fn look_at_row(&self, block: &Block<'_>, range: Range<usize>, fields: &[Field], sink: &Sink<'_>) {
        let text = |field: &Field| &block.text[field.range.clone()];
        if self.watches_total
            && block.is_last
            && block.text[range.end..].bytes().all(|byte| b"\r\n\t ,;".contains(&byte))
        {
            let is_figure = |field: &Field| text(field).contains(|digit: char| digit.is_ascii_digit());
            let is_marked = fields.iter().any(|field| field.range.is_empty())
                || !fields[0].is_quoted && text(&fields[0]).starts_with(char::is_uppercase);
            if starts_with_total(fields.iter().map(text)) && fields.iter().any(is_figure) && is_marked {
                let warning = Diagnostic::warning("this last row was read as a fact, but looks like a total");
                sink.control.warn(block.place(range.clone(), warning.hint("remove it, or move it up if it is data")));
            }
        }
        if self.has_warned.load(Relaxed) {
            return;
        }
        let respelled = self.columns_of_names.iter().find_map(|column| {
            let written = text(&fields[*column]);
            let number = Number::parse(written)
                .filter(|number| matches!(number, Number::Decimal(_)) || written.contains(['.', 'e', 'E']))?;
            (written.contains(['e', 'E']) || number.to_string() != written).then(|| {
                let warning =
                    Diagnostic::warning(format!("`{written}` is read as the number {number}, in a column of texts"));
                (*column, warning.hint("declare the column `text`, as in `#input p(id: text).`"))
            })
        });
        if let Some((column, warning)) = respelled.or_else(|| self.swallowed_rows(&block.text[range], fields, block)) {
            self.has_warned.store(true, Relaxed);
            sink.control.warn_once(
                Topic::Column { file: sink.task, column },
                block.place(fields[column].range.clone(), warning),
            );
        }
    }

    /// A quoted field that spans lines, each of which would be a whole row by itself.
    fn swallowed_rows(&self, row: &str, fields: &[Field], block: &Block<'_>) -> Option<(usize, Diagnostic)> {
        let separator = char::from(self.separator?);
        let column =
            fields.iter().position(|field| field.is_quoted && block.text[field.range.clone()].contains('\n'))?;
        let lines = row.lines().count();
        row.lines().all(|line| line.split(separator).count() == fields.len()).then(|| {
            let warning =
                Diagnostic::warning(format!("this quoted field joins {lines} lines, each of which could be a row"));
            (column, warning.hint("if the quotes are data, pass --quoting none"))
        })
    }
}
