//! Entries on their way to one shard, through memory, the disk or the network.
//!
//! A prefix is written only when it changes.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::cut::{Cut, Cutter};
use super::record::{INLINE_BYTES, Record};
use crate::base::processor::prefetch;
use crate::rows::Entries;

const NO_PREFIX: usize = 0;
const SAME_PREFIX: usize = 1;
const NEW_PREFIX: usize = 2;
const KINDS: usize = 4;
/// The processor does not look ahead in as many streams as a wave writes.
const PREFETCHED_BYTES: usize = 128;

#[derive(Default, Serialize, Deserialize)]
pub struct Request {
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
    /// Where in `bytes` the latest prefix is.
    #[serde(skip)]
    prefix: Range<usize>,
    /// That of the latest cut with a prefix.
    #[serde(skip)]
    stamp: usize,
}

impl Request {
    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self { bytes, ..Self::default() }
    }

    pub fn of_entries(entries: &Entries) -> Self {
        let mut request = Self::default();
        let mut cutter = Cutter::default();
        for (bytes, length) in entries.starts() {
            request.push(cutter.cut(bytes, length).1);
        }
        request
    }

    /// All cuts must come from one cutter.
    #[inline(always)]
    pub fn push(&mut self, cut: Cut<'_>) {
        if cut.record.is_long() || cut.stamp != 0 && cut.stamp != self.stamp {
            return self.push_any(cut.prefix, cut.stamp, cut.rest);
        }
        let header = cut.rest.len() * KINDS + if cut.stamp == 0 { NO_PREFIX } else { SAME_PREFIX };
        let end = self.bytes.len() + 1 + cut.rest.len();
        // A copy of fixed length needs no call.
        self.bytes.extend_from_slice(&(cut.record.0 << 8 | header as u128).to_le_bytes());
        self.bytes.truncate(end);
        prefetch(&self.bytes, end + PREFETCHED_BYTES);
    }

    fn push_any(&mut self, prefix: &[u8], stamp: usize, rest: &[u8]) {
        if stamp == 0 {
            self.push_number(rest.len() * KINDS + NO_PREFIX);
        } else if std::mem::replace(&mut self.stamp, stamp) == stamp || *prefix == self.bytes[self.prefix.clone()] {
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
        Cuts { bytes: &self.bytes, prefix: &[], stamp: 0 }
    }
}

#[derive(Clone, Copy)]
pub struct Cuts<'a> {
    bytes: &'a [u8],
    prefix: &'a [u8],
    stamp: usize,
}

impl Cuts<'_> {
    /// The next entry's record, if that holds all of it, and it has no prefix or the latest, which has `number`.
    #[inline(always)]
    pub fn next_short(&mut self, number: Option<u8>) -> Option<Record> {
        let (header, window) = self.bytes.first_chunk::<17>()?.split_first()?;
        let length = usize::from(*header) / KINDS;
        let prefix = match usize::from(*header) % KINDS {
            _ if length > INLINE_BYTES => return None,
            NO_PREFIX => 0,
            SAME_PREFIX => number?,
            _ => return None,
        };
        self.bytes = &self.bytes[1 + length..];
        Some(Record::of_start(window, length).with_prefix(prefix))
    }

    #[inline(always)]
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

    #[inline(always)]
    fn next(&mut self) -> Option<Cut<'a>> {
        let header = self.number()?;
        if header % KINDS == NEW_PREFIX {
            let length = self.number()?;
            self.prefix = self.bytes.split_off(..length)?;
            self.stamp += 1;
        }
        let (prefix, stamp) = if header % KINDS == NO_PREFIX { (&[][..], 0) } else { (self.prefix, self.stamp) };
        let bytes = self.bytes;
        let rest = self.bytes.split_off(..header / KINDS)?;
        Some(Cut { prefix, stamp, rest, record: Record::of_start(bytes, rest.len()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::value::ValueRef;

    #[test]
    fn entries_come_back_and_a_shared_prefix_is_written_once() {
        let long = "x".repeat(300);
        let texts =
            ["http://example.org/a", "", "http://example.org/b", &long, "http://example.org/", "urn:a:b:c:d:e:f"];
        let mut entries = Entries::default();
        for text in texts {
            entries.push(ValueRef::Text(text));
        }
        let request = Request::of_entries(&entries);
        let read: Vec<Vec<u8>> = request.entries().map(|cut| [cut.prefix, cut.rest].concat()).collect();
        assert_eq!(read, entries.all_encoded().collect::<Vec<_>>());
        assert_eq!(memchr::memmem::find_iter(&request.bytes, "example").count(), 1);
    }
}
