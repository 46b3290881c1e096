//! Free ranges of addresses.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub type Span = Range<usize>;

/// No two of them touch.
pub struct Spans {
    ends_by_start: BTreeMap<usize, usize>,
    lengths_and_starts: BTreeSet<(usize, usize)>,
}

impl Spans {
    pub const fn new() -> Self {
        Self { ends_by_start: BTreeMap::new(), lengths_and_starts: BTreeSet::new() }
    }

    /// The first of the shortest that have `bytes`, so that long ones stay whole.
    pub fn best_fit(&self, bytes: usize) -> Option<Span> {
        let (length, start) = self.lengths_and_starts.range((bytes, 0)..).next()?;
        Some(*start..start + length)
    }

    pub fn starting_at(&self, start: usize) -> Option<Span> {
        self.ends_by_start.get(&start).map(|end| start..*end)
    }

    fn ending_at(&self, end: usize) -> Option<Span> {
        let (start, its_end) = self.ends_by_start.range(..end).next_back()?;
        (*its_end == end).then_some(*start..end)
    }

    /// Returns the span that `added` has become a part of.
    pub fn add(&mut self, added: Span) -> Span {
        let mut whole = added;
        if let Some(before) = self.ending_at(whole.start) {
            self.remove(&before);
            whole.start = before.start;
        }
        if let Some(after) = self.starting_at(whole.end) {
            self.remove(&after);
            whole.end = after.end;
        }
        self.insert(&whole);
        whole
    }

    /// Takes the first `bytes` off one of the spans.
    pub fn cut(&mut self, span: &Span, bytes: usize) {
        self.remove(span);
        if bytes < span.len() {
            self.insert(&(span.start + bytes..span.end));
        }
    }

    fn insert(&mut self, span: &Span) {
        self.ends_by_start.insert(span.start, span.end);
        self.lengths_and_starts.insert((span.len(), span.start));
    }

    fn remove(&mut self, span: &Span) {
        self.ends_by_start.remove(&span.start);
        self.lengths_and_starts.remove(&(span.len(), span.start));
    }
}
