//! How two processes prove the secret to each other, and agree on keys: by the Noise protocol.
//!
//! The terms of the run are always exchanged encrypted. Each side decides for itself whether the rest is,
//! and that is one of the terms, so nobody can talk it down.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use sha2::{Digest, Sha256};
use snow::{Builder, HandshakeState};

use super::channel::Channel;

const MAGIC: [u8; 8] = *b"tertium2";
const PROTOCOL: &str = "Noise_NNpsk0_25519_AESGCM_SHA256";
/// A public key and a tag. The answer also has the number of its process.
const OPENING_BYTES: usize = 48;
const ANSWER_BYTES: usize = OPENING_BYTES + 4;
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_TERMS_BYTES: u32 = 16 << 20;

/// What the processes must agree on: names and values.
pub type Terms = Vec<(String, String)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Control,
    Data,
}

pub struct Credentials {
    pub process: usize,
    pub secret: String,
    pub encrypts: bool,
    pub terms: Terms,
}

pub struct Connection {
    pub peer: usize,
    pub purpose: Purpose,
    pub terms: Terms,
    pub channel: Channel,
}

/// The kind of the error when the secrets differ.
pub const WRONG_SECRET: io::ErrorKind = io::ErrorKind::PermissionDenied;

fn read<const N: usize>(stream: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

fn expect_magic(stream: &mut TcpStream) -> io::Result<()> {
    if read(stream)? == MAGIC {
        Ok(())
    } else {
        Err(io::Error::other("something other than this version of Tertium answered"))
    }
}

fn prepare(stream: &TcpStream) -> io::Result<()> {
    stream.set_nonblocking(false)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))
}

impl Credentials {
    /// `hello` goes in the clear, and is authenticated with the handshake.
    fn handshake(&self, hello: &[u8], dials: bool) -> Result<HandshakeState, snow::Error> {
        let key: [u8; 32] = Sha256::new().chain_update(MAGIC).chain_update(&self.secret).finalize().into();
        let builder = Builder::new(PROTOCOL.parse()?).psk(0, &key)?.prologue(hello)?;
        if dials { builder.build_initiator() } else { builder.build_responder() }
    }

    pub fn dial(&self, mut stream: TcpStream, peer: usize, purpose: Purpose) -> io::Result<Connection> {
        prepare(&stream)?;
        let hello = [&(self.process as u32).to_le_bytes()[..], &[purpose as u8]].concat();
        let mut noise = self.handshake(&hello, true).map_err(io::Error::other)?;
        let mut opening = [0; OPENING_BYTES];
        noise.write_message(&[], &mut opening).map_err(io::Error::other)?;
        stream.write_all(&[&MAGIC[..], &hello, &opening].concat())?;
        expect_magic(&mut stream)?;
        let mut number = [0; ANSWER_BYTES];
        noise.read_message(&read::<ANSWER_BYTES>(&mut stream)?, &mut number).map_err(|_| WRONG_SECRET)?;
        if number[..4] != (peer as u32).to_le_bytes() {
            return Err(io::Error::other("another process answered at its address"));
        }
        self.exchange_terms(stream, noise, peer, purpose)
    }

    pub fn answer(&self, mut stream: TcpStream) -> io::Result<Connection> {
        prepare(&stream)?;
        expect_magic(&mut stream)?;
        let hello @ [number @ .., purpose]: [u8; 5] = read(&mut stream)?;
        let mut noise = self.handshake(&hello, false).map_err(io::Error::other)?;
        let mut answer = [0; ANSWER_BYTES];
        if noise.read_message(&read::<OPENING_BYTES>(&mut stream)?, &mut []).is_err() {
            // A stranger gets nothing to test guesses against, only a clear refusal.
            stream.write_all(&[&MAGIC[..], &answer].concat())?;
            return Err(WRONG_SECRET.into());
        }
        noise.write_message(&(self.process as u32).to_le_bytes(), &mut answer).map_err(io::Error::other)?;
        stream.write_all(&[&MAGIC[..], &answer].concat())?;
        let purpose = if purpose == Purpose::Data as u8 { Purpose::Data } else { Purpose::Control };
        self.exchange_terms(stream, noise, u32::from_le_bytes(number) as usize, purpose)
    }

    /// A recorded opening gets no further than this, since its sender lacks the keys.
    fn exchange_terms(
        &self,
        stream: TcpStream,
        noise: HandshakeState,
        peer: usize,
        purpose: Purpose,
    ) -> io::Result<Connection> {
        let mut channel = Channel::encrypted(stream, noise.into_stateless_transport_mode().map_err(io::Error::other)?);
        // JSON, because the peer may be another build.
        let own = serde_json::to_vec(&self.terms)?;
        channel.write_all(&[&(own.len() as u32).to_le_bytes()[..], &own].concat())?;
        let mut theirs = vec![0; u32::from_le_bytes(read(&mut channel)?).min(MAX_TERMS_BYTES) as usize];
        channel.read_exact(&mut theirs)?;
        channel.stream.set_read_timeout(None)?;
        channel.stream.set_write_timeout(None)?;
        let channel = if self.encrypts { channel } else { channel.into_plain() };
        Ok(Connection { peer, purpose, terms: serde_json::from_slice(&theirs)?, channel })
    }
}
