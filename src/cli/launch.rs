//! `tertium launch`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use clap::{Args, FromArgMatches};
use parking_lot::Mutex;

use super::Console;
use super::children::{Briefing, reap, send_line};
use super::console::written;
use super::invocation::own_path;
use super::node::{FENCE, Orders};
use super::run::Run;
use crate::base::text::printable;
use crate::base::{Diagnostic, Error, Result};
use crate::cluster::{Hosts, new_secret};

/// How long the other processes get to report a failure themselves, and then to be gone.
const GRACE: Duration = Duration::from_secs(5);
/// How long a host gets to answer before it is taken for lost.
const PROBE_TIME: Duration = Duration::from_secs(10);
/// What ssh exits with when the connection itself fails.
const SSH_FAILED: i32 = 255;

#[derive(Args)]
#[command(
    after_help = "Example:\n  tertium launch --hosts hosts.txt --retries 1 -- run game.lp -F /shared/facts -D /shared/results"
)]
pub struct Launch {
    /// A file with one host:port for each process
    #[arg(long, value_name = "FILE")]
    hosts: PathBuf,
    /// How often to run the job again after a node is lost
    #[arg(long, value_name = "N", default_value_t = 0)]
    retries: u32,
    /// A host to take the place of one that is lost
    #[arg(long = "spare", value_name = "HOST:PORT", value_parser = parse_spare)]
    spares: Vec<String>,
    /// The ssh command, with any options of its own
    #[arg(long, value_name = "COMMAND", default_value = "ssh")]
    ssh: String,
    /// The path of tertium on the hosts [default: the same as here]
    #[arg(long, value_name = "PATH")]
    remote_binary: Option<PathBuf>,
    /// `run` and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

/// How one attempt ended.
struct Ending {
    code: u8,
    is_node_lost: bool,
}

impl Launch {
    pub fn execute(self, console: &Console) -> Result<u8> {
        let mut hosts = Hosts::read(&self.hosts)?;
        let run = self.run()?;
        let may_shrink = run.checkpoint.is_some() && !run.cluster.local_inputs;
        let mut spares = Hosts(self.spares.clone());
        let children: Arc<Mutex<Vec<Child>>> = Arc::default();
        let shared = Arc::clone(&children);
        console.at_exit(move |_| hang_up(&mut shared.lock()));
        let unkept = |cause: io::Error| Error::failed(format!("cannot keep the output: {cause}"));
        for attempt in 0.. {
            // Held back until the attempt has succeeded, so that a lost node leaves no partial model.
            let mut output = tempfile::tempfile().map_err(unkept)?;
            let Ending { code, is_node_lost } = self.attempt(&hosts, &output, &children, console)?;
            if code == 0 {
                let results = between_fences(&mut output).map_err(unkept)?;
                let mut results =
                    results.ok_or_else(|| Error::failed("the output of process 0 did not arrive whole"))?;
                written(io::copy(&mut results, &mut io::stdout()).and_then(|_| io::stdout().flush()))?;
            }
            if code != 3 || !is_node_lost || attempt == self.retries {
                return Ok(code);
            }
            console.show(&Diagnostic::note(format!(
                "a node was lost; running the job again (retry {} of {})",
                attempt + 1,
                self.retries
            )));
            thread::sleep(Duration::from_secs(1 << attempt.min(4)));
            if may_shrink || !self.spares.is_empty() {
                hosts = self.replace_lost(hosts, &mut spares, may_shrink, console)?;
            }
        }
        unreachable!("the retries run out")
    }

    fn run(&self) -> Result<Run> {
        let (name, rest) = self.command.split_first().expect("clap requires a command");
        if name != "run" {
            return Err(Error::usage("launch starts `run`, as in `tertium launch --hosts FILE -- run PROGRAM`"));
        }
        let matches = Run::augment_args(clap::Command::new("tertium run").no_binary_name(true)).get_matches_from(rest);
        let run = Run::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        if run.cluster.is_given() {
            return Err(Error::usage("launch sets the hosts, the process and the secret itself"));
        }
        if run.inputs.reads_stdin() {
            return Err(Error::usage("the hosts cannot read this standard input: use files"));
        }
        if run.cluster.local_inputs && !self.spares.is_empty() {
            return Err(Error::usage("with --local-inputs a spare host would lack the facts of the lost one"));
        }
        Ok(run)
    }

    /// Which of `hosts` can be reached now.
    fn probe(&self, hosts: &Hosts) -> Result<Vec<bool>> {
        let probes = (0..hosts.len()).map(|process| self.connect(hosts.host(process), None));
        let mut probes: Vec<Child> = probes.collect::<Result<_>>()?;
        // Without orders a node ends at once.
        for probe in &mut probes {
            probe.stdin = None;
        }
        reap(&mut probes, PROBE_TIME);
        Ok(probes.iter_mut().map(|probe| probe.wait().is_ok_and(|status| status.code() == Some(3))).collect())
    }

    fn replace_lost(&self, hosts: Hosts, spares: &mut Hosts, may_shrink: bool, console: &Console) -> Result<Hosts> {
        let mut reached = self.probe(&Hosts([&hosts.0[..], &spares.0].concat()))?.into_iter();
        let members: Vec<(String, bool)> = hosts.0.into_iter().zip(&mut reached).collect();
        let mut ready: Vec<String> =
            spares.0.iter().zip(reached).filter(|(_, is_up)| *is_up).map(|(spare, _)| spare.clone()).collect();
        ready.reverse();
        let may_shrink = may_shrink && members.iter().any(|(_, is_up)| *is_up);
        let mut next = Vec::new();
        for (address, is_up) in members {
            let note = |text: &str| console.show(&Diagnostic::note(format!("{address} cannot be reached; {text}")));
            match ready.pop_if(|_| !is_up) {
                Some(spare) => {
                    note(&format!("{spare} takes its place"));
                    spares.0.retain(|other| *other != spare);
                    next.push(spare);
                }
                None if !is_up && may_shrink => note("going on without it"),
                None => next.push(address),
            }
        }
        Ok(Hosts(next))
    }

    fn attempt(&self, hosts: &Hosts, output: &File, children: &Mutex<Vec<Child>>, console: &Console) -> Result<Ending> {
        let secret = new_secret()?;
        let directory = std::env::current_dir().unwrap_or_default();
        let mut relays = Vec::new();
        for process in 0..hosts.len() {
            let mut child = self.connect(hosts.host(process), (process == 0).then_some(output))?;
            let label = hosts.0[process].clone();
            let diagnostics = child.stderr.take();
            relays.push(thread::spawn(move || diagnostics.is_some_and(|diagnostics| relay(&label, diagnostics))));
            let briefing = Briefing { hosts: hosts.clone(), process, secret: secret.clone(), sources: None };
            let orders = Orders {
                arguments: self.command.clone(),
                directory: directory.clone(),
                tuning: std::env::var("TERTIUM_TUNING").ok(),
                briefing,
            };
            // If ssh has ended already, its exit code says so.
            drop(send_line(&mut child, &orders));
            children.lock().push(child);
        }

        let mut codes = vec![None; hosts.len()];
        let mut first_failure = None;
        while codes.contains(&None) && first_failure.is_none_or(|first: Instant| first.elapsed() < GRACE) {
            console.control.check();
            thread::sleep(Duration::from_millis(5));
            let status = |child: &mut Child| {
                child
                    .try_wait()
                    .map_or(Some(SSH_FAILED), |status| status.map(|status| status.code().unwrap_or(SSH_FAILED)))
            };
            codes = children.lock().iter_mut().map(status).collect();
            first_failure = first_failure.or(codes.iter().flatten().any(|code| *code != 0).then(Instant::now));
        }
        hang_up(&mut children.lock());
        let start = Instant::now();
        while relays.iter().any(|relay| !relay.is_finished()) && start.elapsed() < Duration::from_secs(1) {
            thread::sleep(Duration::from_millis(1));
        }
        let mentions_loss =
            relays.into_iter().filter(thread::JoinHandle::is_finished).any(|relay| relay.join().unwrap_or(false));
        for (process, code) in
            codes.iter().enumerate().filter_map(|(process, code)| Some((process, code.filter(|code| *code > 3)?)))
        {
            let problem = Diagnostic::error(format!(
                "{} could not be started or was cut off: ssh exited with {code}",
                hosts.name(process)
            ));
            console.show(&if code == SSH_FAILED {
                problem
            } else {
                problem.hint("is tertium at the same path there? See --remote-binary")
            });
        }
        let code = [1, 2]
            .into_iter()
            .find(|code| codes.contains(&Some(i32::from(*code))))
            .unwrap_or(if first_failure.is_some() { 3 } else { 0 });
        Ok(Ending { code, is_node_lost: mentions_loss || codes.contains(&Some(SSH_FAILED)) })
    }

    fn connect(&self, host: &str, output: Option<&File>) -> Result<Child> {
        let ssh = shlex::split(&self.ssh)
            .filter(|words| !words.is_empty())
            .ok_or_else(|| Error::usage("--ssh is not a command"))?;
        let binary = self.remote_binary.clone().map_or_else(own_path, Ok)?;
        let remote = remote_command(&binary.to_string_lossy())
            .map_err(|cause| Error::usage(format!("bad --remote-binary: {cause}")))?;
        let mut command = Command::new(&ssh[0]);
        command.args(&ssh[1..]).args([
            "-o",
            "BatchMode=yes",
            "-o",
            "ConnectTimeout=20",
            "-o",
            "ServerAliveInterval=5",
            "-T",
            host,
            &remote,
        ]);
        let spawned = output
            .map_or(Ok(Stdio::null()), |output| output.try_clone().map(Stdio::from))
            .and_then(|output| command.stdin(Stdio::piped()).stdout(output).stderr(Stdio::piped()).spawn());
        spawned.map_err(|cause| Error::failed(format!("cannot start {}: {cause}", ssh[0])))
    }
}

fn parse_spare(text: &str) -> std::result::Result<String, &'static str> {
    if Hosts::is_address(text) { Ok(text.to_owned()) } else { Err("expected `host:port`") }
}

/// A leading `~/` or `~user/` stays unquoted, for the remote shell to expand.
fn remote_command(binary: &str) -> std::result::Result<String, shlex::QuoteError> {
    let is_home = |home: &str| {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
        home.strip_prefix('~').is_some_and(|user| user.bytes().all(is_plain))
    };
    match binary.split_once('/').filter(|(home, _)| is_home(home)) {
        Some((home, path)) => Ok(format!("{home}/{} node", shlex::try_quote(path)?)),
        None => shlex::try_join([binary, "node"]),
    }
}

/// What the run printed, without what the remote shell did before and after it.
fn between_fences(output: &mut File) -> io::Result<Option<impl Read>> {
    output.rewind()?;
    let mut lines = BufReader::new(&*output);
    let mut line = Vec::new();
    let mut position = 0;
    let mut fences = Vec::new();
    while lines.read_until(b'\n', &mut line)? > 0 {
        position += line.len() as u64;
        if line.ends_with(FENCE.as_bytes()) {
            fences.push(position);
        }
        line.clear();
    }
    let [start, .., end] = fences[..] else { return Ok(None) };
    output.seek(SeekFrom::Start(start))?;
    Ok(Some(output.take(end - start - FENCE.len() as u64)))
}

/// Closes each node's pipe, which makes it end its run, and waits for the connections to close.
fn hang_up(children: &mut Vec<Child>) {
    for child in children.iter_mut() {
        child.stdin = None;
    }
    reap(children, GRACE);
    children.clear();
}

/// Copies a host's diagnostics under its `label`. Returns whether they told of a lost process.
fn relay(label: &str, diagnostics: impl Read) -> bool {
    let mut mentions_loss = false;
    for line in BufReader::new(diagnostics).split(b'\n').map_while(io::Result::ok) {
        let line = String::from_utf8_lossy(&line);
        mentions_loss |=
            ["error: lost process", "did not join within", "error: the process was ended", "failed: interrupted"]
                .iter()
                .any(|sign| line.contains(sign));
        drop(io::stderr().write_all(format!("[{label}] {}\n", printable(&line)).as_bytes()));
    }
    mentions_loss
}
