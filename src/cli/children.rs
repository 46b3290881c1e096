//! Starting other processes of this program, briefing them, and waiting for them.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Console;
use super::invocation::{own_arguments, own_path};
use crate::base::{Error, Result};
use crate::cluster::{Hosts, new_secret};

/// Set for a process that another one started. Its [`Briefing`] comes on standard input.
pub const BRIEFED: &str = "TERTIUM_BRIEFED";

/// The value of [`BRIEFED`] for a member of a local group, which first prints its address.
pub const LOCAL: &str = "local";

/// What a started process is told. It goes through a pipe, so the secret is on no command line.
#[derive(Clone, Serialize, Deserialize)]
pub struct Briefing {
    pub hosts: Hosts,
    pub process: usize,
    pub secret: String,
    /// The program's files and texts, where the process cannot read them itself.
    pub sources: Option<Vec<(String, String)>>,
}

pub fn read_line<T: serde::de::DeserializeOwned>() -> Result<T> {
    let mut line = String::new();
    let read = std::io::stdin().read_line(&mut line).map_err(|cause| cause.to_string());
    read.and_then(|_| serde_json::from_str(&line).map_err(|cause| cause.to_string()))
        .map_err(|cause| Error::failed(format!("no briefing came: {cause}")))
}

pub fn send_line(child: &mut Child, message: &impl Serialize) -> std::io::Result<()> {
    let line = serde_json::to_string(message)? + "\n";
    child.stdin.as_mut().map_or(Ok(()), |stdin| stdin.write_all(line.as_bytes()))
}

/// Waits up to `grace` for `children` to end, and kills those that do not.
pub fn reap(children: &mut [Child], grace: Duration) {
    let start = Instant::now();
    while children.iter_mut().any(|child| matches!(child.try_wait(), Ok(None))) && start.elapsed() < grace {
        std::thread::sleep(Duration::from_micros(250));
    }
    for child in children {
        // Both fail only for a child that has ended already.
        drop(child.kill().and_then(|()| child.wait()));
    }
}

pub fn listen() -> Result<(TcpListener, String)> {
    let bound =
        TcpListener::bind("127.0.0.1:0").and_then(|listener| Ok((listener.local_addr()?.to_string(), listener)));
    bound
        .map(|(address, listener)| (listener, address))
        .map_err(|cause| Error::failed(format!("cannot listen on loopback: {cause}")))
}

/// The other processes of a local group.
pub struct Children(Arc<Mutex<Vec<Child>>>);

impl Children {
    pub fn start(
        processes: usize,
        own_address: String,
        sources: Option<Vec<(String, String)>>,
        console: &Console,
    ) -> Result<(Self, Briefing)> {
        let children = Arc::new(Mutex::new(Vec::new()));
        let shared = Arc::clone(&children);
        console.at_exit(move |_| reap(&mut shared.lock(), Duration::from_secs(2)));
        let unstarted = |cause: std::io::Error| Error::failed(format!("cannot start a process: {cause}"));
        let mut outputs = Vec::new();
        for _ in 1..processes {
            let mut command = Command::new(own_path()?);
            command.args(own_arguments()).env(BRIEFED, LOCAL).stdin(Stdio::piped()).stdout(Stdio::piped());
            let mut child = command.spawn().map_err(unstarted)?;
            outputs.extend(child.stdout.take());
            children.lock().push(child);
        }
        let mut addresses = vec![own_address];
        for output in outputs {
            addresses.push(
                BufReader::new(output)
                    .lines()
                    .next()
                    .unwrap_or(Err(std::io::ErrorKind::UnexpectedEof.into()))
                    .map_err(unstarted)?,
            );
        }
        let mut briefing = Briefing { hosts: Hosts(addresses), process: 0, secret: new_secret()?, sources };
        for child in children.lock().iter_mut() {
            briefing.process += 1;
            send_line(child, &briefing).map_err(unstarted)?;
        }
        Ok((Self(children), briefing))
    }

    /// Waits for them to publish their parts and end.
    pub fn wait(self) -> Result<()> {
        for (position, child) in self.0.lock().iter_mut().enumerate() {
            reap(std::slice::from_mut(child), Duration::from_secs(30));
            if let Some(status) = child.wait().ok().filter(|status| !status.success()) {
                return Err(Error::failed(format!("process {} failed after the run: {status}", position + 1)));
            }
        }
        Ok(())
    }
}
