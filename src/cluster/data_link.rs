//! The socket that timely's transport reads and writes.
//!
//! Timely answers a broken socket with a chain of panics. This wrapper never lets it see one: it
//! reports the lost peer and parks timely's thread, and the process ends from the main thread.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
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

impl DataLink {
    fn broken(&self, cause: &io::Error) -> ! {
        // The control link usually has the real cause, so it goes first.
        thread::sleep(Duration::from_secs(2));
        self.peers.lose(self.peer, cause);
        loop {
            thread::park();
        }
    }

    fn retrying(&mut self, mut attempt: impl FnMut(&mut Channel) -> io::Result<usize>) -> usize {
        loop {
            match attempt(&mut self.channel) {
                Ok(0) => self.broken(&io::ErrorKind::UnexpectedEof.into()),
                Ok(bytes) => return bytes,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => self.broken(&cause),
            }
        }
    }
}

impl Read for DataLink {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.peers.control.traffic.await_room(Duration::from_millis(100)) {
            self.peers.link(self.peer).data_pauses.fetch_add(1, Relaxed);
        }
        let length = buffer.len().min(MAX_READ_BYTES);
        let bytes = self.retrying(|stream| stream.read(&mut buffer[..length]));
        self.peers.control.traffic.read(bytes);
        self.peers.link(self.peer).data_read.fetch_add(bytes as u64, Relaxed);
        Ok(bytes)
    }
}

impl Write for DataLink {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        // Counted first, so that the peer expects something even if this write never returns.
        self.peers.link(self.peer).data_written.fetch_add(1, Relaxed);
        let bytes = self.retrying(|stream| stream.write(buffer));
        self.peers.control.traffic.written(bytes);
        self.peers.link(self.peer).data_written.fetch_add(bytes as u64 - 1, Relaxed);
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
