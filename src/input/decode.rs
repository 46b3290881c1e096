//! A file's bytes as text, whatever their encoding.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};
use serde::{Deserialize, Serialize};

use super::compression::{Stream, decompressed, peek};
use super::file::DataFile;
use crate::base::text::marked_encoding;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A stream, and how its bytes relate to the file's.
pub struct Opened {
    pub stream: Stream,
    /// Where the stream starts in the file, if it is the file's own bytes.
    pub offset: Option<u64>,
    /// Whether the stream is known to be meant as UTF-8.
    pub is_utf8: bool,
}

pub fn open(file: &DataFile, encoding: Option<&'static Encoding>) -> io::Result<Opened> {
    let (stream, is_compressed) = decompressed(file)?;
    let (head, mut stream) = peek(stream, 1024)?;
    let foreign = [
        (&b"PK\x03\x04"[..], "a zip archive or an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "a workbook"),
        (b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
        (b"\x04\x22\x4d\x18", "compressed with LZ4"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"ARROW1\0\0", "an Arrow file"),
        (b"PAR1\x15", "Parquet"),
        (b"\xff\xfe\0\0", "UTF-32"),
        (b"\0\0\xfe\xff", "UTF-32"),
    ];
    if let Some((_, kind)) = foreign.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(io::Error::other(format!("it is {kind}; save it as CSV in UTF-8, or give it the right extension")));
    }
    let marked = Encoding::for_bom(&head).map(|(marked, _)| marked);
    match marked.or(encoding).or_else(|| marked_encoding(&head).filter(|_| !file.is_paired)) {
        Some(encoding) if encoding != UTF_8 => {
            let transcoder = Transcoder {
                source: BufReader::new(stream),
                decoder: encoding.new_decoder_with_bom_removal(),
                text: Cursor::default(),
                is_done: false,
            };
            Ok(Opened { stream: Box::new(transcoder), offset: None, is_utf8: true })
        }
        known => {
            let skipped = if head.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
            stream.read_exact(&mut [0; 3][..skipped])?;
            Ok(Opened { stream, offset: (!is_compressed).then_some(skipped as u64), is_utf8: known.is_some() })
        }
    }
}

/// Turns another encoding into UTF-8, and fails where a replacement character would be needed.
struct Transcoder {
    source: BufReader<Stream>,
    decoder: Decoder,
    text: Cursor<Vec<u8>>,
    is_done: bool,
}

impl Read for Transcoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.text.fill_buf()?.is_empty() && !self.is_done {
            let input = self.source.fill_buf()?;
            self.is_done = input.is_empty();
            let mut text = vec![0; 3 * input.len() + 16];
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, &mut text, self.is_done);
            if let DecoderResult::Malformed(..) = result {
                return Err(io::Error::other(format!(
                    "it is not valid {}; name its encoding with --encoding",
                    self.decoder.encoding().name()
                )));
            }
            self.source.consume(read);
            text.truncate(written);
            self.text = Cursor::new(text);
        }
        self.text.read(out)
    }
}

/// Which encodings the bytes beyond ASCII of a file have turned out to be in.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Seen {
    pub utf8: bool,
    pub legacy: bool,
}

impl Seen {
    /// `bytes` as UTF-8 if they are that, and else as Windows-1252.
    pub fn decode<'a>(&mut self, bytes: &'a [u8]) -> Cow<'a, str> {
        if let Ok(text) = str::from_utf8(bytes) {
            self.utf8 |= !text.is_ascii();
            return Cow::Borrowed(text);
        }
        self.legacy = true;
        self.utf8 |= bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        WINDOWS_1252.decode_without_bom_handling(bytes).0
    }

    pub fn merge(&mut self, other: Self) {
        self.utf8 |= other.utf8;
        self.legacy |= other.legacy;
    }
}
