//! `tertium node`, which `launch` starts on each host through ssh.
//!
//! Its orders come on standard input, so no shell sees the arguments or the secret. It starts the
//! run as a child, and ends that, even if it is stopped, as soon as the launcher's pipe closes.

use std::ffi::OsString;
use std::io::{self, Read};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use serde::{Deserialize, Serialize};

use super::Console;
use super::children::{BRIEFED, Briefing, read_line, reap, send_line};
use super::console::print;
use super::invocation::own_path;
use crate::base::{Error, Result};

/// Stands before and after the run's output, since a shell may print at login and logout too.
pub const FENCE: &str = "\0tertium output\0\n";

#[derive(Serialize, Deserialize)]
pub struct Orders {
    pub arguments: Vec<OsString>,
    /// The launcher's working directory, which the run shares if the host has it.
    pub directory: PathBuf,
    pub tuning: Option<String>,
    pub briefing: Briefing,
}

/// Asks `child` to clean up and end, and kills it if it does not.
fn terminate(child: &mut Child) {
    if matches!(child.try_wait(), Ok(None)) {
        for signal in [Signal::TERM, Signal::CONT].into_iter() {
            _ = kill_process(Pid::from_child(child), signal);
        }
        reap(std::slice::from_mut(child), Duration::from_secs(3));
    }
}

pub fn execute(console: &Console) -> Result<u8> {
    let Orders { arguments, directory, tuning, briefing } = read_line()?;
    print(FENCE)?;
    let mut command = Command::new(own_path()?);
    command
        .args(arguments)
        .env(BRIEFED, "launch")
        .envs(tuning.map(|tuning| ("TERTIUM_TUNING", tuning)))
        .stdin(Stdio::piped());
    if directory.is_dir() {
        command.current_dir(directory);
    }
    let unstarted = |cause: io::Error| Error::failed(format!("cannot start the run: {cause}"));
    let child = Arc::new(Mutex::new(command.spawn().map_err(unstarted)?));
    let shared = Arc::clone(&child);
    let control = Arc::clone(&console.control);
    console.at_exit(move |_| terminate(&mut shared.lock()));
    send_line(&mut child.lock(), &briefing).map_err(unstarted)?;
    let orphan = Arc::clone(&child);
    control.spawn("launcher", move || {
        // Nothing more is sent, so any return means that the launcher has gone.
        drop(io::stdin().read(&mut [0]));
        terminate(&mut orphan.lock());
        Ok(())
    });
    loop {
        let status = child.lock().try_wait().map_err(unstarted)?;
        match status.map(|status| (status.code(), status)) {
            Some((Some(code), _)) => return print(FENCE).map(|()| code as u8),
            Some((None, status)) => return Err(Error::failed(format!("the process was ended by {status}"))),
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}
