//! An entry as the dictionary handles it: a long text is cut after its last `/`, `#` or `:`.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::SHARDS;
use super::record::{INLINE_BYTES, Record};
use crate::base::compound::TEXT;

const DELIMITERS: [u8; 3] = *b"/#:";

#[derive(Clone, Copy)]
pub struct Cut<'a> {
    pub prefix: &'a [u8],
    /// Differs between two cuts from one source if their prefixes do. It is 0 for no prefix.
    pub stamp: usize,
    pub rest: &'a [u8],
    /// That of `rest` alone.
    pub record: Record,
}

/// Cuts entries, which mostly have the prefix of the one before.
#[derive(Default)]
pub struct Cutter {
    prefix: Vec<u8>,
    prefix_hash: u64,
    stamp: usize,
}

impl Cutter {
    /// The shard and the cut of the entry that has the first `length` of `bytes`.
    #[inline(always)]
    pub fn cut<'a>(&mut self, bytes: &'a [u8], length: usize) -> (usize, Cut<'a>) {
        let entry = &bytes[..length];
        if length > INLINE_BYTES
            && entry[0] == TEXT
            && let Some(record) = self.with_same_prefix(bytes, length).or_else(|| self.with_any_prefix(bytes, length))
        {
            let (prefix, rest) = entry.split_at(self.prefix.len());
            return (shard_of(record, self.prefix_hash), Cut { prefix, stamp: self.stamp, rest, record });
        }
        let record = Record::of_start(bytes, length);
        (shard_of(record, 0), Cut { prefix: &[], stamp: 0, rest: entry, record })
    }

    /// The record of a short rest after the latest prefix.
    #[inline(always)]
    fn with_same_prefix(&self, bytes: &[u8], length: usize) -> Option<Record> {
        let rest_length = length.checked_sub(self.prefix.len()).filter(|length| *length <= INLINE_BYTES)?;
        let record = Record::of_start(bytes.strip_prefix(&self.prefix[..])?, rest_length);
        (!record.has_any(DELIMITERS)).then_some(record)
    }

    /// `None` if there is no delimiter.
    fn with_any_prefix(&mut self, bytes: &[u8], length: usize) -> Option<Record> {
        let [first, second, third] = DELIMITERS;
        let (prefix, rest) = bytes.split_at(memchr::memrchr3(first, second, third, &bytes[..length])? + 1);
        if prefix != self.prefix {
            prefix.clone_into(&mut self.prefix);
            self.prefix_hash = FixedState::default().hash_one(prefix);
            self.stamp += 1;
        }
        Some(Record::of_start(rest, length - prefix.len()))
    }
}

#[inline(always)]
fn shard_of(rest: Record, prefix_hash: u64) -> usize {
    // Not the hash of the shard's own table, whose entries would then crowd.
    let sum = (rest.0 as u64 ^ prefix_hash).wrapping_add(((rest.0 >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93));
    ((sum ^ sum >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SHARDS.ilog2())) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_depends_on_its_entry_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut cutter = Cutter::default();
        for _ in 0..20_000 {
            let start = ["", "http://a.org/", "http://a.org/node#"][random.usize(..9).saturating_sub(6)];
            let start = if random.bool() { "http://a.org/" } else { start };
            let end: Vec<u8> = (0..random.usize(..20)).map(|_| b"aaaaaabbbbbb.\0/#:"[random.usize(..17)]).collect();
            let entry = [&[TEXT], start.as_bytes(), &end].concat();
            let followed = [&entry[..], b"/a:b#c/d:e#f/g:h#"].concat();
            let (shard, cut) = cutter.cut(&followed, entry.len());
            let (own_shard, own) = Cutter::default().cut(&entry, entry.len());
            assert_eq!([cut.prefix, cut.rest].concat(), entry);
            assert_eq!((shard, cut.prefix, cut.record.0), (own_shard, own.prefix, own.record.0));
        }
    }
}
