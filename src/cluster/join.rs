//! Start-up: each process dials those before it and answers those after it, in any order.

use std::collections::BTreeMap;
use std::io;
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};

use super::channel::Channel;
use super::data_link::DataLink;
use super::handshake::{Connection, Credentials, Purpose, Terms, WRONG_SECRET};
use super::{Hosts, Peers};
use crate::base::{Control, Diagnostic, Error, Result};
use crate::rows::{Dictionary, Store};

/// Connections that have not proved the secret yet. More are dropped.
const MAX_STRANGERS: usize = 512;
const PROCESS_COUNT: &str = "number of processes";

/// Such a secret may be found by trying many against a recorded handshake.
const SHORT_SECRET_BYTES: usize = 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Encryption {
    /// Unless all hosts are loopback
    #[default]
    Auto,
    Always,
    Never,
}

/// This process's place in a cluster.
pub struct Membership {
    pub hosts: Hosts,
    pub process: usize,
    pub secret: Option<String>,
    pub encryption: Encryption,
    /// Where the process listens, if it had to bind before its address was known.
    pub listener: Option<TcpListener>,
    pub timeout: Duration,
    /// Whether one command started all the processes on this machine.
    pub is_local_group: bool,
}

enum Event {
    Connected(Connection),
    /// Why a dialled peer is not connected yet.
    Delayed(usize, io::Error),
    Refused,
}

/// Connects to all peers, checks that they agree on `terms`, and hands the data links to timely.
pub fn join(
    membership: Membership,
    mut terms: Terms,
    workers: usize,
    store: &Arc<Store>,
    dictionary: &Arc<Dictionary>,
) -> Result<(Arc<Peers>, Vec<AllocatorBuilder>)> {
    let Membership { hosts, process, secret, encryption, listener, timeout, is_local_group } = membership;
    if secret.is_none() && !hosts.are_all_loopback() {
        return Err(Error::usage(
            "hosts other than loopback need a shared secret: set TERTIUM_SECRET, or pass --secret-file",
        ));
    }
    let encrypts = encryption == Encryption::Always || encryption == Encryption::Auto && !hosts.are_all_loopback();
    if encrypts && secret.as_ref().is_none_or(|secret| secret.len() < SHORT_SECRET_BYTES) {
        let note =
            Diagnostic::note("the secret is short: whoever records a handshake may guess it, and then join a run");
        store.control.warn(note.hint("make one with `head -c 32 /dev/urandom | base64`"));
    }
    let listener = listener.map_or_else(|| listen(&hosts, process, timeout, &store.control), Ok);
    let listener =
        listener.and_then(|listener| listener.set_nonblocking(true).map(|()| listener)).map_err(|cause| {
            let is_elsewhere = cause.kind() == io::ErrorKind::AddrNotAvailable;
            let advice = if is_elsewhere { "; if that address is forwarded to this host, pass --listen" } else { "" };
            Error::failed(format!("cannot listen on {}: {cause}{advice}", hosts.0[process]))
        })?;
    let fixed = [
        ("build", env!("TERTIUM_BUILD").to_owned()),
        (PROCESS_COUNT, hosts.len().to_string()),
        ("encryption (--encrypt)", if encrypts { "on" } else { "off" }.to_owned()),
        ("number of workers (-j)", workers.to_string()),
    ];
    terms.splice(0..0, fixed.map(|(name, value)| (name.to_owned(), value)));
    let credentials = Arc::new(Credentials { process, secret: secret.unwrap_or_default(), encrypts, terms });
    store.control.set_activity("waiting for peers".to_owned());
    let mut connections = connect(&hosts, &listener, &credentials, timeout, &store.control)?;

    let mut take = |purpose: Purpose| {
        (0..hosts.len()).map(|peer| connections.remove(&(peer, purpose))).collect::<Vec<Option<Channel>>>()
    };
    let control_links = take(Purpose::Control);
    let data_links = take(Purpose::Data);
    let broken = |cause: io::Error| Error::failed(format!("cannot set up the links: {cause}"));
    let peers = Peers::start(hosts, process, is_local_group, control_links, store, dictionary).map_err(broken)?;
    let data_links = data_links
        .into_iter()
        .enumerate()
        .map(|(peer, channel)| Some(DataLink { channel: channel?, peer, peers: Arc::clone(&peers) }));
    let mut hooks = Hooks::default();
    hooks.refill.limit = Some(0);
    let local = ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), None);
    let (builders, guard) =
        initialize_networking_from_sockets(local, data_links.collect(), process, workers, hooks).map_err(broken)?;
    // The control links say when the run is over. Joining timely's threads could only hang.
    std::mem::forget(guard);
    Ok((peers, builders.into_iter().map(AllocatorBuilder::Tcp).collect()))
}

/// A scheduler may publish a host's name only after its process has started.
fn listen(hosts: &Hosts, process: usize, timeout: Duration, control: &Control) -> io::Result<TcpListener> {
    let start = Instant::now();
    control.set_activity(format!("waiting for the name {} to resolve", hosts.host(process)));
    while hosts.resolve(process).is_err() && start.elapsed() < timeout {
        control.check();
        thread::sleep(Duration::from_millis(250));
    }
    TcpListener::bind(&hosts.listening_addresses(process)?[..])
}

fn connect(
    hosts: &Hosts,
    listener: &TcpListener,
    credentials: &Arc<Credentials>,
    timeout: Duration,
    control: &Arc<Control>,
) -> Result<BTreeMap<(usize, Purpose), Channel>> {
    let process = credentials.process;
    let start = Instant::now();
    let (events, inbox) = mpsc::channel();
    for peer in 0..process {
        let hosts = hosts.clone();
        let credentials = Arc::clone(credentials);
        let events = events.clone();
        control.spawn("dial", move || keep_dialling(&hosts, peer, &credentials, &events));
    }
    let mut connections = BTreeMap::new();
    let mut delays = BTreeMap::new();
    let mut mismatch = None;
    let mut was_refused = false;
    while let Some(missing) = (0..hosts.len()).find(|peer| *peer != process && !has_both(&connections, *peer)) {
        control.check();
        if start.elapsed() > timeout {
            let refusal = was_refused.then(|| "a connection with another secret was refused".to_owned());
            let cause = delays.remove(&missing).or(refusal).unwrap_or_else(|| "it never connected".to_owned());
            let mut late =
                format!("{} did not join within {}: {cause}", hosts.name(missing), humantime::format_duration(timeout));
            if let Ok(bound) = listener.local_addr() {
                late += &format!("; this process listens on {bound}");
            }
            return Err(mismatch.unwrap_or_else(|| Error::failed(late)));
        }
        // Each handshake has a thread, so that a silent stranger holds up nobody.
        for stream in listener
            .incoming()
            .take(MAX_STRANGERS)
            .map_while(io::Result::ok)
            .filter(|_| Arc::strong_count(credentials) < MAX_STRANGERS + process)
        {
            let credentials = Arc::clone(credentials);
            let events = events.clone();
            drop(thread::Builder::new().spawn(move || match credentials.answer(stream) {
                Ok(connection) => drop(events.send(Event::Connected(connection))),
                Err(cause) if cause.kind() == WRONG_SECRET => drop(events.send(Event::Refused)),
                Err(_) => {}
            }));
        }
        match inbox.recv_timeout(Duration::from_millis(1)) {
            Ok(Event::Connected(Connection { peer, purpose, terms, channel })) => {
                let name = if peer < hosts.len() { hosts.name(peer) } else { format!("process {peer}") };
                // Other differences wait until all have met, so that every process can name them.
                match difference(&name, &credentials.terms, &terms) {
                    Some((term, error)) if term == PROCESS_COUNT => return Err(error),
                    found => mismatch = mismatch.or(found.map(|(_, error)| error)),
                }
                connections.entry((peer, purpose)).or_insert(channel);
            }
            Ok(Event::Delayed(peer, cause)) => drop(delays.insert(peer, cause.to_string())),
            Ok(Event::Refused) => was_refused = true,
            Err(_) => {}
        }
    }
    mismatch.map_or(Ok(connections), Err)
}

fn has_both(connections: &BTreeMap<(usize, Purpose), Channel>, peer: usize) -> bool {
    [Purpose::Control, Purpose::Data].iter().all(|purpose| connections.contains_key(&(peer, *purpose)))
}

/// The first term that differs, and an error that says how.
fn difference<'a>(peer: &str, own: &'a Terms, theirs: &Terms) -> Option<(&'a str, Error)> {
    own.iter().find_map(|(name, value)| {
        let other = theirs.iter().find(|(other, _)| other == name).map_or("nothing", |(_, value)| value);
        (other != value).then(|| {
            (name.as_str(), Error::failed(format!("{peer} differs in its {name}: {other} there, {value} here")))
        })
    })
}

/// Ends when both links are up, or when start-up is over.
fn keep_dialling(hosts: &Hosts, peer: usize, credentials: &Credentials, events: &Sender<Event>) -> Result<()> {
    let dial = |purpose: Purpose| {
        let attempts = hosts
            .resolve(peer)?
            .into_iter()
            .map(|address| TcpStream::connect_timeout(&address, Duration::from_secs(3)));
        let mut stream = Err(io::ErrorKind::AddrNotAvailable.into());
        for attempt in attempts {
            stream = attempt;
            if stream.is_ok() {
                break;
            }
        }
        credentials.dial(stream?, peer, purpose)
    };
    let mut pause = Duration::from_millis(2);
    for purpose in [Purpose::Control, Purpose::Data] {
        loop {
            match dial(purpose) {
                Ok(connection) => break drop(events.send(Event::Connected(connection))),
                Err(cause) if cause.kind() == WRONG_SECRET && cause.raw_os_error().is_none() => {
                    return Err(Error::failed(format!("{} has another secret", hosts.name(peer))));
                }
                Err(cause) => {
                    if events.send(Event::Delayed(peer, cause)).is_err() {
                        return Ok(());
                    }
                }
            }
            thread::sleep(pause);
            pause = (2 * pause).min(Duration::from_millis(250));
        }
    }
    Ok(())
}
