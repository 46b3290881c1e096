//! One part of the dictionary: entries, numbered in the order that they came.
//!
//! A lookup reads a slot, an offset and the entry's bytes, each a likely cache miss. The table is open,
//! unlike a library's, so that a batch can read each of those for all its lookups at once.

use super::Entries;

/// Lookups whose misses overlap.
const BATCH: usize = 64;

/// An entry's hash and one more than its position, or zeros.
#[derive(Clone, Copy, Default)]
struct Slot {
    hash: u32,
    number: u32,
}

#[derive(Default)]
pub struct Shard {
    pub entries: Entries,
    /// At most three quarters are in use. A search goes on to the next slot.
    slots: Vec<Slot>,
}

impl Shard {
    pub fn heap_bytes(&self) -> usize {
        self.entries.heap_bytes() + self.slots.capacity() * size_of::<Slot>()
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots.len() as u64) >> 32) as usize
    }

    /// The first slot for `hash` that is empty, or has it and an entry that `is_same`.
    #[inline]
    fn search(&self, hash: u32, is_same: impl Fn(usize) -> bool) -> usize {
        let mut at = self.home(hash);
        loop {
            let slot = self.slots[at];
            if slot.number == 0 || slot.hash == hash && is_same(slot.number as usize - 1) {
                return at;
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    fn position(&self, at: usize) -> Option<usize> {
        (self.slots[at].number as usize).checked_sub(1)
    }

    pub fn find(&self, encoded: &[u8], hash: u32) -> Option<usize> {
        self.slots.first()?;
        self.position(self.search(hash, |position| self.entries.encoded(position) == encoded))
    }

    fn make_room(&mut self, more: usize) {
        let needed = (self.entries.len() + more) * 4 / 3 + 1;
        if needed > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![Slot::default(); needed.next_power_of_two()]);
            for slot in old.into_iter().filter(|slot| slot.number != 0) {
                let at = self.search(slot.hash, |_| false);
                self.slots[at] = slot;
            }
        }
    }

    /// Brings what the lookups of `batch` will read into the cache.
    fn touch(&self, batch: &[(u32, u32)]) {
        let slots = batch.iter().fold(0, |sum, (_, hash)| sum ^ self.slots[self.home(*hash)].number);
        let mut likely = [0; BATCH];
        let mut count = 0;
        for (_, hash) in batch {
            if let Some(position) = self.position(self.search(*hash, |_| true)) {
                likely[count] = position;
                count += 1;
            }
        }
        let ends = |position: &usize| self.entries.encoded(*position).last().copied().unwrap_or_default();
        let tags = |position: &usize| self.entries.encoded(*position)[0];
        std::hint::black_box((
            slots,
            likely[..count].iter().fold(0, |sum, position| sum ^ ends(position) ^ tags(position)),
        ));
    }

    /// Tells `found` the position of each `wanted` index of `entries`, which comes with its hash.
    pub fn intern(&mut self, entries: &Entries, wanted: &[(u32, u32)], mut found: impl FnMut(usize, usize)) {
        for batch in wanted.chunks(BATCH) {
            self.make_room(batch.len());
            self.touch(batch);
            for &(index, hash) in batch {
                let encoded = entries.encoded(index as usize);
                let at = self.search(hash, |position| self.entries.encoded(position) == encoded);
                if self.slots[at].number == 0 {
                    self.entries.push_encoded(encoded);
                    self.slots[at] = Slot { hash, number: self.entries.len() as u32 };
                }
                found(index as usize, self.slots[at].number as usize - 1);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::value::ValueRef;

    #[test]
    fn entries_whose_hashes_collide_stay_apart() {
        let mut entries = Entries::default();
        for number in 0..600 {
            entries.push(ValueRef::Text(&(number % 200).to_string()));
        }
        let wanted: Vec<(u32, u32)> = (0..600).map(|index| (index, u32::MAX - index % 2)).collect();
        let mut shard = Shard::default();
        shard.intern(&entries, &wanted, |index, position| assert_eq!(position, index % 200));
        assert_eq!(shard.find(entries.encoded(207), u32::MAX - 1), Some(7));
        assert_eq!(shard.find(b"other", u32::MAX), None);
    }
}
