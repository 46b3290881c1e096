//! The hosts file, and the secret.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::base::{Diagnostic, Error, ErrorKind, Result};
use crate::syntax::read_source;

/// `host:port` for each process, in order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Hosts(pub Vec<String>);

impl Hosts {
    pub fn read(path: &Path) -> Result<Self> {
        let bad = |problem: Diagnostic| Error::new(ErrorKind::Usage, vec![problem]);
        let source = read_source(path, &mut Vec::new()).map_err(bad)?;
        let mut addresses: Vec<String> = Vec::new();
        for (number, line) in source.text.lines().enumerate() {
            let address = line.split('#').next().unwrap_or_default().trim();
            let problem = match address {
                "" => continue,
                _ if addresses.iter().any(|other| other == address) => "this address is listed twice",
                _ if Self::is_address(address) => {
                    addresses.push(address.to_owned());
                    continue;
                }
                _ => "expected `host:port`",
            };
            let problem = Diagnostic::error(problem).hint("list one process on each line, such as `node1:2101`");
            return Err(bad(problem.showing(&source.name, number + 1, line, 0..line.len())));
        }
        if addresses.is_empty() {
            return Err(Error::usage(format!("{} lists no host", source.name)));
        }
        Ok(Self(addresses))
    }

    pub fn is_address(written: &str) -> bool {
        written
            .rsplit_once(':')
            .is_some_and(|(host, port)| is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0))
    }

    pub fn port(&self, process: usize) -> u16 {
        self.0[process].rsplit_once(':').and_then(|(_, port)| port.parse().ok()).unwrap_or_default()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The host of `process`, without its port.
    pub fn host(&self, process: usize) -> &str {
        self.0[process].rsplit_once(':').map_or("", |(host, _)| unbracketed(host))
    }

    /// The processes on the host of `process`, which share its memory.
    pub fn sharing_host(&self, process: usize) -> usize {
        (0..self.len()).filter(|other| self.host(*other) == self.host(process)).count()
    }

    /// `process` as messages name it.
    pub fn name(&self, process: usize) -> String {
        format!("process {process} ({})", self.0[process])
    }

    pub fn resolve(&self, process: usize) -> std::io::Result<Vec<SocketAddr>> {
        Ok(self.0[process].to_socket_addrs()?.collect())
    }

    /// Where `process` listens.
    pub fn listening_addresses(&self, process: usize) -> std::io::Result<Vec<SocketAddr>> {
        let mut addresses = self.resolve(process)?;
        // Debian resolves a host's own name to 127.0.1.1, which is not the address that others know it by.
        let host = self.host(process);
        let is_own_name = host != "localhost" && host.parse::<IpAddr>().is_err();
        if is_own_name && addresses.iter().all(|address| address.ip().is_loopback()) && !self.are_all_loopback() {
            // The first also takes IPv4, where the system has both.
            let everywhere: [IpAddr; 2] = [Ipv6Addr::UNSPECIFIED.into(), Ipv4Addr::UNSPECIFIED.into()];
            addresses = everywhere.map(|ip| SocketAddr::new(ip, addresses[0].port())).to_vec();
        }
        Ok(addresses)
    }

    pub fn are_all_loopback(&self) -> bool {
        (0..self.len()).all(|process| {
            self.resolve(process).is_ok_and(|found| found.iter().all(|address| address.ip().is_loopback()))
        })
    }
}

fn unbracketed(host: &str) -> &str {
    host.trim_matches(['[', ']'])
}

/// Ssh would take a name that starts with `-` for an option.
fn is_host(written: &str) -> bool {
    let host = unbracketed(written);
    let is_odd = |character: char| character.is_whitespace() || character.is_control();
    !host.is_empty() && !host.starts_with('-') && !host.contains(is_odd)
}

pub(super) fn random_bytes() -> std::io::Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|cause| std::io::Error::other(cause.to_string()))?;
    Ok(bytes)
}

pub fn new_secret() -> Result<String> {
    let bytes = random_bytes().map_err(|cause| Error::failed(format!("cannot make a secret: {cause}")))?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}
