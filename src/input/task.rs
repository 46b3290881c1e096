//! Reading one file, or one process's share of it, on as many threads as come to help.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use encoding_rs::Encoding;
use parking_lot::Mutex;

use super::blocks::{Block, BlockParser, Blocks, count_lines, unreadable};
use super::compression::{Stream, peek};
use super::decode::{self, Opened, Seen};
use super::file::{DataFile, Format};
use super::formats::{self, Opening, ParquetFile, Whole};
use super::sink::Sink;
use crate::base::{Diagnostic, Error, MAX_FIELD_BYTES, Result};

/// Bytes that a format is first shown, to find its dialect.
const HEAD_BYTES: usize = 32 << 10;

#[derive(Clone, Copy)]
pub struct Settings {
    pub encoding: Option<&'static Encoding>,
    pub block_bytes: usize,
    pub threads: usize,
}

impl Settings {
    /// A small file gets small blocks. Its threads then end together, and take little fresh memory.
    fn for_file(self, file: &DataFile, shares: usize) -> Self {
        const BLOCKS_PER_THREAD: usize = 16;
        let even = file.size().map_or(usize::MAX, |size| size as usize / shares / self.threads / BLOCKS_PER_THREAD);
        Self { block_bytes: self.block_bytes.min(even.max(HEAD_BYTES)), ..self }
    }
}

pub struct Task<'a> {
    pub file: &'a DataFile,
    /// The file's number among those of the run, and of all processes.
    pub number: usize,
    /// This process's share, and how many there are.
    share: (usize, usize),
    settings: Settings,
    reader: OnceLock<Result<Reader>>,
    pub seen: Mutex<Seen>,
}

enum Reader {
    Nothing,
    Text(TextReader),
    /// With the next row group to take.
    Parquet(ParquetFile, AtomicUsize),
    Whole(Mutex<Option<(Whole, Stream)>>),
}

struct TextReader {
    parser: Box<dyn BlockParser>,
    blocks: Mutex<Blocks>,
    is_utf8: bool,
    /// For a later share: where the records start in the file, on which line, and where the share does.
    skipped: Option<(u64, usize, u64)>,
}

impl<'a> Task<'a> {
    pub fn new(file: &'a DataFile, number: usize, share: (usize, usize), settings: Settings) -> Self {
        let settings = settings.for_file(file, share.1);
        Self { file, number, share, settings, reader: OnceLock::new(), seen: Mutex::default() }
    }

    /// Reads the next piece. False if there is none left.
    pub fn advance(&self, sink: &mut Sink<'_>, buffer: &mut Vec<u8>) -> Result<bool> {
        sink.task = self.number;
        match self.reader.get_or_init(|| self.open(sink)).as_ref().map_err(Error::clone)? {
            Reader::Nothing => Ok(false),
            Reader::Text(reader) => self.read_block(reader, sink, buffer).inspect_err(|_| reader.blocks.lock().close()),
            Reader::Parquet(file, next) => file.read_row_group(next.fetch_add(self.share.1, Relaxed), sink),
            Reader::Whole(whole) => {
                let whole = whole.lock().take();
                whole.map_or(Ok(()), |(whole, stream)| whole.read(self.file, self.number, stream, sink)).map(|()| false)
            }
        }
    }

    /// Whatever is wrong with the file is reported when it is read.
    pub fn column_names(&self, mut sink: Sink<'_>) -> Option<Vec<String>> {
        self.open(&mut sink).ok().and(sink.names)
    }

    fn open(&self, sink: &mut Sink<'_>) -> Result<Reader> {
        let file = self.file;
        let name = file.name();
        if file.format == Format::Parquet {
            let parquet = ParquetFile::open(file, sink)?;
            return Ok(
                parquet.map_or(Reader::Nothing, |parquet| Reader::Parquet(parquet, AtomicUsize::new(self.share.0)))
            );
        }
        let unreadable = |cause: io::Error| unreadable(&name, &cause);
        let Opened { mut stream, offset, is_utf8 } = decode::open(file, self.settings.encoding).map_err(unreadable)?;
        let mut length = HEAD_BYTES;
        loop {
            let head;
            (head, stream) = peek(stream, length).map_err(unreadable)?;
            let is_whole = head.len() < length;
            let lines =
                if is_whole { head.len() } else { super::blocks::last_line_end(&head, 0..head.len()).unwrap_or(0) };
            let mut seen = Seen::default();
            let has_no_more = is_whole || length > MAX_FIELD_BYTES;
            let text = seen.decode(&head[..lines]);
            match formats::open(
                file,
                self.number,
                &Block { file: &name, text: &text, first_line: 1, is_last: is_whole },
                has_no_more,
                sink,
            )? {
                Opening::NeedsMore => length *= 4,
                Opening::Unwanted => return Ok(Reader::Nothing),
                Opening::Whole(_) if self.share.0 > 0 => return Ok(Reader::Nothing),
                Opening::Whole(whole) => return Ok(Reader::Whole(Mutex::new(Some((whole, stream))))),
                Opening::Blocks { parser, preamble } => {
                    let preamble = if seen.legacy { text[..preamble].chars().count() } else { preamble };
                    io::copy(&mut stream.by_ref().take(preamble as u64), &mut io::sink()).map_err(unreadable)?;
                    let start = offset.map(|offset| offset + preamble as u64);
                    let first_line = 1 + count_lines(&head[..preamble]);
                    let share = self.own_blocks(stream, start, first_line).map_err(unreadable)?;
                    let reader = |(blocks, skipped)| {
                        Reader::Text(TextReader { parser, blocks: Mutex::new(blocks), is_utf8, skipped })
                    };
                    return Ok(share.map_or(Reader::Nothing, reader));
                }
            }
        }
    }

    /// This process's share of the records from `start` on. It is cut at line ends, in the hope
    /// that they end records; the share before each cut finds out whether they do.
    #[expect(clippy::type_complexity, reason = "the parts of a `TextReader`")]
    fn own_blocks(
        &self,
        stream: Stream,
        start: Option<u64>,
        first_line: usize,
    ) -> io::Result<Option<(Blocks, Option<(u64, usize, u64)>)>> {
        let (share, shares) = (self.share.0 as u64, self.share.1 as u64);
        let Some(start) = start.filter(|_| shares > 1) else {
            return Ok((share == 0).then(|| (Blocks::new(stream, first_line, false), None)));
        };
        let mut file = File::open(&self.file.path)?;
        let size = file.metadata()?.len().max(start);
        let mut cut = |share: u64| -> io::Result<u64> {
            let guess = file.seek(SeekFrom::Start(start + (size - start) * share / shares))?;
            Ok(if share == 0 { start } else { guess + BufReader::new(&file).skip_until(b'\n')? as u64 })
        };
        let from = cut(share)?;
        let to = cut(share + 1)?;
        let blocks = Blocks::new(self.range(from, to)?, if share == 0 { first_line } else { 1 }, to < size);
        Ok(Some((blocks, (share > 0).then_some((start, first_line, from)))))
    }

    fn range(&self, from: u64, to: u64) -> io::Result<Stream> {
        let mut file = File::open(&self.file.path)?;
        file.seek(SeekFrom::Start(from))?;
        Ok(Box::new(file.take(to - from)))
    }

    fn read_block(&self, reader: &TextReader, sink: &mut Sink<'_>, buffer: &mut Vec<u8>) -> Result<bool> {
        let file = self.file.name();
        let mut blocks = reader.blocks.lock();
        let first_line =
            blocks.next(&file, &|bytes| reader.parser.boundary(bytes), self.settings.block_bytes, buffer)?;
        let is_last = blocks.is_at_end_of_file();
        drop(blocks);
        let Some(first_line) = first_line else { return Ok(false) };
        let mut seen = Seen::default();
        let text = seen.decode(buffer);
        self.seen.lock().merge(seen);
        if seen.legacy && (reader.is_utf8 || seen.utf8) {
            let valid = buffer.utf8_chunks().next().map_or(0, |chunk| chunk.valid().len());
            let problem = Diagnostic::error("this line is not UTF-8, unlike the rest of the file").hint(MIXED_HINT);
            return Err(problem.on_line(&file, first_line + count_lines(&buffer[..valid])).into());
        }
        reader.parser.parse(&Block { file: &file, text: &text, first_line, is_last }, sink).map(|()| true)
    }

    fn text_reader(&self) -> Option<&TextReader> {
        match self.reader.get() {
            Some(Ok(Reader::Text(reader))) => Some(reader),
            _ => None,
        }
    }

    /// Whether this share ended within a record, so that one process has to read the whole file.
    pub fn is_cut_badly(&self) -> bool {
        self.text_reader().is_some_and(|reader| reader.blocks.lock().is_cut_badly)
    }

    /// `error` with its true line, or `None` if it may be due only to where the share was cut.
    pub fn confirm(&self, error: Error) -> Option<Error> {
        let Some(TextReader { parser, skipped: Some((start, first_line, from)), .. }) = self.text_reader() else {
            return Some(error);
        };
        let mut before = Blocks::new(self.range(*start, *from).ok()?, *first_line, true);
        let mut buffer = Vec::new();
        while before.next("", &|bytes| parser.boundary(bytes), 1 << 20, &mut buffer).ok()?.is_some() {}
        (!before.is_cut_badly).then(|| error.moved_down(before.next_line - 1))
    }
}

pub const MIXED_HINT: &str = "save it in one encoding, or name the one to use with --encoding";
