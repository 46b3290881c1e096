//! Keeps two runs from publishing into one directory at once.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::base::{Error, Result};
use crate::cluster::Peers;

/// Publishing is a few renames, so only a run that has been stopped holds the lock this long.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub struct DirectoryLock {
    path: PathBuf,
    _file: File,
}

impl DirectoryLock {
    /// Returns once the run holds all its directories. One process `leads` for each of them.
    pub fn acquire(directory: &Path, leads: bool, peers: &Peers) -> Result<Option<Self>> {
        let start = Instant::now();
        loop {
            let attempt = if leads { Self::attempt(directory) } else { Ok(None) };
            let lock = attempt.map_err(|cause| Error::unwritable(directory, cause))?;
            if !peers.all_gather(leads && lock.is_none()).contains(&true) {
                return Ok(lock);
            }
            // Two runs that each kept a directory would wait for each other.
            drop(lock);
            if start.elapsed() > LONGEST_WAIT {
                return Err(Error::unwritable(directory, "another run is publishing its results there"));
            }
            peers.control.check();
            std::thread::sleep(Duration::from_millis(fastrand::u64(1..20)));
        }
    }

    fn attempt(directory: &Path) -> io::Result<Option<Self>> {
        // Network file systems lock only what is open for writing, which a directory cannot be.
        let path = directory.join(".tertium-lock");
        let file = File::options().create(true).append(true).open(&path)?;
        // Any other failure means that the file system has no locks.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return Ok(None);
        }
        // The last holder may have removed the file since it was opened.
        let opened = file.metadata()?.ino();
        let is_current = fs::metadata(&path).is_ok_and(|named| named.ino() == opened);
        Ok(is_current.then(|| Self { path, _file: file }))
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        // A file that stays behind holds up nobody.
        drop(fs::remove_file(&self.path));
    }
}
