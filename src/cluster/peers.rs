//! The control links: agreement between processes, dictionary requests, liveness and failure.

use std::io::{self, BufReader, BufWriter, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::Hosts;
use super::channel::Channel;
use super::flow::{Flow, Watchdog};
use crate::base::{Control, Diagnostic, Error, ErrorKind, Map};
use crate::rows::dictionary::{Answer, Question, RemoteShards};
use crate::rows::{Dictionary, Store};

const HEARTBEAT: Duration = Duration::from_millis(250);

#[derive(Serialize, Deserialize)]
enum Frame {
    /// With the bytes that have been written to the data link.
    Heartbeat(u64),
    Gathered(ByteBuf),
    Question(u64, Question),
    Answer(u64, Answer),
    /// An error, and the process that met it unless the error names a peer itself.
    Failed(Option<usize>, Error),
    /// The sender has succeeded, and its links may close.
    Finished,
}

pub(super) struct Link {
    outbox: Sender<Frame>,
    gathered: Mutex<Receiver<ByteBuf>>,
    has_finished: AtomicBool,
    /// Set once a last frame has been written.
    is_flushed: AtomicBool,
    pub data: Flow,
}

/// The processes of a run. A run on one process has no links, and agrees with itself.
pub struct Peers {
    pub process: usize,
    pub control: Arc<Control>,
    hosts: Hosts,
    is_local_group: bool,
    links: Vec<Option<Link>>,
    requests: Mutex<(u64, Map<u64, Sender<Answer>>)>,
    /// The failure to pass on, if it did not start here.
    relayed: Mutex<Option<(Option<usize>, Error)>>,
}

impl Peers {
    pub fn alone(control: &Arc<Control>) -> Arc<Self> {
        Arc::new(Self::new(Hosts::default(), 0, false, vec![None], control))
    }

    fn new(
        hosts: Hosts,
        process: usize,
        is_local_group: bool,
        links: Vec<Option<Link>>,
        control: &Arc<Control>,
    ) -> Self {
        let (requests, relayed) = Default::default();
        Self { process, control: Arc::clone(control), hosts, is_local_group, links, requests, relayed }
    }

    pub(super) fn start(
        hosts: Hosts,
        process: usize,
        is_local_group: bool,
        channels: Vec<Option<Channel>>,
        store: &Arc<Store>,
        dictionary: &Arc<Dictionary>,
    ) -> io::Result<Arc<Self>> {
        let mut links = Vec::new();
        let mut ends = Vec::new();
        for (peer, channel) in channels.into_iter().enumerate() {
            links.push(channel.map(|channel| {
                let (outbox, frames) = mpsc::channel();
                let (gather, gathered) = mpsc::channel();
                ends.push((peer, channel, frames, gather));
                Link {
                    outbox,
                    gathered: Mutex::new(gathered),
                    has_finished: AtomicBool::new(false),
                    is_flushed: AtomicBool::new(false),
                    data: Flow::default(),
                }
            }));
        }
        let peers = Arc::new(Self::new(hosts, process, is_local_group, links, &store.control));
        dictionary.connect(Box::new(Arc::clone(&peers)));
        let silence = Duration::from_secs(store.tuning.silence_seconds.max(1));
        for (peer, channel, frames, gather) in ends {
            channel.stream.set_read_timeout(Some(silence))?;
            let writer = Arc::clone(&peers);
            let reader = Arc::clone(&peers);
            let outgoing = channel.try_clone()?;
            let dictionary = Arc::clone(dictionary);
            store.control.spawn("control-out", move || {
                // The reader reports a broken link, after it has read what the peer said last.
                drop(writer.write_frames(peer, outgoing, &frames));
                writer.link(peer).is_flushed.store(true, Relaxed);
                Ok(())
            });
            store.control.spawn("control-in", move || {
                reader.lose(peer, &reader.read_frames(peer, channel, &gather, &dictionary, silence));
                Ok(())
            });
        }
        Ok(peers)
    }

    pub fn count(&self) -> usize {
        self.links.len()
    }

    pub fn name(&self, process: usize) -> String {
        self.hosts.name(process)
    }

    pub(super) fn link(&self, peer: usize) -> &Link {
        self.links[peer].as_ref().expect("a process has a link to each of its peers")
    }

    fn send(&self, peer: usize, frame: Frame) {
        // If the writer has stopped, the reader is reporting why.
        drop(self.link(peer).outbox.send(frame));
    }

    fn others(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|peer| *peer != self.process)
    }

    fn write_frames(&self, peer: usize, channel: Channel, frames: &Receiver<Frame>) -> bincode::Result<()> {
        let mut channel = BufWriter::new(channel);
        let mut last_beat = Instant::now();
        loop {
            let frame = frames.recv_timeout(HEARTBEAT).ok();
            if last_beat.elapsed() >= HEARTBEAT {
                bincode::serialize_into(&mut channel, &Frame::Heartbeat(self.link(peer).data.written()))?;
                last_beat = Instant::now();
            }
            if let Some(frame) = &frame {
                self.control.traffic.sent(bincode::serialized_size(frame)?);
                bincode::serialize_into(&mut channel, frame)?;
            }
            channel.flush()?;
            if matches!(frame, Some(Frame::Failed(..) | Frame::Finished)) {
                return Ok(());
            }
        }
    }

    /// Serves the link until it ends, and returns why it did.
    fn read_frames(
        &self,
        peer: usize,
        channel: Channel,
        gather: &Sender<ByteBuf>,
        dictionary: &Dictionary,
        silence: Duration,
    ) -> io::Error {
        let link = self.link(peer);
        let mut channel = BufReader::new(channel);
        let mut watchdog = Watchdog::default();
        loop {
            match bincode::deserialize_from(&mut channel).map_err(|error| *error) {
                Ok(Frame::Heartbeat(written)) => {
                    if watchdog.silence(&link.data, written, Instant::now()) > silence {
                        return io::Error::other(format!("its data link has been silent for {} s", silence.as_secs()));
                    }
                }
                Ok(Frame::Gathered(bytes)) => drop(gather.send(bytes)),
                Ok(Frame::Question(id, question)) => self.send(peer, Frame::Answer(id, dictionary.answer(question))),
                Ok(Frame::Answer(id, answer)) => {
                    drop(self.requests.lock().1.remove(&id).map(|asker| asker.send(answer)))
                }
                Ok(Frame::Failed(origin, error)) => self.relay(origin, error),
                Ok(Frame::Finished) => link.has_finished.store(true, Relaxed),
                Err(bincode::ErrorKind::Io(cause))
                    if matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) =>
                {
                    return io::Error::other(format!("it has been silent for {} s", silence.as_secs()));
                }
                Err(bincode::ErrorKind::Io(cause)) => return cause,
                Err(other) => return io::Error::other(other.to_string()),
            }
        }
    }

    pub(super) fn lose(&self, peer: usize, cause: &io::Error) {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        if !self.link(peer).has_finished.load(Relaxed) {
            let is_closed = matches!(cause.kind(), UnexpectedEof | ConnectionReset | BrokenPipe);
            let cause = if is_closed { "its connection closed".to_owned() } else { cause.to_string() };
            self.relay(None, Error::failed(format!("lost {}: {cause}", self.name(peer))));
        }
    }

    fn relay(&self, origin: Option<usize>, error: Error) {
        let mut relayed = self.relayed.lock();
        if self.control.failure().is_none() {
            self.control.fail(match origin {
                // To its user a local group is one program, which shows bad input as it always does.
                Some(origin) if !(self.is_local_group && error.kind() == ErrorKind::Input) => Error::new(
                    error.kind(),
                    vec![Diagnostic::error(format!("{} failed: {}", self.name(origin), error.summary()))],
                ),
                _ => error.clone(),
            });
            *relayed = Some((origin, error));
        }
    }

    /// Tells the peers why this process stops. Passing on a peer's failure keeps them from blaming this one.
    pub fn announce_failure(&self, error: &Error) {
        let (origin, error) = self.relayed.lock().clone().unwrap_or_else(|| (Some(self.process), error.clone()));
        self.say_last(|| Frame::Failed(origin, error.clone()));
    }

    /// Waits until every process has succeeded, after which links may close.
    pub fn finish(&self) {
        self.all_gather(());
        self.control.settle();
        self.say_last(|| Frame::Finished);
    }

    fn say_last(&self, frame: impl Fn() -> Frame) {
        for peer in self.others() {
            self.send(peer, frame());
        }
        let start = Instant::now();
        while self.others().any(|peer| !self.link(peer).is_flushed.load(Relaxed))
            && start.elapsed() < Duration::from_secs(2)
        {
            std::thread::sleep(Duration::from_micros(100));
        }
    }

    /// Every process's `value`, in order. One thread of each process calls it, in step with the others.
    pub fn all_gather<T: Serialize + DeserializeOwned>(&self, value: T) -> Vec<T> {
        for peer in self.others() {
            self.send(peer, Frame::Gathered(bincode::serialize(&value).expect("plain data serialises").into()))
        }
        let receive = |peer: usize| self.control.receive(&self.link(peer).gathered.lock());
        let mut values: Vec<T> =
            self.others().map(|peer| bincode::deserialize(&receive(peer)).expect("peers are the same build")).collect();
        values.insert(self.process, value);
        values
    }
}

impl RemoteShards for Arc<Peers> {
    fn ask(&self, process: usize, question: Question) -> Receiver<Answer> {
        let (asker, answers) = mpsc::channel();
        let (latest, askers) = &mut *self.requests.lock();
        *latest += 1;
        askers.insert(*latest, asker);
        self.send(process, Frame::Question(*latest, question));
        answers
    }
}
