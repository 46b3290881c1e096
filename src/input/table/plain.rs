//! Rows that need no second look, which nearly all are. The first that does goes to the full parser.

use super::integers::integer;
use super::record::{WHITE_SPACE, is_separator};
use crate::base::Number;
use crate::base::processor::{non_digits, positions_of};
use crate::base::value::ValueRef;
use crate::input::Quoting;
use crate::rows::Staged;
use crate::syntax::ast::ColumnKind;

/// The rows of a table whose fields are integers, or texts without padding or escapes.
pub struct PlainRows<'a> {
    pub separator: u8,
    pub quoting: Quoting,
    pub kinds: &'a [ColumnKind],
    /// The first name of the header.
    pub header: Option<&'a str>,
}

impl PlainRows<'_> {
    /// Reads from `at`, and returns where it stopped. It leaves the last row, and any that starts like the header.
    pub fn read(&self, text: &str, mut at: usize, staged: &mut Staged) -> usize {
        let text = text.trim_end_matches(['\r', '\n', '\t', ' ', ',', ';']);
        loop {
            let before = staged.cells.len();
            let Some(next) = self.row(text, at, staged) else {
                staged.truncate(before);
                return at;
            };
            at = next;
        }
    }

    /// Where the next row starts.
    #[inline(always)]
    fn row(&self, text: &str, mut at: usize, staged: &mut Staged) -> Option<usize> {
        let bytes = text.as_bytes();
        if let Some(name) = self.header {
            let row = bytes.get(at..)?;
            if row.starts_with(name.as_bytes()) || row.first() == Some(&b'"') && row[1..].starts_with(name.as_bytes()) {
                return None;
            }
        }
        for (column, kind) in self.kinds.iter().enumerate() {
            at = self.field(text, at, *kind, staged)?;
            at += match (column + 1 == self.kinds.len(), &bytes[at..]) {
                (true, [b'\n', ..]) => 1,
                (true, [b'\r', b'\n', ..]) => 2,
                (false, [mark, ..]) if is_separator(*mark, self.separator) => 1,
                _ => return None,
            };
        }
        Some(at)
    }

    /// Where the field at `at` ends.
    #[inline(always)]
    fn field(&self, text: &str, at: usize, kind: ColumnKind, staged: &mut Staged) -> Option<usize> {
        let bytes = text.as_bytes().get(at..)?;
        let first = *bytes.first()?;
        if starts_number(first) && matches!(kind, ColumnKind::Any | ColumnKind::Number) {
            let (integer, length) = leading_integer(bytes)?;
            staged.push(ValueRef::Number(Number::Integer(integer)));
            return Some(at + length);
        }
        if !matches!(kind, ColumnKind::Any | ColumnKind::Text) || self.separator == WHITE_SPACE {
            return None;
        }
        if first == b'"' && self.quoting == Quoting::Standard {
            let length = first_of([b'"', b'\n', b'\r'], &bytes[1..])?;
            let is_text = bytes[1 + length] == b'"' && (kind == ColumnKind::Text || !starts_number(bytes[1]));
            staged.push(ValueRef::Text(is_text.then(|| &text[at + 1..at + 1 + length])?));
            return Some(at + length + 2);
        }
        let length = first_of([self.separator, b'\n', b'\r'], bytes)?;
        let is_bare = first.is_ascii_graphic() && bytes[..length].last()?.is_ascii_graphic();
        staged.push(ValueRef::Text(is_bare.then(|| &text[at..at + length])?));
        Some(at + length)
    }
}

/// Most fields are too short to pay for a call.
#[inline(always)]
fn first_of(marks @ [first, second, third]: [u8; 3], bytes: &[u8]) -> Option<usize> {
    let blocks = bytes.first_chunk::<48>().map_or(&[][..], |window| window.as_chunks().0);
    match blocks.iter().rev().fold(0, |bits, block| bits << 16 | u64::from(positions_of(marks, *block))) {
        0 => memchr::memchr3(first, second, third, bytes),
        bits => Some(bits.trailing_zeros() as usize),
    }
}

#[inline(always)]
fn starts_number(byte: u8) -> bool {
    matches!(byte, b'-' | b'0'..=b'9')
}

/// The integer that `bytes` starts with, and its length.
#[inline(always)]
fn leading_integer(bytes: &[u8]) -> Option<(i64, usize)> {
    let is_negative = bytes[0] == b'-';
    let unsigned = &bytes[usize::from(is_negative)..];
    let digits = non_digits(unsigned.first_chunk()?).trailing_zeros() as usize;
    Some((integer(unsigned, digits, is_negative)?, usize::from(is_negative) + digits))
}
