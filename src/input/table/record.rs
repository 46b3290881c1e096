//! Splitting text into records and fields.
//!
//! The `csv` crate does not say whether a field was quoted, which decides here whether its spaces
//! count and whether a row is empty, and it accepts broken quoting silently.

use std::borrow::Cow;
use std::ops::Range;

use crate::base::Diagnostic;
use crate::input::Quoting;
use crate::input::blocks::last_line_end;

/// As a separator, any run of spaces and tabs.
pub const WHITE_SPACE: u8 = b' ';

#[derive(Clone, Debug)]
pub struct Field {
    /// Without quotes or outer spaces.
    pub range: Range<usize>,
    pub is_quoted: bool,
    has_escapes: bool,
    /// Whether it is a value even if it is empty.
    is_explicit: bool,
}

impl Field {
    pub fn text<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let raw = &text[self.range.clone()];
        if self.has_escapes { raw.replace("\"\"", "\"").into() } else { raw.into() }
    }

    pub fn is_empty(&self) -> bool {
        self.range.is_empty() && !self.is_explicit
    }
}

/// The number of fields without the empty ones at the end.
pub fn filled(fields: &[Field]) -> usize {
    fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
}

const QUOTE_HINT: &str = "write a quote within a quoted field twice, or pass --quoting none";

/// What is wrong with a record's quotes, and where.
pub type BadQuote = (Range<usize>, Diagnostic);

fn is_padding(byte: u8, separator: u8) -> bool {
    byte == b' ' || byte == b'\t' && separator != b'\t'
}

#[inline(always)]
pub fn is_separator(byte: u8, separator: u8) -> bool {
    byte == separator || separator == WHITE_SPACE && byte == b'\t'
}

/// The position of the quote that closes the one at `open`, and whether any are doubled in between.
fn closing_quote(bytes: &[u8], open: usize) -> Option<(usize, bool)> {
    let mut at = open + 1;
    let mut has_escapes = false;
    loop {
        at += memchr::memchr(b'"', &bytes[at..])?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some((at, has_escapes));
        }
        at += 2;
        has_escapes = true;
    }
}

/// Reads the record at `at` into `fields`, and returns where the next one starts.
pub fn read_record(
    text: &str,
    at: usize,
    separator: u8,
    quoting: Quoting,
    fields: &mut Vec<Field>,
) -> Result<usize, BadQuote> {
    fields.clear();
    let end = match quoting {
        Quoting::Standard => read_with_quotes(text, at, separator, fields)?,
        Quoting::None => read_literally(text.as_bytes(), at, separator, fields),
    };
    if separator == WHITE_SPACE {
        fields.truncate(filled(fields));
    }
    Ok(end)
}

fn read_literally(bytes: &[u8], mut at: usize, separator: u8, fields: &mut Vec<Field>) -> usize {
    let end = memchr::memchr2(b'\n', b'\r', &bytes[at..]).map_or(bytes.len(), |length| at + length);
    let is_blank = at == end;
    for field in bytes[at..end].split(|byte| is_separator(*byte, separator)) {
        if !field.is_empty() || !is_blank && separator != WHITE_SPACE {
            fields.push(Field { range: at..at + field.len(), is_quoted: false, has_escapes: false, is_explicit: true });
        }
        at += field.len() + 1;
    }
    if bytes[end..].starts_with(b"\r\n") { end + 2 } else { bytes.len().min(end + 1) }
}

fn read_with_quotes(text: &str, mut at: usize, separator: u8, fields: &mut Vec<Field>) -> Result<usize, BadQuote> {
    let bytes = text.as_bytes();
    let skip_padding =
        |from: usize| from + bytes[from..].iter().take_while(|byte| is_padding(**byte, separator)).count();
    let ends_field = |byte: &u8| is_separator(*byte, separator) || matches!(byte, b'\n' | b'\r');
    loop {
        let start = skip_padding(at);
        let mut end = start;
        let mut quoted = None;
        if bytes.get(start) == Some(&b'"') {
            let unclosed = || (start..start + 1, Diagnostic::error("this quote is never closed").hint(QUOTE_HINT));
            let (close, has_escapes) = closing_quote(bytes, start).ok_or_else(unclosed)?;
            end = if separator == WHITE_SPACE { close + 1 } else { skip_padding(close + 1) };
            if bytes.get(end).is_none_or(ends_field) {
                quoted = Some(Field { range: start + 1..close, is_quoted: true, has_escapes, is_explicit: true });
            } else if separator != b'\t' || bytes[start..close].iter().any(ends_field) {
                // Only with tabs, where quotes are optional, may a field merely start with one.
                let problem = Diagnostic::error("this quoted field goes on after its closing quote");
                return Err((start..close + 1, problem.hint(QUOTE_HINT)));
            }
        }
        fields.push(quoted.unwrap_or_else(|| {
            end += bytes[end..].iter().position(ends_field).unwrap_or(bytes.len() - end);
            // Spreadsheets pad with no-break spaces too.
            let is_space = |character: char| matches!(character, ' ' | '\t' | '\u{a0}');
            let trimmed = text[start..end].trim_start_matches(is_space);
            let from = end - trimmed.len();
            Field {
                range: from..from + trimmed.trim_end_matches(is_space).len(),
                is_quoted: false,
                has_escapes: false,
                is_explicit: false,
            }
        }));
        match bytes.get(end) {
            None => return Ok(end),
            Some(b'\r') if bytes.get(end + 1) == Some(&b'\n') => return Ok(end + 2),
            Some(b'\n' | b'\r') => return Ok(end + 1),
            Some(_) => at = end + 1,
        }
    }
}

/// The length of the whole records at the start of `bytes`, if there is one.
pub fn boundary(bytes: &[u8], separator: u8, quoting: Quoting) -> Option<usize> {
    if quoting == Quoting::None {
        return last_line_end(bytes, 0..bytes.len());
    }
    let mut outside = 0;
    let mut last = None;
    while let Some(quote) = memchr::memchr(b'"', &bytes[outside..]).map(|offset| outside + offset) {
        last = last_line_end(bytes, outside..quote).or(last);
        let before =
            bytes[..quote].iter().rev().find(|byte| separator == WHITE_SPACE || !is_padding(**byte, separator));
        let opens = before.is_none_or(|byte| is_separator(*byte, separator) || matches!(byte, b'\n' | b'\r'));
        match opens.then(|| closing_quote(bytes, quote)) {
            None => outside = quote + 1,
            Some(Some((close, _))) => outside = close + 1,
            Some(None) => return last,
        }
    }
    last_line_end(bytes, outside..bytes.len()).or(last)
}

pub fn separator_name(separator: u8) -> String {
    match separator {
        b'\t' => "tabs".to_owned(),
        WHITE_SPACE => "white space".to_owned(),
        _ => format!("`{}`", char::from(separator)),
    }
}
