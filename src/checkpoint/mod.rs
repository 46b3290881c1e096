//! Saving a run's progress, and taking it up again. It knows tables and the dictionary, but no rules.
//!
//! A save adds a file for each worker, with what no earlier save has, and then a manifest that names
//! all that is needed. Older files go only once every process has the new manifest.

mod folder;
mod inputs;
mod manifest;
mod restore;
mod resume;
mod saver;

use std::path::PathBuf;
use std::time::Duration;

pub use folder::Folder;
pub use manifest::{Key, Start};
pub use resume::Checkpoints;
pub use saver::Saver;

/// What a user asks for.
pub struct Settings {
    pub directory: PathBuf,
    pub interval: Duration,
    /// The program and the options, on which the model depends.
    pub key: Key,
}
