//! An entry in 16 bytes: the number of its prefix, and the rest of it or where that lies.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::FixedState;

use super::cut::Cut;
use crate::base::Map;

/// A record holds this many bytes itself.
pub const INLINE_BYTES: usize = 14;

/// In place of the length of a longer rest.
const LONG: u8 = u8::MAX;
const PREFIX_SHIFT: u32 = 112;
const LENGTH_SHIFT: u32 = 120;
/// A long rest has 32 bits of its hash, its length, and its offset among the long bytes.
const LONG_LENGTH_SHIFT: u32 = 32;
const OFFSET_SHIFT: u32 = 72;
const FIELD: u128 = (1 << 40) - 1;

/// For each length, the bits of that many bytes.
static MASKS: [u128; INLINE_BYTES + 1] = {
    let mut masks = [0; INLINE_BYTES + 1];
    let mut length = 0;
    while length <= INLINE_BYTES {
        masks[length] = (1 << (8 * length)) - 1;
        length += 1;
    }
    masks
};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Record(pub u128);

impl Record {
    /// Of the first `length` of `bytes`, without a prefix. The bytes after them spare a copy of varying length.
    #[inline(always)]
    pub fn of_start(bytes: &[u8], length: usize) -> Self {
        match bytes.first_chunk() {
            Some(window) if length <= INLINE_BYTES => {
                Self(u128::from_le_bytes(*window) & MASKS[length] | (length as u128) << LENGTH_SHIFT)
            }
            _ => Self::of(&bytes[..length]),
        }
    }

    #[inline(never)]
    fn of(rest: &[u8]) -> Self {
        if rest.len() <= INLINE_BYTES {
            let mut padded = [0; 16];
            padded[..rest.len()].copy_from_slice(rest);
            return Self::of_start(&padded, rest.len());
        }
        let hash = FixedState::with_seed(1).hash_one(rest) as u32;
        Self(u128::from(hash) | (rest.len() as u128) << LONG_LENGTH_SHIFT | u128::from(LONG) << LENGTH_SHIFT)
    }

    #[inline(always)]
    pub fn with_prefix(self, prefix: u8) -> Self {
        Self(self.0 | u128::from(prefix) << PREFIX_SHIFT)
    }

    /// Whether a short rest has one of the printable `marks`.
    #[inline(always)]
    pub fn has_any(self, marks: [u8; 3]) -> bool {
        const ONES: u64 = u64::MAX / 0xff;
        let zero_bytes = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
        let found =
            |half: u64| marks.iter().fold(0, |found, mark| found | zero_bytes(half ^ (ONES * u64::from(*mark))));
        found(self.0 as u64) | found((self.0 >> 64) as u64) != 0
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

    #[inline(always)]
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
    #[inline(always)]
    pub fn new(record: Record, rest: &'a [u8]) -> Self {
        Self { record: record.without_offset(), hash: record.hash(), rest }
    }

    #[inline(always)]
    pub fn of_cut(prefix: u8, cut: Cut<'a>) -> Self {
        Self::new(cut.record.with_prefix(prefix), cut.rest)
    }

    /// For an entry whose prefix has no number.
    pub fn of_whole(entry: &'a [u8]) -> Self {
        Self::new(Record::of(entry), entry)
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
