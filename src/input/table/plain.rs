//! Rows that need no second look, which nearly all are. The first that does goes to the full parser.

use super::record::WHITE_SPACE;
use crate::base::Number;
use crate::base::value::ValueRef;
use crate::rows::{Cell, Staged, cell};
use crate::syntax::ast::ColumnKind;

const ONES: u64 = 0x0101_0101_0101_0101;

/// Reads rows from `at` whose fields are integers or texts without padding, and returns where it stopped.
///
/// It leaves the last row, and any that starts with the first name of the `header`.
pub fn plain_rows(
    text: &str,
    mut at: usize,
    separator: u8,
    kinds: &[ColumnKind],
    header: Option<&str>,
    staged: &mut Staged,
) -> usize {
    let end = text.trim_end_matches(['\r', '\n', '\t', ' ', ',', ';']).len();
    let mut values = Vec::with_capacity(kinds.len());
    loop {
        let mut next = at;
        values.clear();
        for (column, kind) in kinds.iter().enumerate() {
            let Some((value, length)) = plain_field(&text[next.min(end)..end], separator, *kind) else { return at };
            next += length;
            next += match (column + 1 == kinds.len(), &text.as_bytes()[next..end]) {
                (true, [b'\n', ..]) => 1,
                (true, [b'\r', b'\n', ..]) => 2,
                (false, [mark, ..]) if *mark == separator => 1,
                _ => return at,
            };
            values.push(value);
        }
        if header.is_some_and(|name| text[at..].starts_with(name)) {
            return at;
        }
        for value in &values {
            staged.push(*value);
        }
        at = next;
    }
}

/// The field that `text` starts with, and its length.
#[inline(always)]
fn plain_field(text: &str, separator: u8, kind: ColumnKind) -> Option<(ValueRef<'_>, usize)> {
    let bytes = text.as_bytes();
    let is_numeric = matches!(bytes.first()?, b'-' | b'0'..=b'9');
    if is_numeric && matches!(kind, ColumnKind::Any | ColumnKind::Number) {
        let (integer, length) = long_integer(bytes.first_chunk()?)?;
        return Some((ValueRef::Number(Number::Integer(integer)), length));
    }
    let length = memchr::memchr3(separator, b'\n', b'\r', bytes)?;
    let is_bare = bytes[0].is_ascii_graphic() && bytes[0] != b'"' && bytes[..length].last()?.is_ascii_graphic();
    let is_text = matches!(kind, ColumnKind::Any | ColumnKind::Text) && separator != WHITE_SPACE;
    (is_bare && is_text).then(|| (ValueRef::Text(&text[..length]), length))
}

/// The 64-bit integer that `window` starts with, and its length.
#[inline(always)]
fn long_integer(window: &[u8; 32]) -> Option<(i64, usize)> {
    const POWERS: [u64; 9] = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
    let sign = usize::from(window[0] == b'-');
    let mut magnitude: u64 = 0;
    let mut length = 0;
    while let Some((value, digits)) = eight_digits(window[sign + length..].first_chunk()?) {
        magnitude = magnitude.checked_mul(POWERS[digits])?.checked_add(value)?;
        length += digits;
        if digits < 8 {
            break;
        }
    }
    let integer = i64::try_from(magnitude).ok().filter(|_| length == 1 || length > 1 && window[sign] != b'0')?;
    Some((if sign == 1 { -integer } else { integer }, sign + length))
}

/// The value and the number of the digits that `bytes` starts with.
#[inline(always)]
fn eight_digits(bytes: &[u8; 8]) -> Option<(u64, usize)> {
    // A byte is a digit if, less '0', it stays below 16 when 6 is added.
    let word = u64::from_le_bytes(*bytes) ^ (ONES * 0x30);
    let digits = (((word | word.wrapping_add(ONES * 6)) & (ONES * 0xf0)).trailing_zeros() / 8) as usize;
    let word = word.checked_shl(64 - 8 * digits as u32)?;
    let word = (word.wrapping_mul(10) + (word >> 8)) & 0x00ff_00ff_00ff_00ff;
    let word = (word.wrapping_mul(100) + (word >> 16)) & 0x0000_ffff_0000_ffff;
    Some(((word.wrapping_mul(10_000) + (word >> 32)) & 0xffff_ffff, digits))
}

/// Reads rows from `at` for as long as they are small plain integers, and returns where it stopped.
pub fn integer_rows(bytes: &[u8], mut at: usize, separator: u8, width: usize, cells: &mut Vec<Cell>) -> usize {
    let alternative = if separator == WHITE_SPACE { b'\t' } else { separator };
    loop {
        let start = at;
        let before = cells.len();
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
    let sign = usize::from(window[0] == b'-');
    let (value, mut digits) = eight_digits(window[sign..].first_chunk()?)?;
    if digits > 1 && window[sign] == b'0' {
        return None;
    }
    let mut value = value as i64;
    while (8..11).contains(&digits) && window[sign + digits].is_ascii_digit() {
        value = 10 * value + i64::from(window[sign + digits] - b'0');
        digits += 1;
    }
    let end = sign + digits;
    Some((cell::from_integer(if sign == 1 { -value } else { value })?, end, [window[end], window[end + 1]]))
}
