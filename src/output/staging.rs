//! Files appear under their names only once the whole run has succeeded.
//!
//! Until then they lie in a hidden directory beside their places, so publishing is a rename.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::ResultNames;
use super::lock::DirectoryLock;
use crate::base::{Error, Result, Set};
use crate::cluster::Peers;

const PREFIX: &str = ".tertium-staging-";

pub struct Staging {
    directory: PathBuf,
    name: String,
    /// Held while the process lives, which tells later runs that this is not debris.
    _lock: File,
}

impl Staging {
    pub fn new(directory: &Path) -> Result<Self> {
        let name = format!("{PREFIX}{:016x}", fastrand::u64(..));
        let create = || -> io::Result<File> {
            fs::create_dir_all(directory)?;
            remove_debris(directory)?;
            fs::create_dir(directory.join(&name))?;
            let lock = File::open(directory.join(&name))?;
            // Some file systems have no locks. Their debris then stays.
            drop(lock.try_lock());
            Ok(lock)
        };
        let lock = create().map_err(|cause| Error::unwritable(directory, cause))?;
        Ok(Self { directory: directory.to_owned(), name, _lock: lock })
    }

    pub fn path(&self) -> PathBuf {
        self.directory.join(&self.name)
    }

    pub fn destination(&self, file: &str) -> PathBuf {
        self.directory.join(file)
    }

    /// Once every process has staged its `files`, moves them into place, and removes the earlier
    /// results among `names` that nobody replaces.
    pub fn publish(&self, files: Vec<String>, names: &ResultNames, peers: &Peers) -> Result<()> {
        if let Some(blocked) = files.iter().map(|file| self.destination(file)).find(|path| path.is_dir()) {
            return Err(Error::unwritable(&blocked, "a directory is in the way"));
        }
        let mut sharing = peers.all_gather((self.name.clone(), files.clone()));
        // Processes share this directory exactly if their staging directories show in it.
        sharing.retain(|(staging, _)| self.directory.join(staging).exists());
        let leads = sharing.first().is_some_and(|(staging, _)| *staging == self.name);
        let _lock = DirectoryLock::acquire(&self.directory, leads, peers)?;

        let replaced: Set<&String> = sharing.iter().flat_map(|(_, files)| files).collect();
        let mut stale = self.listing().map_err(|cause| Error::unwritable(&self.directory, cause))?;
        stale.retain(|name| names.contains(name) && !replaced.contains(name));
        if peers.count() == 1 {
            peers.control.settle();
        }
        peers.control.shielded(|| self.replace(&files, &stale))?;
        // The lock is held until all have renamed their parts.
        peers.finish();
        Ok(())
    }

    fn listing(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.directory)? {
            names.extend(entry?.file_name().into_string());
        }
        Ok(names)
    }

    fn replace(&self, files: &[String], stale: &[String]) -> Result<()> {
        for file in files {
            let destination = self.destination(file);
            let moved = destination
                .parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| fs::rename(self.path().join(file), &destination));
            moved.map_err(|cause| Error::unwritable(&destination, cause))?;
        }
        for path in stale.iter().map(|file| self.destination(file)) {
            match fs::remove_file(&path) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(Error::unwritable(&path, cause)),
                _ => {}
            }
        }
        Ok(())
    }
}

/// Removes the staging directories of runs that were killed.
fn remove_debris(directory: &Path) -> io::Result<()> {
    for entry in
        fs::read_dir(directory)?.flatten().filter(|entry| entry.file_name().to_string_lossy().starts_with(PREFIX))
    {
        // A directory is locked just after it is made, and a lock may not show from another host.
        let age =
            entry.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|modified| modified.elapsed().ok());
        if age.is_some_and(|age| age > Duration::from_secs(600))
            && File::open(entry.path()).is_ok_and(|opened| opened.try_lock().is_ok())
        {
            drop(fs::remove_dir_all(entry.path()));
        }
    }
    Ok(())
}
