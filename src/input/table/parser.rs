//! Parsing a table's rows, once its dialect is known.

use super::decimal::Decimals;
use super::doubts::Doubts;
use super::integers::integer_rows;
use super::plain::PlainRows;
use super::record::{self, Field, filled, read_record, separator_name};
use crate::base::diagnostic::counted;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Result};
use crate::input::Quoting;
use crate::input::blocks::{Block, BlockParser};
use crate::input::formats::columns::{Columns, loosely_spelled, not_a_number, term_in_field};
use crate::input::sink::Sink;
use crate::rows::Staged;
use crate::syntax::ast::ColumnKind;

/// After this many rows in a row that are not plain, the rest of a block is not tried as such.
const MAX_PLAIN_FAILURES: usize = 16;

pub struct TableParser {
    pub separator: u8,
    pub quoting: Quoting,
    /// Fields in a row.
    pub width: usize,
    pub decimals: Decimals,
    /// `None` for a table that seemed to have no rows.
    pub columns: Option<Columns>,
    pub header: Option<Vec<String>>,
    pub doubts: Doubts,
}

impl BlockParser for TableParser {
    fn boundary(&self, bytes: &[u8]) -> Option<usize> {
        record::boundary(bytes, self.separator, self.quoting)
    }

    fn parse(&self, block: &Block<'_>, sink: &mut Sink<'_>) -> Result<()> {
        let text = block.text;
        let picks = self.columns.as_ref().map_or(&[][..], |columns| &columns.picks);
        let kinds: Vec<ColumnKind> = picks.iter().map(|(_, kind)| *kind).collect();
        let takes_whole_rows = self.width > 0 && picks.iter().map(|(position, _)| *position).eq(0..self.width);
        let takes_integers = takes_whole_rows && !kinds.contains(&ColumnKind::Text);
        let header = self.header.as_ref().and_then(|names| names.first()).map(String::as_str);
        let plain = PlainRows { separator: self.separator, quoting: self.quoting, kinds: &kinds, header };
        let mut staged = sink.staged();
        let mut fields = Vec::new();
        let mut at = 0;
        let mut failures = 0;
        while at < text.len() {
            if takes_integers {
                at = integer_rows(text.as_bytes(), at, self.separator, self.width, &mut staged);
            }
            if takes_whole_rows && failures < MAX_PLAIN_FAILURES {
                let end = plain.read(text, at, &mut staged);
                failures = if end == at { failures + 1 } else { 0 };
                at = end;
            }
            let end = read_record(text, at, self.separator, self.quoting, &mut fields)
                .map_err(|(marked, problem)| block.place(marked, problem))?;
            if self.is_header(text, &fields) {
                sink.control.warn(Diagnostic::note(format!("{} repeats its header, which was skipped", block.file)));
            } else if filled(&fields) > 0 {
                self.check_width(text, &fields).map_err(|problem| block.place(at..end, problem))?;
                self.push_row(block, &fields, picks, &mut staged)?;
                self.doubts.look_at_row(block, at..end, &fields, sink);
            }
            at = end;
        }
        if let Some(columns) = &self.columns {
            columns.add(staged, sink);
        }
        Ok(())
    }
}

impl TableParser {
    fn is_header(&self, text: &str, fields: &[Field]) -> bool {
        // In a single column, the header's word may well be a value too.
        let is_same = |names: &Vec<String>| {
            names.len() > 1
                && fields.len() >= names.len()
                && names.iter().zip(fields).all(|(name, field)| *name == field.text(text))
        };
        self.header.as_ref().is_some_and(is_same)
    }

    fn check_width(&self, text: &str, fields: &[Field]) -> std::result::Result<(), Diagnostic> {
        if (filled(fields)..=fields.len()).contains(&self.width) && self.columns.is_some() {
            return Ok(());
        }
        let first = fields[0].text(text);
        let separator = separator_name(self.separator);
        let hint = if first.starts_with(['#', '%']) {
            "comments may stand only at the top of the file, and start with `# ` or `% `".to_owned()
        } else if fields.len() > self.width {
            format!("a field that contains {separator} must be in double quotes")
        } else if fields.iter().any(|field| field.text(text).contains([',', ';', '\t', '|'])) {
            format!("the file is separated by {separator}; is this row separated by something else? See --separator")
        } else {
            "is a field missing, or is this a title or a total? --skip-lines passes over the first lines".to_owned()
        };
        Err(Diagnostic::error(format!(
            "this row has {}, but the table has {}",
            counted(fields.len(), "field"),
            self.width
        ))
        .hint(hint))
    }

    fn push_row(
        &self,
        block: &Block<'_>,
        fields: &[Field],
        picks: &[(usize, ColumnKind)],
        staged: &mut Staged,
    ) -> Result<()> {
        if picks.is_empty() {
            if self.columns.as_ref().is_some_and(Columns::is_nullary) && fields[0].text(block.text) != "()" {
                return Err(block
                    .place(fields[0].range.clone(), Diagnostic::error("a fact without arguments is written `()`"))
                    .into());
            }
            staged.push_row([]);
        }
        for (position, kind) in picks {
            let field = &fields[*position];
            let text = field.text(block.text);
            let bad = |problem: Diagnostic| block.place(field.range.clone(), problem);
            let number = match kind {
                ColumnKind::Text => None,
                ColumnKind::Term => {
                    staged.push(term_in_field(&text).map_err(bad)?.as_ref());
                    continue;
                }
                ColumnKind::Any => self.decimals.read(&text).map_err(bad)?,
                ColumnKind::Number => {
                    let number = self.decimals.read(&text).map_err(bad)?.or_else(|| loosely_spelled(&text));
                    Some(number.ok_or_else(|| bad(not_a_number(&text)))?)
                }
            };
            staged.push(number.map_or(ValueRef::Text(&text), ValueRef::Number));
        }
        Ok(())
    }
}
