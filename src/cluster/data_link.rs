//! The socket that timely's transport reads and writes.
//!
//! Timely answers a broken socket with a chain of panics. This wrapper never lets it see one: it
//! reports the lost peer and parks timely's thread, and the process ends from the main thread.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use timely::communication::allocator::zero_copy::stream::Stream;

use super::Peers;
use super::channel::Channel;

/// Small reads keep a process that has fallen behind from taking in rows faster than it sends its own.
const MAX_READ_BYTES: usize = 512 << 10;

pub struct DataLink {
    pub channel: Channel,
    pub peer: usize,
    pub peers: Arc<Peers>,
}

/// The bytes that `attempt` moved on the link to `peer`. It does not return if the link is broken.
fn transfer(peers: &Peers, peer: usize, mut attempt: impl FnMut() -> io::Result<usize>) -> usize {
    let cause = loop {
        match attempt() {
            Ok(0) => break io::ErrorKind::UnexpectedEof.into(),
            Ok(bytes) => return bytes,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => break cause,
        }
    };
    // The control link usually has the real cause, so it goes first.
    thread::sleep(Duration::from_secs(2));
    peers.lose(peer, &cause);
    loop {
        thread::park();
    }
}

impl Read for DataLink {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self { channel, peer, peers } = self;
        peers.control.traffic.await_room();
        let length = buffer.len().min(MAX_READ_BYTES);
        let bytes = peers.link(*peer).data.reading(|| transfer(peers, *peer, || channel.read(&mut buffer[..length])));
        peers.control.traffic.read(bytes);
        Ok(bytes)
    }
}

impl Write for DataLink {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        let Self { channel, peer, peers } = self;
        let bytes = peers.link(*peer).data.writing(|| transfer(peers, *peer, || channel.write(buffer)));
        peers.control.traffic.written(bytes);
        Ok(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for DataLink {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { channel: self.channel.try_clone()?, peer: self.peer, peers: Arc::clone(&self.peers) })
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.channel.stream.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.channel.stream.shutdown(how)
    }
}
