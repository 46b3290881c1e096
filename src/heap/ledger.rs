//! Which of a pool's addresses are free, and which of those still hold memory.

use std::collections::BTreeSet;

use super::spans::{Span, Spans};

/// The unit in which memory goes back to the system. It is a huge page.
pub const CHUNK: usize = 2 << 20;
/// A spare chunk is kept for each so many in use, and at least one.
const CHUNKS_PER_SPARE: usize = 16;

pub struct Ledger {
    free: Spans,
    /// The chunks that are all free, but have been used since the system last had them.
    spare: BTreeSet<usize>,
    taken_bytes: usize,
}

pub struct Taken {
    pub block: Span,
    /// A part of the block that holds no memory yet, and so reads as zeros. It starts a chunk, or is empty.
    pub fresh: Span,
}

impl Ledger {
    pub const fn new() -> Self {
        Self { free: Spans::new(), spare: BTreeSet::new(), taken_bytes: 0 }
    }

    /// `mapped` is whole chunks that nothing has touched.
    pub fn grow(&mut self, mapped: Span) {
        self.free.add(mapped);
    }

    pub fn take(&mut self, bytes: usize) -> Option<Taken> {
        let span = self.free.best_fit(bytes)?;
        Some(self.take_from(&span, bytes))
    }

    pub fn take_at(&mut self, start: usize, bytes: usize) -> Option<Taken> {
        let span = self.free.starting_at(start).filter(|span| span.len() >= bytes)?;
        Some(self.take_from(&span, bytes))
    }

    fn take_from(&mut self, span: &Span, bytes: usize) -> Taken {
        self.free.cut(span, bytes);
        self.taken_bytes += bytes;
        let block = span.start..span.start + bytes;
        let mut longest = block.end..block.end;
        let mut fresh_start = block.start.next_multiple_of(CHUNK);
        for chunk in whole_chunks(span, &block) {
            let end = block.end.min(chunk + CHUNK);
            if self.spare.remove(&chunk) {
                fresh_start = end;
            } else if end - fresh_start > longest.len() {
                longest = fresh_start..end;
            }
        }
        Taken { block, fresh: longest }
    }

    pub fn put_back(&mut self, block: Span) {
        self.taken_bytes -= block.len();
        let span = self.free.add(block.clone());
        self.spare.extend(whole_chunks(&span, &block));
    }

    /// A spare chunk too many, which the caller must hand back to the system.
    pub fn next_surplus(&mut self) -> Option<Span> {
        if self.spare.len() <= (self.taken_bytes / CHUNK / CHUNKS_PER_SPARE).max(1) {
            return None;
        }
        self.spare.pop_last().map(|chunk| chunk..chunk + CHUNK)
    }
}

/// The starts of the chunks that lie within `span`, and that `block` has a part of.
fn whole_chunks(span: &Span, block: &Span) -> impl Iterator<Item = usize> + use<> {
    let start = span.start.next_multiple_of(CHUNK).max(block.start / CHUNK * CHUNK);
    let end = block.end.min(span.end / CHUNK * CHUNK);
    (start..end).step_by(CHUNK)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ledger(chunks: usize) -> Ledger {
        let mut ledger = Ledger::new();
        ledger.grow(0..chunks * CHUNK);
        ledger
    }

    #[test]
    fn a_block_takes_the_smallest_hole_and_holes_join() {
        let mut ledger = ledger(1);
        let [a, b, c, d, _] = [300, 100, 200, 100, 100].map(|bytes| ledger.take(bytes).unwrap().block);
        ledger.put_back(a);
        ledger.put_back(c.clone());
        assert_eq!(ledger.take(200).unwrap().block, c);
        assert!(ledger.take_at(0, 301).is_none() && ledger.take_at(100, 1).is_none());
        for block in [d, b, c] {
            ledger.put_back(block);
        }
        assert_eq!(ledger.take_at(0, 700).unwrap().block, 0..700);
        assert!(ledger.take(CHUNK).is_none());
    }

    #[test]
    fn only_chunks_that_hold_no_memory_are_fresh() {
        let mut ledger = ledger(8);
        assert_eq!(ledger.take(100).unwrap().fresh, 0..100);
        let large = ledger.take(4 * CHUNK).unwrap();
        assert_eq!(large.fresh, CHUNK..4 * CHUNK + 100);
        let last = ledger.take(100).unwrap();
        assert!(last.fresh.is_empty());

        ledger.put_back(large.block);
        let surplus = Vec::from_iter(std::iter::from_fn(|| ledger.next_surplus()));
        assert_eq!(surplus, [3 * CHUNK..4 * CHUNK, 2 * CHUNK..3 * CHUNK]);
        assert_eq!(ledger.take_at(100, 4 * CHUNK).unwrap().fresh, 2 * CHUNK..4 * CHUNK);
    }
}
