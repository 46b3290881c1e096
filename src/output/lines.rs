//! Atoms as lines of text.

use std::io::{self, Write};

use parking_lot::Mutex;

use super::Format;
use crate::base::spelling::is_bare;
use crate::base::value::ValueRef;
use crate::base::{Error, Notation, Number, Result, Signature, Truth};
use crate::rows::ordered::Block;
use crate::rows::{Decoder, Ordered};

/// The blocks that a thread formats before they are written.
const BLOCKS_AT_ONCE: usize = 4;

#[derive(Clone, Copy)]
pub struct Style {
    pub format: Format,
    /// Whether to keep spreadsheets from taking texts for formulas.
    pub spreadsheet: bool,
    /// How [`Format::Lp`] writes names and values.
    pub notation: Notation,
}

/// What stands before and after an atom's values.
pub struct Frame {
    before: String,
    after: String,
}

impl Style {
    pub fn plain(format: Format) -> Self {
        Self { format, spreadsheet: false, notation: Notation::Native }
    }

    /// For a file that holds one predicate and one truth value.
    pub fn file_frame(self, signature: &Signature, truth: Truth) -> Frame {
        let (before, after) = match self.format {
            Format::Lp => return self.stream_frame(signature, None, truth),
            Format::Jsonl => ("[", "]\n"),
            _ if signature.arity == 0 => ("()", "\n"),
            _ => ("", "\n"),
        };
        Frame { before: before.to_owned(), after: after.to_owned() }
    }

    /// For a stream, where each line names its predicate and truth value, and the `earlier` one if it changed.
    fn stream_frame(self, signature: &Signature, earlier: Option<Truth>, truth: Truth) -> Frame {
        let mut name = Vec::new();
        match self.format {
            Format::Lp => name.extend(self.notation.name(&signature.name).bytes()),
            _ => self.push_value(ValueRef::Text(&signature.name), false, &mut name),
        }
        let name = String::from_utf8_lossy(&name);
        let (open, close) =
            if signature.arity == 0 && self.notation == Notation::Native { ("", "") } else { ("(", ")") };
        let (before, after) = match (self.format, earlier) {
            (Format::Lp, Some(earlier)) => (format!("{name}{open}"), format!("{close}: {earlier} -> {truth}\n")),
            (Format::Lp, None) if truth == Truth::Undefined => {
                (format!("{name}{open}"), format!("{close} :- undefined.\n"))
            }
            (Format::Lp, None) => (format!("{name}{open}"), format!("{close}.\n")),
            (Format::Jsonl, _) => {
                let value = earlier.map_or(format!("\"truth\":\"{truth}\""), |earlier| {
                    format!("\"from\":\"{earlier}\",\"to\":\"{truth}\"")
                });
                (format!("{{\"predicate\":{name},\"arguments\":["), format!("],{value}}}\n"))
            }
            _ => {
                let separator = char::from(self.separator());
                (
                    format!(
                        "{name}{separator}{truth}{}",
                        if signature.arity == 0 { String::new() } else { separator.into() }
                    ),
                    "\n".to_owned(),
                )
            }
        };
        Frame { before, after }
    }

    fn separator(self) -> u8 {
        if self.format == Format::Tsv { b'\t' } else { b',' }
    }

    /// With `quotes_texts`, a table's texts are quoted whether they need it or not.
    #[inline]
    pub fn push_line<'a>(
        self,
        frame: &Frame,
        values: impl Iterator<Item = ValueRef<'a>>,
        quotes_texts: bool,
        out: &mut Vec<u8>,
    ) {
        out.extend_from_slice(frame.before.as_bytes());
        for (position, value) in values.enumerate() {
            if position > 0 {
                out.push(self.separator());
            }
            self.push_value(value, quotes_texts, out);
        }
        out.extend_from_slice(frame.after.as_bytes());
    }

    #[inline]
    pub fn push_value(self, value: ValueRef<'_>, quotes_texts: bool, out: &mut Vec<u8>) {
        const IN_MEMORY: &str = "a vector takes any bytes";
        match (value, self.format) {
            (ValueRef::Number(Number::Integer(integer)), _) => {
                out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes())
            }
            (_, Format::Lp) if self.notation != Notation::Native => out.extend(self.notation.value(value).bytes()),
            (ValueRef::Text(text), Format::Lp) if is_bare(text) => out.extend_from_slice(text.as_bytes()),
            (ValueRef::Text(text), Format::Lp) if is_plain(text) => {
                out.push(b'"');
                out.extend_from_slice(text.as_bytes());
                out.push(b'"');
            }
            (ValueRef::Number(_), _) | (_, Format::Lp) => write!(out, "{value}").expect(IN_MEMORY),
            (ValueRef::Compound(_), _) => self.push_value(ValueRef::Text(&value.to_string()), quotes_texts, out),
            (ValueRef::Text(text), Format::Jsonl | Format::Parquet) => {
                serde_json::to_writer(out, text).expect(IN_MEMORY)
            }
            (ValueRef::Text(text), Format::Csv | Format::Tsv) => self.push_field(text, quotes_texts, out),
        }
    }

    fn push_field(self, text: &str, is_quoted: bool, out: &mut Vec<u8>) {
        let is_formula = self.spreadsheet && text.starts_with(['=', '+', '-', '@', '\t', '\r']);
        let is_quoted = is_quoted || is_formula || needs_quotes(text);
        if !is_quoted {
            return out.extend_from_slice(text.as_bytes());
        }
        out.push(b'"');
        out.extend(is_formula.then_some(b'\''));
        let start = out.len();
        out.resize(start + 2 * text.len(), 0);
        let (_, _, written) = csv_core::quote(text.as_bytes(), &mut out[start..], b'"', b'"', true);
        out.truncate(start + written);
        out.push(b'"');
    }
}

/// Whether `text` needs no escapes between quotes.
fn is_plain(text: &str) -> bool {
    let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') & (*byte != b'"') & (*byte != b'\\');
    let bytes = text.as_bytes();
    let Some(last) = bytes.last_chunk::<16>() else { return bytes.iter().all(is_plain) };
    // Blocks of a fixed length are tested all at once.
    let mut blocks = bytes.as_chunks().0.iter().chain([last]);
    blocks.all(|block| block.iter().fold(true, |all, byte| all & is_plain(byte)))
}

/// Whether a reader could take `text` for anything else: padding, a separator, a comment or a mark.
fn needs_quotes(text: &str) -> bool {
    text.is_empty()
        || text.bytes().any(|byte| matches!(byte, b'"' | b',' | b';' | b'|' | ..b' '))
        || text.starts_with(|first: char| first.is_whitespace() || matches!(first, '#' | '%' | '\u{feff}'))
        || text.ends_with(char::is_whitespace)
        || text == "()"
        || text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("sep="))
}

/// Prints `ordered`. `values` has, for each of its groups, any earlier truth value and the present one.
///
/// The inner error is that of `out`.
pub fn print(
    signature: &Signature,
    ordered: Ordered,
    values: &[(Option<Truth>, Truth)],
    style: Style,
    decoder: &Decoder,
    out: &mut dyn Write,
) -> Result<io::Result<()>> {
    if style.format == Format::Parquet {
        return Err(Error::usage("--format parquet needs -D"));
    }
    let frames: Vec<Frame> =
        values.iter().map(|(earlier, truth)| style.stream_frame(signature, *earlier, *truth)).collect();
    let mut blocks = ordered.peekable();
    // Fresh memory would cost page faults.
    let spares: Mutex<Vec<Vec<u8>>> = Mutex::default();
    while blocks.peek().is_some() {
        let wave: Vec<Block> = blocks.by_ref().take(BLOCKS_AT_ONCE * decoder.threads).collect();
        let texts = decoder.share_out(&wave, wave.len(), |own| {
            let mut text = spares.lock().pop().unwrap_or_default();
            text.clear();
            for block in own {
                block.for_each(|values, group| {
                    style.push_line(&frames[group], values[..signature.arity].iter().copied(), false, &mut text);
                });
            }
            text
        })?;
        decoder.store.control.check();
        if let Err(cause) = texts.iter().try_for_each(|text| out.write_all(text)) {
            return Ok(Err(cause));
        }
        spares.lock().extend(texts);
    }
    Ok(Ok(()))
}
