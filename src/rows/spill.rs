//! Files that hold spilled pages.
//!
//! They have no names, so the system removes them however the process ends. Pages are appended to
//! a segment, which is closed, and its space returned, when the last of them is dropped.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

const MIN_SEGMENT_BYTES: u64 = 32 << 20;
/// Segments grow with the data, so that about this many are open.
const OPEN_SEGMENTS: u64 = 64;

pub struct SpillFiles {
    pub directory: PathBuf,
    tail: Mutex<Tail>,
}

#[derive(Default)]
struct Tail {
    segment: Option<Arc<File>>,
    offset: u64,
    written: u64,
}

pub struct Spilled {
    segment: Arc<File>,
    offset: u64,
    length: usize,
}

impl SpillFiles {
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, tail: Mutex::default() }
    }

    pub fn written(&self) -> u64 {
        self.tail.lock().written
    }

    /// Writes `pieces` one after the other.
    pub fn write(&self, pieces: &[&[u8]]) -> io::Result<Spilled> {
        let length: usize = pieces.iter().map(|piece| piece.len()).sum();
        let mut tail = self.tail.lock();
        let segment = match &tail.segment {
            Some(segment) if tail.offset < MIN_SEGMENT_BYTES.max(tail.written / OPEN_SEGMENTS) => Arc::clone(segment),
            _ => {
                std::fs::create_dir_all(&self.directory)?;
                tail.offset = 0;
                Arc::clone(tail.segment.insert(Arc::new(tempfile::tempfile_in(&self.directory)?)))
            }
        };
        let offset = tail.offset;
        tail.offset += length as u64;
        tail.written += length as u64;
        drop(tail);
        let mut at = offset;
        for piece in pieces {
            segment.write_all_at(piece, at)?;
            at += piece.len() as u64;
        }
        Ok(Spilled { segment, offset, length })
    }
}

impl Spilled {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn read_at(&self, start: usize, bytes: &mut [u8]) -> io::Result<()> {
        self.segment.read_exact_at(bytes, self.offset + start as u64)
    }

    pub fn read(&self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.length];
        self.read_at(0, &mut bytes)?;
        Ok(bytes)
    }
}
