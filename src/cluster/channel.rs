//! A connection, encrypted or not, whose two directions can be used from two threads.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use snow::StatelessTransportState;

/// Noise's limit for a message, and the part of it that authenticates the rest.
const MAX_MESSAGE_BYTES: usize = u16::MAX as usize;
const TAG_BYTES: usize = 16;

pub struct Channel {
    pub stream: TcpStream,
    cipher: Option<Arc<Cipher>>,
}

struct Cipher {
    keys: StatelessTransportState,
    outgoing: Mutex<Direction>,
    incoming: Mutex<Direction>,
}

struct Direction {
    /// The messages so far. It is the nonce of the next, so none can be dropped, repeated or moved.
    count: u64,
    sealed: Vec<u8>,
    plain: Vec<u8>,
    unread: Range<usize>,
}

impl Direction {
    fn new() -> Mutex<Self> {
        Mutex::new(Self {
            count: 0,
            sealed: vec![0; 2 + MAX_MESSAGE_BYTES],
            plain: vec![0; MAX_MESSAGE_BYTES],
            unread: 0..0,
        })
    }

    fn next_nonce(&mut self) -> u64 {
        self.count += 1;
        self.count - 1
    }
}

impl Channel {
    pub fn encrypted(stream: TcpStream, keys: StatelessTransportState) -> Self {
        Self { stream, cipher: Some(Arc::new(Cipher { keys, outgoing: Direction::new(), incoming: Direction::new() })) }
    }

    pub fn into_plain(self) -> Self {
        Self { cipher: None, ..self }
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { stream: self.stream.try_clone()?, cipher: self.cipher.clone() })
    }
}

impl Read for Channel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(cipher) = &self.cipher else { return self.stream.read(buffer) };
        let incoming = &mut *cipher.incoming.lock();
        while incoming.unread.is_empty() {
            let mut length = [0; 2];
            self.stream.read_exact(&mut length)?;
            let nonce = incoming.next_nonce();
            let sealed = &mut incoming.sealed[..usize::from(u16::from_le_bytes(length))];
            self.stream.read_exact(sealed)?;
            let opened = cipher.keys.read_message(nonce, sealed, &mut incoming.plain);
            incoming.unread = 0..opened.map_err(|_| io::Error::other("a message was changed on its way"))?;
        }
        let length = (&incoming.plain[incoming.unread.clone()]).read(buffer)?;
        incoming.unread.start += length;
        Ok(length)
    }
}

impl Write for Channel {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        let Some(cipher) = &self.cipher else { return self.stream.write(buffer) };
        let outgoing = &mut *cipher.outgoing.lock();
        let plain = &buffer[..buffer.len().min(MAX_MESSAGE_BYTES - TAG_BYTES)];
        let nonce = outgoing.next_nonce();
        let length = cipher.keys.write_message(nonce, plain, &mut outgoing.sealed[2..]).map_err(io::Error::other)?;
        outgoing.sealed[..2].copy_from_slice(&(length as u16).to_le_bytes());
        self.stream.write_all(&outgoing.sealed[..2 + length]).map(|()| plain.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
