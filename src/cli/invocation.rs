//! How this command was started, so that it can start itself again.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::OnceLock;

use crate::base::{Error, Result};

/// Set where the process is an interpreter: the script that runs the command, and then its arguments.
pub static SCRIPT: OnceLock<Vec<OsString>> = OnceLock::new();

pub fn own_path() -> Result<PathBuf> {
    let path = SCRIPT.get().map_or_else(std::env::current_exe, |words| std::path::absolute(&words[0]));
    path.map_err(|cause| Error::failed(format!("cannot find this program's own file: {cause}")))
}

/// Without the program's name.
pub fn own_arguments() -> Vec<OsString> {
    SCRIPT.get().map_or_else(|| std::env::args_os().skip(1).collect(), |words| words[1..].to_vec())
}
