//! How two processes prove the secret to each other, without sending it.
//!
//! Each side signs both nonces, both process numbers and its own role with HMAC-SHA-256, so a
//! recorded or reflected answer is of no use. Only then are the terms of the run exchanged.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::hosts::random_bytes;

const MAGIC: [u8; 8] = *b"tertium1";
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
    pub terms: Terms,
}

pub struct Connection {
    pub peer: usize,
    pub purpose: Purpose,
    pub terms: Terms,
    pub stream: TcpStream,
}

/// The kind of the error when the secrets differ.
pub const WRONG_SECRET: io::ErrorKind = io::ErrorKind::PermissionDenied;

fn read<const N: usize>(stream: &mut TcpStream) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

fn expect_magic(stream: &mut TcpStream) -> io::Result<()> {
    if read(stream)? == MAGIC { Ok(()) } else { Err(io::Error::other("something other than Tertium answered")) }
}

fn prepare(stream: &TcpStream) -> io::Result<()> {
    stream.set_nonblocking(false)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))
}

impl Credentials {
    fn signature(&self, role: &str, transcript: &[u8]) -> Hmac<Sha256> {
        let mac = Hmac::<Sha256>::new_from_slice(self.secret.as_bytes()).expect("HMAC takes a key of any length");
        mac.chain_update(role).chain_update(transcript)
    }

    pub fn dial(&self, mut stream: TcpStream, peer: usize, purpose: Purpose) -> io::Result<Connection> {
        prepare(&stream)?;
        let hello = [&(self.process as u32).to_le_bytes()[..], &[purpose as u8], &random_bytes()?].concat();
        stream.write_all(&[&MAGIC[..], &hello].concat())?;
        expect_magic(&mut stream)?;
        let challenge: [u8; 36] = read(&mut stream)?;
        if challenge[..4] != (peer as u32).to_le_bytes() {
            return Err(io::Error::other("another process answered at its address"));
        }
        let transcript = [&hello[..], &challenge].concat();
        stream.write_all(&self.signature("dial", &transcript).finalize().into_bytes())?;
        let proof: [u8; 32] = read(&mut stream)?;
        self.signature("answer", &transcript).verify_slice(&proof).map_err(|_| WRONG_SECRET)?;
        self.exchange_terms(stream, peer, purpose)
    }

    pub fn answer(&self, mut stream: TcpStream) -> io::Result<Connection> {
        prepare(&stream)?;
        expect_magic(&mut stream)?;
        let hello: [u8; 37] = read(&mut stream)?;
        let challenge = [&(self.process as u32).to_le_bytes()[..], &random_bytes()?].concat();
        stream.write_all(&[&MAGIC[..], &challenge].concat())?;
        let (transcript, proof) = ([&hello[..], &challenge].concat(), read::<32>(&mut stream)?);
        if self.signature("dial", &transcript).verify_slice(&proof).is_err() {
            // A stranger gets no signature to test guesses against, only a clear refusal.
            stream.write_all(&[0; 32])?;
            return Err(WRONG_SECRET.into());
        }
        stream.write_all(&self.signature("answer", &transcript).finalize().into_bytes())?;
        let peer = u32::from_le_bytes([hello[0], hello[1], hello[2], hello[3]]) as usize;
        self.exchange_terms(
            stream,
            peer,
            if hello[4] == Purpose::Data as u8 { Purpose::Data } else { Purpose::Control },
        )
    }

    fn exchange_terms(&self, mut stream: TcpStream, peer: usize, purpose: Purpose) -> io::Result<Connection> {
        // JSON, because the peer may be another build.
        let own = serde_json::to_vec(&self.terms)?;
        stream.write_all(&[&(own.len() as u32).to_le_bytes()[..], &own].concat())?;
        let mut theirs = vec![0; u32::from_le_bytes(read(&mut stream)?).min(MAX_TERMS_BYTES) as usize];
        stream.read_exact(&mut theirs)?;
        stream.set_read_timeout(None)?;
        stream.set_write_timeout(None)?;
        Ok(Connection { peer, purpose, terms: serde_json::from_slice(&theirs)?, stream })
    }
}
