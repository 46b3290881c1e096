//! An entry in two words: the number of its prefix, and the rest of it or where that lies.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::FixedState;

use crate::base::Map;
use crate::base::compound::TEXT;

/// A record holds this many bytes itself.
pub const INLINE_BYTES: usize = 14;
/// The tag of an entry is less than this.
pub const TAGS: usize = 8;
pub const MAX_PREFIX_BYTES: usize = 128;
pub const PACKED_BYTES: usize = size_of::<Record>();

const WORD_BYTES: usize = size_of::<u64>();
/// In place of the length of a rest that is not inline: the sign, and the bytes that a record without an offset uses.
const LONG: u8 = 0x80 | (WORD_BYTES as u8 + 1);
const PREFIX_SHIFT: u32 = 48;
const LENGTH_SHIFT: u32 = 56;
/// A long rest has these bits for its length, then 32 of its hash, and then as many again as these for its offset.
const FIELD: u64 = (1 << 40) - 1;
const OFFSET_SHIFT: u32 = 8;

/// What completes a record of each length. A short text is filled up to a word with 0xff, which UTF-8 does not have.
static COMPLETIONS: [u128; INLINE_BYTES + 1] = {
    let mut completions = [0; INLINE_BYTES + 1];
    let mut length = 0;
    while length <= INLINE_BYTES {
        let padded = if length < WORD_BYTES { WORD_BYTES } else { length };
        completions[length] =
            u64::MAX.unbounded_shl(8 * length as u32) as u128 | (padded as u128) << (64 + LENGTH_SHIFT);
        length += 1;
    }
    completions
};

/// Rests of up to eight bytes with one prefix differ only in the low word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Record {
    pub low: u64,
    pub high: u64,
}

impl Record {
    #[inline(always)]
    pub fn of_word(word: u64) -> Self {
        Self { low: word, high: (WORD_BYTES as u64) << LENGTH_SHIFT }
    }

    /// Of the last `length` of `bytes`, which must fit.
    #[inline(always)]
    pub fn of_end(bytes: &[u8; 16], length: usize) -> Self {
        Self::of_bits(u128::from_le_bytes(*bytes).unbounded_shr(8 * (16 - length as u32)) | COMPLETIONS[length])
    }

    #[inline(always)]
    pub fn of(rest: &[u8]) -> Self {
        let Some(completion) = COMPLETIONS.get(rest.len()) else {
            let hash = FixedState::with_seed(1).hash_one(rest);
            return Self {
                low: hash & !FIELD | rest.len() as u64,
                high: u64::from(LONG) << LENGTH_SHIFT | hash & 0xff,
            };
        };
        // Two reads that overlap spare a copy of varying length.
        let bits = if let Some((first, last)) = rest.first_chunk().zip(rest.last_chunk()) {
            u128::from(u64::from_le_bytes(*first)) | u128::from(u64::from_le_bytes(*last)) << (8 * (rest.len() - 8))
        } else if let Some((first, last)) = rest.first_chunk().zip(rest.last_chunk()) {
            u128::from(u32::from_le_bytes(*first)) | u128::from(u32::from_le_bytes(*last)) << (8 * (rest.len() - 4))
        } else {
            rest.iter().rev().fold(0, |bits, byte| bits << 8 | u128::from(*byte))
        };
        Self::of_bits(bits | completion)
    }

    /// The prefix, the length and the rest, and how many of these bytes matter. There must be no offset.
    #[inline(always)]
    pub fn packed(self) -> ([u8; PACKED_BYTES], usize) {
        let length = usize::from((self.high >> LENGTH_SHIFT) as u8 & 0xf);
        (self.bits().rotate_left(16).to_le_bytes(), 2 + length)
    }

    /// The record that `bytes` start with, and how many it takes.
    #[inline(always)]
    pub fn unpacked(bytes: &[u8; PACKED_BYTES]) -> (Self, usize) {
        let length = usize::from(bytes[1] & 0xf);
        let word = |start: usize| u64::from_le_bytes(*bytes[start..].first_chunk().expect("it has two words"));
        let beyond_word = word(WORD_BYTES) >> 16 & !(u64::MAX << (8 * (length % WORD_BYTES)));
        (Self { low: word(2), high: word(0) << PREFIX_SHIFT | beyond_word }, 2 + length)
    }

    #[inline(always)]
    pub fn of_bits(bits: u128) -> Self {
        Self { low: bits as u64, high: (bits >> 64) as u64 }
    }

    #[inline(always)]
    pub fn bits(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }

    #[inline(always)]
    pub fn with_prefix(self, prefix: u8) -> Self {
        Self { high: self.high & !(0xff << PREFIX_SHIFT) | u64::from(prefix) << PREFIX_SHIFT, ..self }
    }

    #[inline(always)]
    pub fn prefix(self) -> u8 {
        (self.high >> PREFIX_SHIFT) as u8
    }

    #[inline]
    pub fn is_long(self) -> bool {
        (self.high as i64) < 0
    }

    /// The same for equal entries. For short ones it differs otherwise.
    #[inline]
    pub fn without_offset(self) -> Self {
        if self.is_long() { Self { high: self.high & !(FIELD << OFFSET_SHIFT), ..self } } else { self }
    }

    pub fn with_offset(self, offset: usize) -> Self {
        Self { high: self.high | (offset as u64) << OFFSET_SHIFT, ..self }
    }

    pub fn long_range(self) -> Range<usize> {
        let start = (self.high >> OFFSET_SHIFT & FIELD) as usize;
        start..start + (self.low & FIELD) as usize
    }

    /// Its rest among the `long` bytes, if it is long.
    #[inline]
    pub fn long_rest(self, long: &[u8]) -> &[u8] {
        if self.is_long() { &long[self.long_range()] } else { &[] }
    }

    /// Appends the rest, unless it is long.
    #[inline]
    pub fn spell_short_rest(self, is_text: bool, out: &mut Vec<u8>) {
        if !self.is_long() {
            let padding = if is_text { self.low.leading_ones() / u8::BITS } else { 0 };
            let end = out.len() + (self.high >> LENGTH_SHIFT) as usize - padding as usize;
            out.extend_from_slice(&self.bits().to_le_bytes());
            out.truncate(end);
        }
    }

    /// For a record without an offset.
    #[inline(always)]
    pub fn hash(self) -> u64 {
        FixedState::with_seed(2).hash_one(self.bits())
    }
}

/// An entry that is looked for.
#[derive(Clone, Copy, Default)]
pub struct Key<'a> {
    /// It has no offset.
    pub record: Record,
    pub hash: u64,
    /// Matters only if the record is long.
    pub rest: &'a [u8],
}

impl<'a> Key<'a> {
    #[inline(always)]
    pub fn new(record: Record, rest: &'a [u8]) -> Self {
        Self { record, hash: record.hash(), rest }
    }

    /// For a text whose prefix has no number.
    pub fn of_whole(text: &'a [u8]) -> Self {
        Self::new(Record::of(text).with_prefix(TEXT), text)
    }
}

/// The first prefixes that a shard met, numbered after the tags. Others never get a number, so an entry has one record.
#[derive(Default)]
pub struct Prefixes {
    texts: Vec<Box<[u8]>>,
    numbers: Map<Box<[u8]>, u8>,
}

impl Prefixes {
    pub fn find(&self, prefix: &[u8]) -> Option<u8> {
        self.numbers.get(prefix).copied()
    }

    pub fn number(&mut self, prefix: &[u8]) -> Option<u8> {
        self.find(prefix).or_else(|| {
            let number = u8::try_from(TAGS + self.texts.len()).ok()?;
            self.texts.push(prefix.into());
            self.numbers.insert(prefix.into(), number);
            Some(number)
        })
    }

    /// Appends the entry of `record`, less a long rest.
    #[inline]
    pub fn spell(&self, record: Record, out: &mut Vec<u8>) {
        let position = usize::from(record.prefix()).checked_sub(TAGS);
        let tag = if position.is_some() { TEXT } else { record.prefix() };
        out.push(tag);
        if let Some(position) = position {
            out.extend_from_slice(&self.texts[position]);
        }
        record.spell_short_rest(tag == TEXT, out);
    }
}
