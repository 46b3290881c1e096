//! Starting a session: alone, as one process of a cluster, or as the first of a local group.

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use clap::Args;
use sha2::{Digest, Sha256};

use super::Console;
use super::arguments::{Inputs, parse_duration};
use super::children::{BRIEFED, Briefing, Children, LOCAL, listen, read_line};
use crate::api::{Options, Program, Seat, Session};
use crate::base::{Error, Result, Source};
use crate::cluster::{Encryption, Hosts, Membership};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Cluster")]
pub struct Cluster {
    /// Run as N processes on this machine
    #[arg(long, value_name = "N", conflicts_with = "hosts", value_parser = clap::value_parser!(u16).range(1..=256))]
    processes: Option<u16>,
    /// A file with one host:port for each process of a cluster
    #[arg(long, value_name = "FILE", requires = "process")]
    hosts: Option<PathBuf>,
    /// Which of the hosts this process is, from 0
    #[arg(long, value_name = "I", requires = "hosts")]
    process: Option<usize>,
    /// A file with the secret that all processes share [default: $TERTIUM_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Whether the links between processes are encrypted
    #[arg(long, value_enum, value_name = "WHEN", default_value_t)]
    encrypt: Encryption,
    /// The address to listen on, such as 0.0.0.0, if it is not that of this process's line
    #[arg(long, value_name = "ADDRESS[:PORT]", requires = "hosts", value_parser = parse_listen)]
    listen: Option<(IpAddr, Option<u16>)>,
    /// How long to wait for the other processes
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_duration)]
    connect_timeout: Duration,
    /// Read all the files on each process's own disk, and take their union
    #[arg(long)]
    pub local_inputs: bool,
}

fn parse_listen(text: &str) -> std::result::Result<(IpAddr, Option<u16>), &'static str> {
    let whole = text.parse().map(|address: SocketAddr| (address.ip(), Some(address.port())));
    whole.or_else(|_| text.parse().map(|ip| (ip, None))).map_err(|_| "expected an address such as 0.0.0.0 or [::]:2101")
}

impl Cluster {
    pub fn is_given(&self) -> bool {
        self.processes.is_some() || self.hosts.is_some() || self.secret_file.is_some()
    }

    /// The files that these flags name.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.hosts.iter().chain(&self.secret_file)
    }

    /// Reads the program and starts this process's session. `terms` are what else the processes must agree on.
    pub fn start(
        &self,
        inputs: &Inputs,
        console: &Console,
        terms: Vec<(&str, String)>,
    ) -> Result<(Program, Session, Option<Children>)> {
        let options = inputs.options(console);
        let role = std::env::var(BRIEFED).ok();
        let mut listener = None;
        if role.as_deref() == Some(LOCAL) {
            console.is_silent.store(true, Relaxed);
            let (own, address) = listen()?;
            super::console::print(&format!("{address}\n"))?;
            listener = Some(own);
        }
        let mut briefing: Option<Briefing> = role.as_ref().map(|_| read_line()).transpose()?;
        let given = briefing.as_mut().and_then(|briefing| briefing.sources.take());
        let mut given = given.map(|sources| sources.into_iter().map(|(name, text)| Source::new(name, text)).collect());
        let mut place = match (briefing, &self.hosts) {
            (Some(Briefing { hosts, process, secret, .. }), _) => Some((hosts, process, Some(secret))),
            (None, Some(hosts)) => Some((Hosts::read(hosts)?, self.process.unwrap_or_default(), self.secret()?)),
            (None, None) => None,
        };
        let seat = self.seat(place.as_ref().map(|(hosts, process, _)| (hosts, *process)))?;
        console.is_quiet.store(seat.process > 0, Relaxed);
        let mut session = Session::start(&options, &console.control, seat)?;
        // Only one process can read a pipe. Any other program is read by all at the same time.
        let is_piped = inputs.programs.iter().any(|path| is_pipe(path));
        let piped = is_piped.then(|| inputs.program(given.take(), &mut session)).transpose()?;

        let mut children = None;
        if place.is_none() && seat.processes > 1 {
            let (own, address) = listen()?;
            let sources = piped.as_ref().map(|program| named_sources(inputs, program));
            let (started, briefing) = Children::start(seat.processes, address, sources, console)?;
            listener = Some(own);
            children = Some(started);
            place = Some((briefing.hosts, 0, Some(briefing.secret)));
        }
        let program = piped.map_or_else(|| inputs.program(given, &mut session), Ok)?;
        let Some((hosts, process, secret)) = place else { return Ok((program, session, None)) };
        if let Some((ip, port)) = self.listen {
            let address = SocketAddr::new(ip, port.unwrap_or_else(|| hosts.port(process)));
            if !ip.is_loopback() && secret.is_none() {
                return Err(Error::usage(
                    "--listen beyond loopback needs a secret: set TERTIUM_SECRET, or pass --secret-file",
                ));
            }
            let bound = TcpListener::bind(address);
            listener = Some(bound.map_err(|cause| Error::failed(format!("cannot listen on {address}: {cause}")))?);
        }
        let membership = Membership {
            hosts,
            process,
            secret,
            encryption: self.encrypt,
            listener,
            timeout: self.connect_timeout,
            is_local_group: seat.is_local_group,
        };
        session.join(membership, self.terms(&program, &options, &inputs.syntax().defines, terms))?;
        session.local_inputs = self.local_inputs && !seat.is_local_group;
        let peers = Arc::clone(&session.peers);
        console.at_exit(move |failure| failure.into_iter().for_each(|failure| peers.announce_failure(failure)));
        Ok((program, session, children))
    }

    fn seat(&self, place: Option<(&Hosts, usize)>) -> Result<Seat> {
        let seat = Seat { is_local_group: self.processes.is_some(), ..Seat::ALONE };
        let Some((hosts, process)) = place else {
            let processes = self.processes.map_or(1, usize::from);
            return Ok(Seat { processes, neighbours: processes, ..seat });
        };
        if process >= hosts.len() {
            let last = hosts.len() - 1;
            return Err(Error::usage(format!(
                "--process {process} is beyond the hosts file, whose processes are 0 to {last}"
            )));
        }
        Ok(Seat { process, processes: hosts.len(), neighbours: hosts.sharing_host(process), ..seat })
    }

    fn secret(&self) -> Result<Option<String>> {
        let read = |path: &PathBuf| {
            std::fs::read_to_string(path)
                .map_err(|cause| Error::usage(format!("cannot read {}: {cause}", path.display())))
        };
        let secret = self.secret_file.as_ref().map(read).transpose()?.or_else(|| std::env::var("TERTIUM_SECRET").ok());
        Ok(secret.map(|secret| secret.trim().to_owned()).filter(|secret| !secret.is_empty()))
    }

    /// What the model depends on, apart from the facts.
    pub fn terms(
        &self,
        program: &Program,
        options: &Options,
        defines: &[(String, String)],
        more: Vec<(&str, String)>,
    ) -> Vec<(String, String)> {
        let digest = program
            .checked
            .sources
            .iter()
            .fold(Sha256::new(), |digest, source| digest.chain_update(&source.text).chain_update([0]));
        let constants: std::collections::BTreeMap<_, _> =
            program.checked.constants.iter().map(|(name, value)| (name, format!("{value:?}"))).collect();
        let shared = [
            ("options --dialect and --define", format!("{:?}", (program.checked.dialect, defines))),
            ("program", format!("digest {:.16x}", digest.finalize())),
            ("constants (-c)", format!("{constants:?}")),
            ("option --strategy", format!("{:?}", options.strategy).to_lowercase()),
            ("option --strict", options.strict.to_string()),
            ("option --local-inputs", self.local_inputs.to_string()),
            ("options for reading tables", format!("{:?}", options.reading)),
            ("tuning", options.tuning.clone().unwrap_or_default()),
        ];
        shared.into_iter().chain(more).map(|(name, value)| (name.to_owned(), value)).collect()
    }
}

fn is_pipe(path: &Path) -> bool {
    !path.is_file() || path.starts_with("/dev") || path.as_os_str() == "-"
}

/// The names and texts of the program's files that are on the command line.
fn named_sources(inputs: &Inputs, program: &Program) -> Vec<(String, String)> {
    let is_named =
        |name: &str| name == "<stdin>" || inputs.programs.iter().any(|path| path.display().to_string() == name);
    let named = program.checked.sources.iter().filter(|source| is_named(&source.name));
    named.map(|source| (source.name.clone(), source.text.clone())).collect()
}
