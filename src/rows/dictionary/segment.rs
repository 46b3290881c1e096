//! Consecutive entries of a shard with their hash table, in memory or on disk in the same layout.
//!
//! The table is open, unlike a library's, so that a batch can read the slots of all its lookups at
//! once, and so that it can be searched on disk.

use std::io;
use std::ops::Range;

use super::record::{Key, Record};
use super::records::{CHUNK, Records};
use super::slots::{BUCKET, Slots};
use crate::base::processor::empty_or_alike;
use crate::rows::spill::{SpillFiles, Spilled};

/// The most lookups whose cache misses overlap.
pub const BATCH: usize = 64;
const RECORD_BYTES: usize = size_of::<u128>();
const SLOT_BYTES: usize = size_of::<u32>();

/// Searches a table of `slots`, a power of two. A slot is 0, or one more than a position below some bits of its hash.
///
/// Gives the position for which `is_same` holds, or else the empty slot where the search ended.
#[inline(always)]
fn search(
    slots: usize,
    hash: u64,
    mut slot_at: impl FnMut(usize) -> u32,
    mut is_same: impl FnMut(usize) -> bool,
) -> Result<usize, usize> {
    let mask = slots - 1;
    let mut at = home(slots, hash);
    loop {
        let slot = slot_at(at);
        if slot == 0 {
            return Err(at);
        }
        let position = (slot as usize & mask) - 1;
        if (slot ^ hash as u32) as usize & !mask == 0 && is_same(position) {
            return Ok(position);
        }
        at = (at + 1) & mask;
    }
}

#[inline(always)]
fn home(slots: usize, hash: u64) -> usize {
    (hash >> 32) as usize & slots.wrapping_sub(BUCKET)
}

#[inline(always)]
fn slot_of(slots: usize, hash: u64, position: usize) -> u32 {
    (hash as usize & !(slots - 1) | (position + 1)) as u32
}

/// The positions of the bits that are set.
#[inline(always)]
fn members(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let member = std::num::NonZero::new(bits)?.trailing_zeros() as usize;
        bits &= bits - 1;
        Some(member)
    })
}

#[derive(Default)]
pub struct Segment {
    /// At most three quarters are in use.
    slots: Slots,
    records: Records,
    long: Vec<u8>,
}

impl Segment {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.slots.len() * SLOT_BYTES + self.records.heap_bytes() + self.long.capacity()
    }

    #[inline]
    pub fn record(&self, position: usize) -> Record {
        self.records.get(position)
    }

    #[inline]
    pub fn prefetch_record(&self, position: usize) {
        self.records.prefetch(position);
    }

    #[inline]
    pub fn long_rest(&self, record: Record) -> &[u8] {
        record.long_rest(&self.long)
    }

    #[inline(always)]
    fn search(&self, key: &Key<'_>) -> Result<usize, usize> {
        search(self.slots.len(), key.hash, |at| self.slots.get(at), |position| self.is_at(position, key))
    }

    #[inline(always)]
    fn is_at(&self, position: usize, key: &Key<'_>) -> bool {
        let record = self.record(position);
        if record.is_long() {
            record.without_offset() == key.record && self.long_rest(record) == key.rest
        } else {
            record == key.record
        }
    }

    pub fn find(&self, key: &Key<'_>) -> Option<usize> {
        if self.len() == 0 { None } else { self.search(key).ok() }
    }

    /// Must come before `more` entries are interned.
    pub fn make_room(&mut self, more: usize) {
        let needed = (self.len() + more) * 4 / 3 + 2;
        if needed > self.slots.len() {
            self.grow(needed.next_power_of_two().max(BUCKET));
        }
    }

    fn grow(&mut self, size: usize) {
        self.slots.reset(size);
        // A count for each bucket spares reading a slot that has just been written.
        let mut used = vec![0u8; size / BUCKET];
        let mut position = 0;
        self.records.for_each(|record| {
            let hash = record.without_offset().hash();
            let mut bucket = home(size, hash) / BUCKET;
            while usize::from(used[bucket]) == BUCKET {
                bucket = (bucket + 1) & (used.len() - 1);
            }
            self.slots.bucket(bucket * BUCKET)[usize::from(used[bucket])] = slot_of(size, hash, position);
            used[bucket] += 1;
            position += 1;
        });
    }

    #[inline(always)]
    pub fn prefetch(&self, key: &Key<'_>) {
        self.slots.prefetch(home(self.slots.len(), key.hash));
    }

    /// The positions of `keys`, of which the new are added in any order.
    ///
    /// A mispredicted branch would keep cache misses from overlapping. So each key first gets a guess from its
    /// bucket, then the guesses are checked, and only the rest are searched for.
    pub fn intern_all(&mut self, keys: &[Key<'_>], positions: &mut [usize; BATCH]) {
        self.make_room(keys.len());
        let new = self.guess(keys, positions);
        let others = !new & u64::MAX.unbounded_shr((BATCH - keys.len()) as u32);
        for number in members(others) {
            self.records.prefetch(positions[number]);
        }
        for number in members(new) {
            self.push(&keys[number]);
        }
        for number in members(others) {
            if !self.is_at(positions[number], &keys[number]) {
                positions[number] = self.intern(&keys[number]);
            }
        }
    }

    /// Gives each key the first slot of its bucket that has its bits or is empty, or else the last.
    ///
    /// Returns a bit for each key that took an empty one, and whose record must now be pushed.
    #[inline(never)]
    fn guess(&mut self, keys: &[Key<'_>], positions: &mut [usize; BATCH]) -> u64 {
        let mask = (self.slots.len() - 1) as u32;
        let mut len = self.len() as u32;
        let mut new = 0;
        for (Key { hash, .. }, position) in keys.iter().zip(positions) {
            let bucket = self.slots.bucket(home(mask as usize + 1, *hash));
            let bits = *hash as u32 & !mask;
            let candidates = empty_or_alike(bucket, bits, mask) | 1 << (BUCKET - 1);
            let slot = &mut bucket[candidates.trailing_zeros() as usize];
            let is_new = *slot == 0;
            len += u32::from(is_new);
            *slot = std::hint::select_unpredictable(is_new, bits | len, *slot);
            *position = (*slot & mask) as usize - 1;
            new = 2 * new + u64::from(is_new);
        }
        new.reverse_bits().unbounded_shr((BATCH - keys.len()) as u32)
    }

    /// The position of `key`, which is added if it is new.
    #[inline(never)]
    pub fn intern(&mut self, key: &Key<'_>) -> usize {
        self.search(key).unwrap_or_else(|at| {
            self.slots.bucket(at)[at % BUCKET] = slot_of(self.slots.len(), key.hash, self.len());
            self.push(key);
            self.len() - 1
        })
    }

    #[inline(always)]
    fn push(&mut self, key: &Key<'_>) {
        let mut record = key.record;
        if record.is_long() {
            record = record.with_offset(self.long.len());
            self.long.extend_from_slice(key.rest);
        }
        self.records.push(record);
    }

    /// Adds the entries of `later`, none of which is here yet.
    pub fn append(&mut self, later: &Self) {
        self.make_room(later.len());
        later.records.for_each(|record| {
            self.intern(&Key::new(record.without_offset(), later.long_rest(record)));
        });
    }

    pub fn freeze(&self, files: &SpillFiles) -> io::Result<Frozen> {
        let records: Vec<u128> = (0..self.len()).map(|position| self.record(position).bits()).collect();
        Ok(Frozen {
            len: self.len(),
            slots: files.write(&Vec::from_iter(self.slots.bytes()))?,
            records: files.write(&[bytemuck::cast_slice(&records)])?,
            long: files.write(&[&self.long])?,
        })
    }
}

/// A segment on disk.
pub struct Frozen {
    pub len: usize,
    slots: Spilled,
    records: Spilled,
    long: Spilled,
}

impl Frozen {
    pub fn bytes(&self) -> usize {
        self.slots.len() + self.records.len() + self.long.len()
    }

    pub fn thaw(&self) -> io::Result<Segment> {
        let mut slots = Slots::default();
        slots.reset(self.slots.len() / SLOT_BYTES);
        for (number, chunk) in slots.bytes_mut().enumerate() {
            self.slots.read_at(number * chunk.len(), chunk)?;
        }
        let mut records = Records::default();
        let mut chunk = vec![0; CHUNK];
        for start in (0..self.len).step_by(CHUNK) {
            chunk.truncate(self.len - start);
            self.records.read_at(start * RECORD_BYTES, bytemuck::cast_slice_mut(&mut chunk))?;
            for bits in &chunk {
                records.push(Record::of_bits(*bits));
            }
        }
        Ok(Segment { slots, records, long: self.long.read()? })
    }

    /// `on_error` must not return.
    pub fn reader<'a>(&'a self, on_error: &'a dyn Fn(io::Error)) -> Reader<'a> {
        let window = |file: &'a Spilled, least: usize| Window { file, least, on_error, start: 0, bytes: Vec::new() };
        Reader { slots: window(&self.slots, 128), records: window(&self.records, 2048), long: window(&self.long, 2048) }
    }
}

/// Reads single entries of a [`Frozen`] segment. Those that follow each other closely share a read.
pub struct Reader<'a> {
    slots: Window<'a>,
    records: Window<'a>,
    long: Window<'a>,
}

impl Reader<'_> {
    pub fn record(&mut self, position: usize) -> Record {
        Record::of_bits(self.records.item(position))
    }

    pub fn long_rest(&mut self, record: Record) -> &[u8] {
        if record.is_long() { self.long.get(record.long_range()) } else { &[] }
    }

    pub fn find(&mut self, key: &Key<'_>) -> Option<usize> {
        let is_same = |position: usize| {
            let record = Record::of_bits(self.records.item(position));
            record.without_offset() == key.record
                && (!record.is_long() || self.long.get(record.long_range()) == key.rest)
        };
        search(self.slots.file.len() / SLOT_BYTES, key.hash, |at| self.slots.item(at), is_same).ok()
    }
}

struct Window<'a> {
    file: &'a Spilled,
    /// The fewest bytes to read at a time.
    least: usize,
    on_error: &'a dyn Fn(io::Error),
    start: usize,
    bytes: Vec<u8>,
}

impl Window<'_> {
    fn get(&mut self, range: Range<usize>) -> &[u8] {
        if range.start < self.start || range.end > self.start + self.bytes.len() {
            self.start = range.start;
            self.bytes.resize(range.len().max(self.least).min(self.file.len() - range.start), 0);
            self.file.read_at(self.start, &mut self.bytes).unwrap_or_else(self.on_error);
        }
        &self.bytes[range.start - self.start..range.end - self.start]
    }

    fn item<T: bytemuck::Pod>(&mut self, index: usize) -> T {
        bytemuck::pod_read_unaligned(self.get(index * size_of::<T>()..(index + 1) * size_of::<T>()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_whose_hashes_collide_stay_apart_in_memory_and_on_disk() {
        let texts: Vec<String> = (0..200).map(|number| format!("{number:030}")).collect();
        let model = Key::of_whole(texts[0].as_bytes());
        let keys: Vec<Key<'_>> = texts.iter().map(|text| Key { rest: text.as_bytes(), ..model }).collect();
        let mut segment = Segment::default();
        for (position, key) in keys[..199].iter().enumerate().cycle().take(500) {
            segment.make_room(1);
            assert_eq!(segment.intern(key), position);
        }
        let frozen = segment.freeze(&SpillFiles::new(std::env::temp_dir())).unwrap();
        let mut reader = frozen.reader(&|cause| panic!("{cause}"));
        let thawed = frozen.thaw().unwrap();
        for (position, key) in keys.iter().enumerate() {
            let expected = Some(position).filter(|position| *position < 199);
            assert_eq!([segment.find(key), reader.find(key), thawed.find(key)], [expected; 3]);
        }
    }
}
