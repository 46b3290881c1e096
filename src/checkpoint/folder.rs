//! The files of a checkpoint. Each is written once, and is read only through a checksum.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash64;

const ROWS: &str = "rows";
const MANIFEST: &str = "manifest";
const DRAFT: &str = "draft";
/// A record starts with its length and its checksum.
const HEADER_BYTES: usize = 16;
/// The disk is set to work after each stretch of this size, so that little is left for the sync.
const STRETCH_BYTES: u64 = 8 << 20;

/// Names a save. A process that has been given up for lost may still write, so each attempt has a number of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SaveId {
    pub number: u64,
    pub attempt: u64,
}

/// Some records in the file of one worker.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Extent {
    pub save: SaveId,
    worker: usize,
    start: u64,
    end: u64,
}

pub struct Folder(pub PathBuf);

impl SaveId {
    fn file_name(self, writer: usize, extension: &str) -> String {
        format!("{:06}-{:016x}-{writer}.{extension}", self.number, self.attempt)
    }

    /// The save and the extension of a file that a checkpoint has written.
    fn of_file(path: &Path) -> Option<(Self, &str)> {
        let (stem, extension) = path.file_name()?.to_str()?.split_once('.')?;
        let [number, attempt, writer] = stem.split('-').collect::<Vec<&str>>()[..] else { return None };
        let save = Self { number: number.parse().ok()?, attempt: u64::from_str_radix(attempt, 16).ok()? };
        (writer.parse::<usize>().is_ok() && [ROWS, MANIFEST, DRAFT].contains(&extension)).then_some((save, extension))
    }
}

impl Extent {
    /// Ties a record to its place, so that one from elsewhere does not pass.
    fn seed(self, offset: u64) -> u64 {
        XxHash64::oneshot(offset, &encode(&(self.save, self.worker)))
    }
}

fn damaged(path: &Path, cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("{}: {cause}", path.display()))
}

impl Folder {
    pub fn within(directory: &Path) -> Self {
        Self(directory.join("tertium.checkpoint"))
    }

    fn paths(&self) -> Vec<PathBuf> {
        fs::read_dir(&self.0).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
    }

    /// Each manifest here. Every process writes its own copy.
    pub(super) fn manifests(&self) -> Vec<(SaveId, PathBuf)> {
        let save = |path: &Path| SaveId::of_file(path).filter(|(_, kind)| *kind == MANIFEST).map(|(save, _)| save);
        self.paths().into_iter().filter_map(|path| Some((save(&path)?, path))).collect()
    }

    pub(super) fn create(&self, save: SaveId, worker: usize) -> io::Result<Writer> {
        self.writer(save, worker, ROWS)
    }

    fn writer(&self, save: SaveId, worker: usize, extension: &str) -> io::Result<Writer> {
        fs::create_dir_all(&self.0)?;
        let file = File::create(self.0.join(save.file_name(worker, extension)))?;
        Ok(Writer { file: BufWriter::with_capacity(1 << 18, file), next: Extent { save, worker, start: 0, end: 0 } })
    }

    /// Makes the names of new files last.
    pub(super) fn sync(&self) -> io::Result<()> {
        File::open(&self.0)?.sync_all()
    }

    pub(super) fn write_manifest(&self, save: SaveId, process: usize, parts: &[Vec<u8>]) -> io::Result<()> {
        let mut writer = self.writer(save, process, DRAFT)?;
        // All copies are the same.
        writer.next.worker = 0;
        parts.iter().try_for_each(|part| writer.push(&[part]))?;
        writer.finish()?;
        fs::rename(self.0.join(save.file_name(process, DRAFT)), self.0.join(save.file_name(process, MANIFEST)))?;
        self.sync()
    }

    pub(super) fn read_manifest(save: SaveId, path: &Path) -> io::Result<Vec<Vec<u8>>> {
        let end = path.metadata().map_err(|cause| damaged(path, cause))?.len();
        let mut parts = Vec::new();
        read_records(path, Extent { save, worker: 0, start: 0, end }, |part| parts.push(part.to_vec()))?;
        Ok(parts)
    }

    pub(super) fn read(&self, extent: Extent, visit: impl FnMut(&[u8])) -> io::Result<()> {
        read_records(&self.0.join(extent.save.file_name(extent.worker, ROWS)), extent, visit)
    }

    /// Removes every manifest but those of `latest`, and the rows of saves that are not `needed`.
    pub(super) fn prune(&self, latest: Option<SaveId>, needed: impl Fn(SaveId) -> bool) {
        let is_kept = |(save, kind): (SaveId, &str)| Some(save) == latest || kind == ROWS && needed(save);
        let mut stale: Vec<PathBuf> =
            self.paths().into_iter().filter(|path| SaveId::of_file(path).is_some_and(|file| !is_kept(file))).collect();
        stale.sort_by_key(|path| path.extension() != Some(MANIFEST.as_ref()));
        for path in stale {
            // Another process may have been faster, and a file that stays only takes room.
            drop(fs::remove_file(path));
        }
    }

    /// Removes the checkpoint, and its folder unless something else is in it.
    pub fn remove(&self) {
        self.prune(None, |_| false);
        drop(fs::remove_dir(&self.0));
    }
}

fn read_records(path: &Path, extent: Extent, mut visit: impl FnMut(&[u8])) -> io::Result<()> {
    if extent.start == extent.end {
        return Ok(());
    }
    let file = File::open(path).map_err(|cause| damaged(path, cause))?;
    let read = |bytes: &mut [u8], at: u64| {
        file.read_exact_at(bytes, at).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => damaged(path, "it is cut short"),
            _ => damaged(path, cause),
        })
    };
    let mut bytes = Vec::new();
    let mut at = extent.start;
    while at < extent.end {
        let mut header = [[0; 8]; 2];
        read(header.as_flattened_mut(), at)?;
        let [length, checksum] = header.map(u64::from_le_bytes);
        if length > extent.end - at {
            return Err(damaged(path, "a length is wrong"));
        }
        bytes.resize(length as usize, 0);
        read(&mut bytes, at + HEADER_BYTES as u64)?;
        if XxHash64::oneshot(extent.seed(at), &bytes) != checksum {
            return Err(damaged(path, "a checksum is wrong"));
        }
        visit(&bytes);
        at += HEADER_BYTES as u64 + length;
    }
    Ok(())
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    bincode::deserialize(bytes).map_err(io::Error::other)
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::serialize(value).expect("plain data serialises")
}

/// Pages that are not yet on disk stay in the cache. It is only advice, so a failure does not matter.
fn start_writing_out(_file: &File, _from: u64) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(_file, _from, None, rustix::fs::Advice::DontNeed);
}

pub(super) struct Writer {
    file: BufWriter<File>,
    /// The records since the last cut.
    next: Extent,
}

impl Writer {
    /// Adds a record that is all of `pieces`.
    pub fn push(&mut self, pieces: &[&[u8]]) -> io::Result<()> {
        let bytes = pieces.concat();
        let checksum = XxHash64::oneshot(self.next.seed(self.next.end), &bytes);
        self.file.write_all([bytes.len() as u64, checksum].map(u64::to_le_bytes).as_flattened())?;
        let stretch = self.next.end / STRETCH_BYTES;
        self.next.end += (HEADER_BYTES + bytes.len()) as u64;
        if self.next.end / STRETCH_BYTES > stretch {
            start_writing_out(self.file.get_ref(), stretch * STRETCH_BYTES);
        }
        self.file.write_all(&bytes)
    }

    pub fn cut(&mut self) -> Extent {
        let extent = self.next;
        self.next.start = extent.end;
        extent
    }

    pub fn finish(self) -> io::Result<()> {
        self.file.into_inner()?.sync_all()
    }
}
