//! Entries on their way to one shard, through memory, the disk or the network.
//!
//! A text is cut after its last `/`, `#` or `:`, and the prefix is written only when it changes.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::base::compound::TEXT;

/// A record holds this many bytes itself, so a shorter text is not cut.
pub const INLINE_BYTES: usize = 14;

const NO_PREFIX: usize = 0;
const SAME_PREFIX: usize = 1;
const NEW_PREFIX: usize = 2;
const KINDS: usize = 4;

#[derive(Default, Serialize, Deserialize)]
pub struct Request {
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
    /// Where in `bytes` the latest prefix is.
    #[serde(skip)]
    prefix: Range<usize>,
}

/// An entry, cut in two.
#[derive(Clone, Copy)]
pub struct Cut<'a> {
    /// The same slice for as long as the prefix stays the same.
    pub prefix: &'a [u8],
    pub rest: &'a [u8],
    /// The 16 bytes from the start of `rest`, which spare a copy of varying length.
    pub window: u128,
}

impl Request {
    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self { bytes, prefix: 0..0 }
    }

    #[inline]
    pub fn push(&mut self, entry: &[u8]) {
        let is_long_text = entry.len() > INLINE_BYTES && entry[0] == TEXT;
        let delimiter = is_long_text.then(|| memchr::memrchr3(b'/', b'#', b':', entry)).flatten();
        let (prefix, rest) = entry.split_at(delimiter.map_or(0, |at| at + 1));
        if prefix.is_empty() {
            self.push_number(rest.len() * KINDS + NO_PREFIX);
        } else if *prefix == self.bytes[self.prefix.clone()] {
            self.push_number(rest.len() * KINDS + SAME_PREFIX);
        } else {
            self.push_number(rest.len() * KINDS + NEW_PREFIX);
            self.push_number(prefix.len());
            self.prefix = self.bytes.len()..self.bytes.len() + prefix.len();
            self.bytes.extend_from_slice(prefix);
        }
        self.bytes.extend_from_slice(rest);
    }

    #[inline]
    fn push_number(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    pub fn entries(&self) -> Cuts<'_> {
        Cuts { bytes: &self.bytes, prefix: &[] }
    }
}

pub struct Cuts<'a> {
    bytes: &'a [u8],
    prefix: &'a [u8],
}

impl Cuts<'_> {
    #[inline]
    fn number(&mut self) -> Option<usize> {
        let mut number = 0;
        let mut shift = 0;
        loop {
            let byte = *self.bytes.split_off_first()?;
            number |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
            shift += 7;
        }
    }
}

impl<'a> Iterator for Cuts<'a> {
    type Item = Cut<'a>;

    #[inline]
    fn next(&mut self) -> Option<Cut<'a>> {
        let header = self.number()?;
        if header % KINDS == NEW_PREFIX {
            let length = self.number()?;
            self.prefix = self.bytes.split_off(..length)?;
        }
        let prefix = if header % KINDS == NO_PREFIX { &[] } else { self.prefix };
        let window = window(self.bytes);
        Some(Cut { prefix, rest: self.bytes.split_off(..header / KINDS)?, window })
    }
}

/// The first 16 of `bytes`, with zeros after their end.
#[inline]
pub fn window(bytes: &[u8]) -> u128 {
    u128::from_le_bytes(bytes.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_come_back_and_a_shared_prefix_is_written_once() {
        let long = "x".repeat(300);
        let texts =
            ["http://example.org/a", "", "http://example.org/b", &long, "http://example.org/", "urn:a:b:c:d:e:f"];
        let entries = texts.map(|text| [&[TEXT], text.as_bytes()].concat());
        let mut request = Request::default();
        for entry in &entries {
            request.push(entry);
        }
        let read: Vec<Vec<u8>> = request.entries().map(|cut| [cut.prefix, cut.rest].concat()).collect();
        assert_eq!(read, entries);
        assert_eq!(memchr::memmem::find_iter(&request.bytes, "example").count(), 1);
    }
}
