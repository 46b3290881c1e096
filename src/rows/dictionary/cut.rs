//! Entries as the dictionary takes them: each is a prefix and a rest.
//!
//! A long text is cut after its last `/`, `#` or `:`. Other entries have no prefix, but only their tag.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::SHARDS;
use super::record::{INLINE_BYTES, MAX_PREFIX_BYTES, Record, TAGS};
use crate::base::compound::{INTEGER, TEXT};
use crate::base::processor::positions_of;

const DELIMITERS: [u8; 3] = *b"/#:";

/// On the way to its shard, a record names its prefix by a place. The first places are the tags.
pub const PLACES: usize = 64;
/// For a text whose prefix found its place taken. It is kept whole.
pub const UNPLACED: u8 = PLACES as u8 - 1;

#[derive(Clone, Default)]
pub struct Cuts {
    pub(super) records: Vec<Record>,
    long: Vec<u8>,
    /// By place, once there is one. A free place has no text.
    pub(super) prefixes: Vec<Prefix>,
}

#[derive(Clone, Default)]
pub struct Prefix {
    pub text: Box<[u8]>,
    hash: u64,
}

#[derive(Clone, Copy)]
pub struct Cut<'a> {
    pub prefix: &'a [u8],
    /// It has a place, and no offset.
    pub record: Record,
    /// Empty unless the record is long.
    pub long_rest: &'a [u8],
}

impl Cut<'_> {
    pub fn spell_text(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.prefix);
        self.record.spell_short_rest(true, out);
        out.extend_from_slice(self.long_rest);
    }
}

impl Cuts {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.records.capacity() * size_of::<Record>() + self.long.capacity()
    }

    pub fn clear(&mut self) {
        self.records.clear();
        self.long.clear();
        self.prefixes.clear();
    }

    /// Keeps the first `count`.
    pub fn truncate(&mut self, count: usize) {
        self.records.truncate(count);
    }

    /// Each `push` returns the entry's shard.
    #[inline(always)]
    pub fn push_number(&mut self, tag: u8, bits: u64) -> usize {
        self.push(Record::of_word(bits), tag, 0)
    }

    /// Returns the shard of each.
    #[inline(always)]
    pub fn push_integers(&mut self, integers: &[i64]) -> impl Iterator<Item = usize> {
        let records = integers.iter().map(|integer| Record::of_word(*integer as u64));
        self.records.extend(records.clone().map(|record| record.with_prefix(INTEGER)));
        records.map(|record| shard_of(record, 0))
    }

    /// Most texts end in a short rest, after a prefix that has been met.
    #[inline(always)]
    pub fn push_text(&mut self, text: &[u8]) -> usize {
        if let Some(end) = text.last_chunk()
            && let rest = positions_of(DELIMITERS, *end).leading_zeros() as usize
            && rest <= INLINE_BYTES
            && let prefix = &text[..text.len() - rest]
            && let place = place_of(prefix)
            && let Some(known) = self.prefixes.get(usize::from(place)).filter(|known| is_same(&known.text, prefix))
        {
            return self.push(Record::of_end(end, rest), place, known.hash);
        }
        self.push_any_text(text)
    }

    #[inline(never)]
    fn push_any_text(&mut self, text: &[u8]) -> usize {
        let (prefix, rest) = cut(text);
        if prefix.is_empty() {
            return self.push_rest(rest, TEXT, 0);
        }
        let hash = FixedState::default().hash_one(prefix);
        let place = place_of(prefix);
        self.prefixes.resize_with(PLACES, Prefix::default);
        let known = &mut self.prefixes[usize::from(place)];
        if known.text.is_empty() {
            *known = Prefix { text: prefix.into(), hash };
        }
        if *known.text == *prefix {
            return self.push_rest(rest, place, hash);
        }
        self.push_rest(text, UNPLACED, 0);
        shard_of(Record::of(rest), hash)
    }

    /// For an entry with its tag.
    pub fn push_encoded(&mut self, entry: &[u8]) -> usize {
        if entry[0] == TEXT { self.push_text(&entry[1..]) } else { self.push_rest(&entry[1..], entry[0], 0) }
    }

    #[inline(always)]
    fn push_rest(&mut self, rest: &[u8], place: u8, prefix_hash: u64) -> usize {
        let record = Record::of(rest);
        if !record.is_long() {
            return self.push(record, place, prefix_hash);
        }
        self.records.push(record.with_prefix(place).with_offset(self.long.len()));
        self.long.extend_from_slice(rest);
        shard_of(record, prefix_hash)
    }

    #[inline(always)]
    fn push(&mut self, rest: Record, place: u8, prefix_hash: u64) -> usize {
        self.records.push(rest.with_prefix(place));
        shard_of(rest, prefix_hash)
    }

    /// Takes out all entries. They may be put back, among others, with [`Cuts::put_back`].
    pub fn take_out(&mut self) -> Vec<Record> {
        std::mem::take(&mut self.records)
    }

    pub fn put_back(&mut self, record: Record) {
        self.records.push(record);
    }

    /// For one of the `records`.
    pub(super) fn get(&self, record: Record) -> Cut<'_> {
        let long_rest = record.long_rest(&self.long);
        if record.prefix() == UNPLACED {
            let (prefix, rest) = cut(long_rest);
            let record = Record::of(rest).with_prefix(UNPLACED);
            return Cut { prefix, record, long_rest: if record.is_long() { rest } else { &[] } };
        }
        let prefix = self.prefixes.get(usize::from(record.prefix())).map_or(&[][..], |prefix| &prefix.text);
        Cut { prefix, record: record.without_offset(), long_rest }
    }
}

/// The prefix, if there is one, and the rest.
fn cut(text: &[u8]) -> (&[u8], &[u8]) {
    let [first, second, third] = DELIMITERS;
    let delimiter = (text.len() >= size_of::<Record>()).then(|| memchr::memrchr3(first, second, third, text));
    text.split_at(
        delimiter.flatten().filter(|position| *position < MAX_PREFIX_BYTES).map_or(0, |position| position + 1),
    )
}

/// Prefixes mostly differ in their lengths, near their ends or in their hosts.
#[inline(always)]
fn place_of(prefix: &[u8]) -> u8 {
    let word = |bytes: Option<&[u8; 8]>| bytes.map_or(u64::from(prefix[0]), |bytes| u64::from_le_bytes(*bytes));
    let middle = word(prefix[prefix.len() / 3..].first_chunk());
    let sum = (word(prefix.last_chunk()) ^ middle.rotate_left(27)).wrapping_add(prefix.len() as u64);
    let hash = sum.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
    (TAGS as u64 + ((hash * (u64::from(UNPLACED) - TAGS as u64)) >> 32)) as u8
}

/// Without a call, for the usual lengths.
#[inline(always)]
fn is_same(left: &[u8], right: &[u8]) -> bool {
    if left.len() != right.len() || !(16..=32).contains(&left.len()) {
        return left == right;
    }
    left.first_chunk::<16>() == right.first_chunk() && left.last_chunk::<16>() == right.last_chunk()
}

#[inline(always)]
fn shard_of(rest: Record, prefix_hash: u64) -> usize {
    // Not the hash of the shard's own table, whose entries would then crowd.
    let sum = (rest.low ^ prefix_hash).wrapping_add(rest.high.wrapping_mul(0xd6e8_feb8_6659_fd93));
    ((sum ^ sum >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SHARDS.ilog2())) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_depends_on_its_text_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut cuts = Cuts::default();
        for _ in 0..20_000 {
            let start = ["", "http://a.org/", "http://a.org/node#", "http://a.org/mode#"][random.usize(..4)];
            let end: Vec<u8> = (0..random.usize(..20)).map(|_| b"aaaaaabbbbbb.\0/#:"[random.usize(..17)]).collect();
            let text = [start.as_bytes(), &end].concat();
            let mut alone = Cuts::default();
            assert_eq!(cuts.push_text(&text), alone.push_text(&text));
            let [cut, own] = [&cuts, &alone].map(|cuts| cuts.get(*cuts.records.last().unwrap()));
            assert_eq!((cut.prefix, cut.record.with_prefix(0)), (own.prefix, own.record.with_prefix(0)));
            let mut spelled = Vec::new();
            cut.spell_text(&mut spelled);
            assert_eq!(spelled, text);
        }
    }
}
