//! A list of records, in one word each for as long as their high words are the same.

use super::record::Record;
use crate::base::processor::prefetch;

/// Records lie in chunks, which never move as the list grows.
pub const CHUNK: usize = 4096;

#[derive(Default)]
pub struct Records {
    len: usize,
    chunks: Vec<Chunk>,
}

struct Chunk {
    /// The high word of all its records. If there is none, each follows its low word.
    shared: Option<u64>,
    words: Vec<u64>,
}

impl Chunk {
    #[inline(always)]
    fn get(&self, index: usize) -> Record {
        match self.shared {
            Some(high) => Record { low: self.words[index], high },
            None => Record { low: self.words[2 * index], high: self.words[2 * index + 1] },
        }
    }

    #[cold]
    fn widen(&mut self, high: u64) {
        let mut words = Vec::with_capacity(2 * self.words.capacity());
        words.extend(self.words.iter().flat_map(|low| [*low, high]));
        *self = Self { shared: None, words };
    }
}

impl Records {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn heap_bytes(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.words.capacity() * size_of::<u64>()).sum()
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> Record {
        self.chunks[position / CHUNK].get(position % CHUNK)
    }

    /// The record need not exist.
    #[inline(always)]
    pub fn prefetch(&self, position: usize) {
        if let Some(chunk) = self.chunks.get(position / CHUNK) {
            prefetch(&chunk.words, (position % CHUNK) << usize::from(chunk.shared.is_none()));
        }
    }

    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(Record)) {
        for Chunk { shared, words } in &self.chunks {
            match *shared {
                Some(high) => words.iter().for_each(|low| visit(Record { low: *low, high })),
                None => words.as_chunks().0.iter().for_each(|[low, high]| visit(Record { low: *low, high: *high })),
            }
        }
    }

    #[inline(always)]
    pub fn push(&mut self, record: Record) {
        if self.len.is_multiple_of(CHUNK) {
            self.chunks.push(Chunk { shared: Some(record.high), words: Vec::with_capacity(self.len.min(CHUNK)) });
        }
        let chunk = &mut self.chunks[self.len / CHUNK];
        self.len += 1;
        match chunk.shared {
            Some(high) if high == record.high => return chunk.words.push(record.low),
            Some(high) => chunk.widen(high),
            None => {}
        }
        chunk.words.extend_from_slice(&[record.low, record.high]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_chunk_with_two_high_words_takes_twice_the_room() {
        let record = |position: usize| Record { low: position as u64, high: u64::from(position == CHUNK + 9) };
        let mut records = Records::default();
        for position in 0..3 * CHUNK {
            records.push(record(position));
        }
        assert!((0..3 * CHUNK).all(|position| records.get(position) == record(position)));
        assert_eq!(records.heap_bytes(), 4 * CHUNK * 8);
    }
}
