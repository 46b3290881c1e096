//! Cutting a stream into blocks of whole records, which threads then parse side by side.

use std::io::Read;

use super::compression::Stream;
use super::sink::Sink;
use crate::base::{Diagnostic, Error, MAX_FIELD_BYTES, Result};

/// A text format whose records can be parsed without those before them.
pub trait BlockParser: Send + Sync {
    /// The length of the whole records at the start of `bytes`, if there is one.
    fn boundary(&self, bytes: &[u8]) -> Option<usize> {
        last_line_end(bytes, 0..bytes.len())
    }

    fn parse(&self, block: &Block<'_>, sink: &mut Sink<'_>) -> Result<()>;
}

/// The position after the last line end within `range`.
pub fn last_line_end(bytes: &[u8], range: std::ops::Range<usize>) -> Option<usize> {
    // A return at the very end may be the first half of a line end.
    let before_end = range.start..range.end.min(bytes.len().saturating_sub(1)).max(range.start);
    memchr::memrchr(b'\n', &bytes[range.clone()])
        .or_else(|| memchr::memrchr(b'\r', &bytes[before_end]))
        .map(|at| range.start + at + 1)
}

pub struct Block<'a> {
    pub file: &'a str,
    pub text: &'a str,
    pub first_line: usize,
    /// Whether the file ends with it.
    pub is_last: bool,
}

/// Line ends of any kind.
pub fn count_lines(bytes: &[u8]) -> usize {
    let bare_returns = memchr::memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n')).count();
    memchr::memchr_iter(b'\n', bytes).count() + bare_returns
}

impl<'a> Block<'a> {
    /// Attaches `diagnostic` to the bytes `marked` of the text.
    pub fn place(&self, marked: std::ops::Range<usize>, diagnostic: Diagnostic) -> Diagnostic {
        let start = self.text[..marked.start].rfind(['\n', '\r']).map_or(0, |end| end + 1);
        let line = self.text[start..].split(['\n', '\r']).next().unwrap_or_default();
        let number = self.first_line + count_lines(&self.text.as_bytes()[..start]);
        diagnostic.showing(self.file, number, line, marked.start - start..marked.end - start)
    }

    /// An error at `part`, which is a slice of the text.
    pub fn error(&self, part: &str, diagnostic: Diagnostic) -> Error {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        self.place(start..start + part.len(), diagnostic).into()
    }

    /// The lines that are not blank, without their outer spaces.
    pub fn lines(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.text.split(['\n', '\r']).map(str::trim_ascii).filter(|line| !line.is_empty())
    }
}

/// Finds the length of the whole records at the start of some bytes, if there is one.
type Boundary<'a> = &'a dyn Fn(&[u8]) -> Option<usize>;

pub struct Blocks {
    /// `None` once it has ended.
    stream: Option<Stream>,
    /// The start of a record that the last block left behind.
    carry: Vec<u8>,
    pub next_line: usize,
    /// Whether the stream stops at a line end in the middle of the file.
    is_cut: bool,
    /// Whether that line end turned out to be within a record.
    pub is_cut_badly: bool,
}

impl Blocks {
    pub fn new(stream: Stream, first_line: usize, is_cut: bool) -> Self {
        Self { stream: Some(stream), carry: Vec::new(), next_line: first_line, is_cut, is_cut_badly: false }
    }

    pub fn is_at_end_of_file(&self) -> bool {
        self.stream.is_none() && !self.is_cut
    }

    pub fn close(&mut self) {
        self.stream = None;
        self.carry = Vec::new();
    }

    /// Fills `bytes` with about `size` bytes of whole records, and returns the line that they start on.
    pub fn next(
        &mut self,
        file: &str,
        boundary: Boundary<'_>,
        size: usize,
        bytes: &mut Vec<u8>,
    ) -> Result<Option<usize>> {
        // After an error the stream is in the middle of a record, and no other thread may go on from there.
        self.fill(file, boundary, size, bytes).inspect_err(|_| self.close())
    }

    fn fill(&mut self, file: &str, boundary: Boundary<'_>, size: usize, bytes: &mut Vec<u8>) -> Result<Option<usize>> {
        bytes.clear();
        bytes.append(&mut self.carry);
        while let Some(stream) = &mut self.stream {
            // Reading further could find the end of a record that is too long.
            let wanted = size.max(bytes.len()).min((MAX_FIELD_BYTES + 2).saturating_sub(bytes.len())).max(1);
            bytes.reserve(wanted);
            let read = stream.take(wanted as u64).read_to_end(bytes).map_err(|cause| unreadable(file, &cause))?;
            if read < wanted {
                self.stream = None;
                self.is_cut_badly = self.is_cut && !bytes.is_empty() && boundary(bytes) != Some(bytes.len());
            } else if let Some(end) = boundary(bytes) {
                self.carry.extend_from_slice(&bytes[end..]);
                bytes.truncate(end);
                if stream.take(1).read_to_end(&mut self.carry).map_err(|cause| unreadable(file, &cause))? == 0
                    && self.carry.is_empty()
                {
                    self.stream = None;
                }
                break;
            } else if bytes.len() > MAX_FIELD_BYTES + 1 {
                let problem = Diagnostic::error("this row or statement is longer than the limit of 16 MiB");
                return Err(problem
                    .hint("is a quote never closed, or is this not a text file?")
                    .on_line(file, self.next_line)
                    .into());
            }
        }
        let first_line = self.next_line;
        self.next_line += count_lines(bytes);
        Ok((!bytes.is_empty() && !self.is_cut_badly).then_some(first_line))
    }
}

pub fn unreadable(file: &str, cause: &std::io::Error) -> Error {
    let is_cut_short = cause.kind() == std::io::ErrorKind::UnexpectedEof;
    Error::input(format!("cannot read {file}: {}{cause}", if is_cut_short { "it is truncated: " } else { "" }))
}
