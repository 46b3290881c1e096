//! Digests of a run's input files. They cover every byte, since a size and a date can stay as a file changes.

use std::fs::File;
use std::hash::Hasher;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use twox_hash::XxHash64;

use super::Key;
use crate::base::{Control, Error, Result};
use crate::cluster::Peers;
use crate::rows::Decoder;

/// The workers take turns with pieces of this size.
const PIECE_BYTES: u64 = 16 << 20;

/// With `are_local`, each process has files of its own.
pub fn digests(paths: &[PathBuf], are_local: bool, decoder: &Decoder, peers: &Peers) -> Result<Key> {
    let mut pieces = Vec::new();
    for (number, path) in paths.iter().enumerate() {
        let size = path.metadata().map_err(|cause| Error::unreadable(path, cause))?.len();
        pieces.extend((0..size).step_by(PIECE_BYTES as usize).map(|start| (number, start)));
    }
    if !are_local {
        pieces = pieces.into_iter().skip(peers.process).step_by(peers.count()).collect();
    }
    let shares = decoder.share_out(&pieces, pieces.len(), |own| {
        let mut sums = vec![0u64; paths.len()];
        for (number, start) in own {
            let path = &paths[*number];
            sums[*number] ^= digest(path, *start, &peers.control).map_err(|cause| Error::unreadable(path, cause))?;
        }
        Ok(sums)
    })?;
    let own = combined(shares.into_iter().collect::<Result<_>>()?);
    let named = |sums: Vec<u64>, place: String| {
        let term = |(path, sum): (&PathBuf, u64)| (format!("input {}{place}", path.display()), format!("{sum:016x}"));
        paths.iter().zip(sums).map(term).collect::<Key>()
    };
    Ok(if are_local {
        peers.all_gather(named(own, format!(" of process {}", peers.process))).concat()
    } else {
        // The loader reports it if the processes see different files.
        let own = named(combined(peers.all_gather(own)), String::new());
        peers.all_gather(own).swap_remove(0)
    })
}

fn combined(shares: Vec<Vec<u64>>) -> Vec<u64> {
    let add = |sums: Vec<u64>, more: Vec<u64>| sums.iter().zip(more).map(|(sum, more)| sum ^ more).collect();
    shares.into_iter().reduce(add).unwrap_or_default()
}

fn digest(path: &Path, start: u64, control: &Control) -> io::Result<u64> {
    control.check();
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(start))?;
    let mut piece = file.take(PIECE_BYTES);
    let mut hasher = XxHash64::with_seed(start);
    let mut buffer = vec![0; 1 << 17];
    loop {
        match piece.read(&mut buffer)? {
            0 => return Ok(hasher.finish()),
            length => hasher.write(&buffer[..length]),
        }
    }
}
