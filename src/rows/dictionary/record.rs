//! An entry in 16 bytes: the number of its prefix, and the rest of it or where that lies.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::quality::FixedState;

use super::request::{Cut, INLINE_BYTES, window};
use crate::base::Map;

/// In place of the length of a longer rest.
const LONG: u8 = u8::MAX;
const PREFIX_SHIFT: u32 = 112;
const LENGTH_SHIFT: u32 = 120;
/// A long rest has 32 bits of its hash, its length, and its offset among the long bytes.
const LONG_LENGTH_SHIFT: u32 = 32;
const OFFSET_SHIFT: u32 = 72;
const FIELD: u128 = (1 << 40) - 1;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Record(pub u128);

impl Record {
    #[inline]
    fn new(prefix: u8, rest: &[u8], window: u128) -> Self {
        let (length, body) = if rest.len() <= INLINE_BYTES {
            (rest.len() as u8, window & ((1 << (8 * rest.len())) - 1))
        } else {
            let hash = FixedState::with_seed(1).hash_one(rest) as u32;
            (LONG, u128::from(hash) | (rest.len() as u128) << LONG_LENGTH_SHIFT)
        };
        Self(body | u128::from(prefix) << PREFIX_SHIFT | u128::from(length) << LENGTH_SHIFT)
    }

    #[inline]
    pub fn is_long(self) -> bool {
        (self.0 >> LENGTH_SHIFT) as u8 == LONG
    }

    /// The same for equal entries. For short ones it differs otherwise.
    #[inline]
    pub fn without_offset(self) -> Self {
        if self.is_long() { Self(self.0 & !(FIELD << OFFSET_SHIFT)) } else { self }
    }

    pub fn with_offset(self, offset: usize) -> Self {
        Self(self.0 | (offset as u128) << OFFSET_SHIFT)
    }

    pub fn long_range(self) -> Range<usize> {
        let start = (self.0 >> OFFSET_SHIFT & FIELD) as usize;
        start..start + (self.0 >> LONG_LENGTH_SHIFT & FIELD) as usize
    }

    #[inline]
    pub fn hash(self) -> u64 {
        FixedState::with_seed(2).hash_one(self.without_offset().0)
    }
}

/// An entry that is looked for.
#[derive(Clone, Copy, Default)]
pub struct Key<'a> {
    pub record: Record,
    pub hash: u64,
    /// Matters only if the record is long.
    pub rest: &'a [u8],
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(record: Record, rest: &'a [u8]) -> Self {
        Self { record: record.without_offset(), hash: record.hash(), rest }
    }

    #[inline]
    pub fn of_cut(prefix: u8, cut: Cut<'a>) -> Self {
        Self::new(Record::new(prefix, cut.rest, cut.window), cut.rest)
    }

    /// For an entry whose prefix has no number.
    pub fn of_whole(entry: &'a [u8]) -> Self {
        Self::new(Record::new(0, entry, window(entry)), entry)
    }
}

/// The first prefixes that a shard met, numbered from 1. Others never get a number, so an entry has one record.
#[derive(Default)]
pub struct Prefixes {
    texts: Vec<Box<[u8]>>,
    numbers: Map<Box<[u8]>, u8>,
}

impl Prefixes {
    const MAX_BYTES: usize = 128;

    pub fn find(&self, prefix: &[u8]) -> Option<u8> {
        if prefix.is_empty() { Some(0) } else { self.numbers.get(prefix).copied() }
    }

    pub fn number(&mut self, prefix: &[u8]) -> Option<u8> {
        self.find(prefix).or_else(|| {
            let number = u8::try_from(self.texts.len() + 1).ok().filter(|_| prefix.len() <= Self::MAX_BYTES)?;
            self.texts.push(prefix.into());
            self.numbers.insert(prefix.into(), number);
            Some(number)
        })
    }

    /// Appends the entry of `record`, less a long rest.
    pub fn spell(&self, record: Record, out: &mut Vec<u8>) {
        if let Some(number) = ((record.0 >> PREFIX_SHIFT) as u8).checked_sub(1) {
            out.extend_from_slice(&self.texts[usize::from(number)]);
        }
        if !record.is_long() {
            out.extend_from_slice(&record.0.to_le_bytes()[..(record.0 >> LENGTH_SHIFT) as usize]);
        }
    }
}
