//! A file's content, however it is compressed.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::bufread::GzDecoder;

use super::file::{COMPRESSIONS, DataFile};
use crate::rows::{Holder, Reservation, Store};

pub type Stream = Box<dyn Read + Send>;

/// Reads up to `length` bytes, and returns them with a stream that still has them.
pub fn peek(mut stream: Stream, length: usize) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(length as u64).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// The file's content, and whether it had to be decompressed.
pub fn decompressed(file: &DataFile) -> io::Result<(Stream, bool)> {
    let (head, stream) =
        peek(if file.is_stdin() { Box::new(io::stdin()) } else { Box::new(File::open(&file.path)?) }, 10)?;
    let extension = file.path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let compression = match head[..] {
        [0x1f, 0x8b, ..] => "gz",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "zst",
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, 0x26, ..] | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => "bz2",
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => "xz",
        [] if COMPRESSIONS.contains(&extension.as_str()) => {
            return Err(io::Error::other("the compressed file is empty"));
        }
        _ => &extension,
    };
    let content: Stream = match compression {
        "gz" => Box::new(GzipMembers(Some(GzDecoder::new(BufReader::with_capacity(1 << 15, stream))))),
        "zst" => Box::new(Zstd::new(stream, &head)?),
        "bz2" => Box::new(bzip2::read::MultiBzDecoder::new(stream)),
        "xz" => Box::new(lzma_rust2::XzReader::new(BufReader::new(stream), true)),
        _ => return Ok((stream, false)),
    };
    Ok((content, true))
}

/// One member after the other. Like `gzip`, it passes over the zeros that fill up a tape's block.
struct GzipMembers(Option<GzDecoder<BufReader<Stream>>>);

impl Read for GzipMembers {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(mut member) = self.0.take() {
            let read = member.read(out);
            if !matches!(read, Ok(0)) || out.is_empty() {
                self.0 = Some(member);
                return read;
            }
            let mut rest = member.into_inner();
            while rest.fill_buf()?.first() == Some(&0) {
                rest.consume(1);
            }
            self.0 = (!rest.fill_buf()?.is_empty()).then(|| GzDecoder::new(rest));
        }
        Ok(0)
    }
}

/// A file from `zstd --long` refers back up to 2 GiB. That memory is taken only as content comes.
struct Zstd {
    decoder: zstd::Decoder<'static, BufReader<Stream>>,
    window: usize,
    produced: usize,
    memory: Reservation,
}

impl Zstd {
    const MAX_WINDOW_LOG: u32 = 31;

    fn new(stream: Stream, head: &[u8]) -> io::Result<Self> {
        const SINGLE_SEGMENT: u8 = 0x20;
        let window_log = match head {
            [0x28, _, _, _, flags, ..] if flags & SINGLE_SEGMENT != 0 => Self::MAX_WINDOW_LOG,
            [0x28, _, _, _, _, window, ..] => Self::MAX_WINDOW_LOG.min(10 + u32::from(window >> 3)),
            _ => 0,
        };
        let mut decoder = zstd::Decoder::new(stream)?;
        decoder.window_log_max(Self::MAX_WINDOW_LOG)?;
        let memory = Store::with_current(|store| store.reserve(Holder::Window, 0));
        Ok(Self { decoder, window: 1 << window_log, produced: 0, memory })
    }
}

impl Read for Zstd {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.decoder.read(out)?;
        self.produced += read;
        self.memory.resize(self.produced.min(self.window));
        Ok(read)
    }
}
