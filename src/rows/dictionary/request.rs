//! Entries on their way to one shard, through memory, the disk or the network.
//!
//! An item is a record without its unused bytes, and then any long rest. It is either an entry, or the prefix that
//! the later entries with its place have.

use serde::{Deserialize, Serialize};

use super::cut::{Cuts, UNPLACED};
use super::record::{PACKED_BYTES, Record, TAGS};
use crate::base::processor::prefetch;

/// Added to the place of a prefix.
const PREFIX: u8 = 0x80;
/// The processor does not look ahead in as many streams as a wave writes.
const PREFETCHED_BYTES: usize = 128;

#[derive(Clone, Serialize, Deserialize)]
pub struct Request {
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
    /// A bit for each place that needs no prefix written.
    #[serde(skip)]
    written: u64,
}

pub enum Item<'a> {
    Prefix { place: u8, text: &'a [u8] },
    Entry { record: Record, long_rest: &'a [u8] },
}

impl Default for Request {
    fn default() -> Self {
        Self::of_bytes(Vec::new())
    }
}

impl Request {
    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self { bytes, written: (1 << TAGS) - 1 }
    }

    /// With room for so many `entries`, if none is long.
    pub fn expecting(entries: usize) -> Self {
        Self::of_bytes(Vec::with_capacity(entries * PACKED_BYTES))
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        *self = Self::of_bytes(std::mem::take(&mut self.bytes));
    }

    /// Must be called when `place` gets another prefix.
    pub fn forget(&mut self, place: usize) {
        self.written &= !(1 << place);
    }

    /// Adds one of the records of `cuts`.
    #[inline(always)]
    pub fn push(&mut self, record: Record, cuts: &Cuts) {
        if record.is_long() || self.written >> record.prefix() & 1 == 0 {
            return self.push_any(record, cuts);
        }
        self.push_record(record);
    }

    #[inline(never)]
    fn push_any(&mut self, record: Record, cuts: &Cuts) {
        let cut = cuts.get(record);
        let place = record.prefix();
        if self.written >> place & 1 == 0 {
            self.written |= u64::from(place != UNPLACED) << place;
            self.bytes.extend_from_slice(&[PREFIX + place, cut.prefix.len() as u8]);
            self.bytes.extend_from_slice(cut.prefix);
        }
        self.push_record(cut.record);
        self.bytes.extend_from_slice(cut.long_rest);
    }

    #[inline(always)]
    fn push_record(&mut self, record: Record) {
        let (packed, length) = record.packed();
        let end = self.bytes.len() + length;
        prefetch(&self.bytes, end + PREFETCHED_BYTES);
        // A copy of fixed length needs no call.
        self.bytes.extend_from_slice(&packed);
        self.bytes.truncate(end);
    }

    pub fn items(&self) -> Items<'_> {
        Items(&self.bytes)
    }
}

#[derive(Clone, Copy)]
pub struct Items<'a>(&'a [u8]);

impl Items<'_> {
    /// The next item, if it is an entry that is not long, with the number that `numbers` has for its place.
    #[inline(always)]
    pub fn next_short(&mut self, numbers: &[Option<u8>]) -> Option<Record> {
        let window = self.0.first_chunk()?;
        let number = (*numbers.get(usize::from(window[0]))?)?;
        let (record, length) = Record::unpacked(window);
        if record.is_long() {
            return None;
        }
        self.0 = &self.0[length..];
        Some(record.with_prefix(number))
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        let [place, length] = *self.0.first_chunk()?;
        if let Some(place) = place.checked_sub(PREFIX) {
            return Some(Item::Prefix { place, text: &self.0.split_off(..2 + usize::from(length))?[2..] });
        }
        let window = self.0.first_chunk().copied().unwrap_or_else(|| {
            let mut window = [0; PACKED_BYTES];
            window[..self.0.len()].copy_from_slice(self.0);
            window
        });
        let (record, length) = Record::unpacked(&window);
        let long_rest = record.long_rest(&self.0[length..]);
        self.0 = &self.0[length + long_rest.len()..];
        Some(Item::Entry { record, long_rest })
    }
}

#[cfg(test)]
mod tests {
    use super::super::cut::Cut;
    use super::*;

    fn round_trip(texts: Vec<String>) -> Request {
        let mut cuts = Cuts::default();
        let mut request = Request::default();
        for text in &texts {
            cuts.push_text(text.as_bytes());
            request.push(*cuts.records.last().unwrap(), &cuts);
        }
        let mut prefixes: [&[u8]; 256] = [&[]; 256];
        let mut read = Vec::new();
        for item in request.items() {
            match item {
                Item::Prefix { place, text } => prefixes[usize::from(place)] = text,
                Item::Entry { record, long_rest } => {
                    let mut text = Vec::new();
                    Cut { prefix: prefixes[usize::from(record.prefix())], record, long_rest }.spell_text(&mut text);
                    read.push(String::from_utf8(text).unwrap());
                }
            }
        }
        assert_eq!(read, texts);
        request
    }

    #[test]
    fn prefixes_that_take_turns_are_written_once() {
        let request = round_trip((0..99).map(|number| format!("http://example.org/{}/{number}", number % 2)).collect());
        assert_eq!(memchr::memmem::find_iter(&request.bytes, "example").count(), 2);
    }

    #[test]
    fn texts_of_any_length_come_back_among_more_prefixes_than_places() {
        let mut random = fastrand::Rng::with_seed(1);
        let text = |number: usize| format!("urn:{}:{}", random.u8(..), "\0".repeat(number % 300));
        round_trip((0..3000).map(text).chain([String::new()]).collect());
    }
}
