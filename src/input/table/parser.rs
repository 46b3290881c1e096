//! Parsing a table's rows, once its dialect is known.

use super::decimal::Decimals;
use super::doubts::Doubts;
use super::record::{self, Field, WHITE_SPACE, filled, read_record, separator_name};
use crate::base::diagnostic::counted;
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Result};
use crate::input::Quoting;
use crate::input::blocks::{Block, BlockParser};
use crate::input::formats::columns::{Columns, loosely_spelled, not_a_number, term_in_field};
use crate::input::sink::Sink;
use crate::rows::{Cell, Staged, cell};
use crate::syntax::ast::ColumnKind;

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
        let (text, mut at, mut staged, mut fields) = (block.text, 0, Staged::default(), Vec::new());
        let picks = self.columns.as_ref().map_or(&[][..], |columns| &columns.picks);
        let is_whole_row =
            |(own, (position, kind)): (usize, &(usize, ColumnKind))| own == *position && *kind != ColumnKind::Text;
        let takes_integers = picks.len() == self.width && self.width > 0 && picks.iter().enumerate().all(is_whole_row);
        staged.cells.reserve(text.len() / 6);
        while at < text.len() {
            if takes_integers {
                at = integer_rows(text.as_bytes(), at, self.separator, self.width, &mut staged.cells);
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
        let (first, separator) = (fields[0].text(text), separator_name(self.separator));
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
            let (text, bad) = (field.text(block.text), |problem: Diagnostic| block.place(field.range.clone(), problem));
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

/// Reads rows from `at` for as long as they are small plain integers, and returns where it stopped.
fn integer_rows(bytes: &[u8], mut at: usize, separator: u8, width: usize, cells: &mut Vec<Cell>) -> usize {
    let alternative = if separator == WHITE_SPACE { b'\t' } else { separator };
    loop {
        let (start, before) = (at, cells.len());
        for remaining in (0..width).rev() {
            let field = bytes[at..].first_chunk().and_then(leading_integer).and_then(|(cell, length, window)| {
                let consumed = match (remaining, window[0]) {
                    (0, b'\n') => 1,
                    (0, b'\r') if window[1] == b'\n' => 2,
                    (1.., next) if next == separator || next == alternative => 1,
                    _ => return None,
                };
                Some((cell, length + consumed))
            });
            let Some((cell, length)) = field else {
                cells.truncate(before);
                return start;
            };
            cells.push(cell);
            at += length;
        }
    }
}

/// The cell of the integer that `window` starts with, its length, and the two bytes after it.
#[inline(always)]
fn leading_integer(window: &[u8; 16]) -> Option<(Cell, usize, [u8; 2])> {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let sign = usize::from(window[0] == b'-');
    // Eight digits at a time: a byte is a digit if, less '0', it stays below 16 when 6 is added.
    let word = u64::from_le_bytes(*window[sign..].first_chunk()?) ^ (ONES * 0x30);
    let mut digits = (((word | word.wrapping_add(ONES * 6)) & (ONES * 0xf0)).trailing_zeros() / 8) as usize;
    if digits == 0 || digits > 1 && window[sign] == b'0' {
        return None;
    }
    let word = word << (64 - 8 * digits);
    let word = (word.wrapping_mul(10) + (word >> 8)) & 0x00ff_00ff_00ff_00ff;
    let word = (word.wrapping_mul(100) + (word >> 16)) & 0x0000_ffff_0000_ffff;
    let mut value = ((word.wrapping_mul(10_000) + (word >> 32)) & 0xffff_ffff) as i64;
    while (8..11).contains(&digits) && window[sign + digits].is_ascii_digit() {
        value = 10 * value + i64::from(window[sign + digits] - b'0');
        digits += 1;
    }
    let end = sign + digits;
    Some((cell::from_integer(if sign == 1 { -value } else { value })?, end, [window[end], window[end + 1]]))
}
