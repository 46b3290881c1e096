//! One part of the dictionary: entries, numbered in the order that they came.
//!
//! The earlier ones may be on disk. They are searched there until that has cost as much as reading
//! them back, so a few lookups never read a whole shard, and many lookups read it once.

use super::cut::{Cut, PLACES};
use super::record::{Key, Prefixes, TAGS};
use super::request::{Item, Items, Request};
use super::segment::{BATCH, Frozen, Segment};
use crate::rows::{Entries, Store};

/// A lookup on disk costs about as much as reading and writing this many bytes in bulk.
const BYTES_PER_LOOKUP: usize = 2048;

/// A slot has 32 bits for a position.
const MAX_OPEN_ENTRIES: usize = 1 << 31;

#[derive(Default)]
pub struct Shard {
    prefixes: Prefixes,
    frozen: Vec<Frozen>,
    open: Segment,
    /// The position of the first entry of `open`.
    first_open: usize,
    lookups_on_disk: usize,
}

/// How the new entries of a request get their positions.
#[derive(Clone, Copy, PartialEq)]
pub enum Numbering {
    Any,
    InOrder,
}

impl Shard {
    pub fn len(&self) -> usize {
        self.first_open + self.open.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.open.heap_bytes()
    }

    pub fn freeze(&mut self, store: &Store) {
        let open = std::mem::take(&mut self.open);
        if open.len() > 0 {
            self.frozen.push(open.freeze(&store.files).unwrap_or_else(|cause| store.disk_failed(&cause)));
            self.first_open += open.len();
        }
    }

    /// Reads back as many of the latest segments as fit in `room`.
    fn thaw_if_due(&mut self, room: usize, store: &Store) {
        let room = room.min(16 * MAX_OPEN_ENTRIES);
        let mut bytes = self.heap_bytes();
        let mut kept = self.frozen.len();
        while kept > 0 && bytes + self.frozen[kept - 1].bytes() <= room {
            kept -= 1;
            bytes += self.frozen[kept].bytes();
        }
        if kept == self.frozen.len() || self.lookups_on_disk * BYTES_PER_LOOKUP < bytes {
            return;
        }
        let thawed = self.frozen.drain(kept..).map(|frozen| frozen.thaw());
        let mut thawed = thawed.map(|segment| segment.unwrap_or_else(|cause| store.disk_failed(&cause)));
        let mut whole = thawed.next().unwrap_or_default();
        for later in thawed.chain([std::mem::take(&mut self.open)]) {
            whole.append(&later);
        }
        self.first_open = self.frozen.iter().map(|frozen| frozen.len).sum();
        self.open = whole;
        self.lookups_on_disk = 0;
    }

    fn find_frozen(&self, key: &Key<'_>, store: &Store) -> Option<usize> {
        let mut first = 0;
        for frozen in &self.frozen {
            if let Some(position) = frozen.reader(&|cause| store.disk_failed(&cause)).find(key) {
                return Some(first + position);
            }
            first += frozen.len;
        }
        None
    }

    pub fn find(&self, cut: Cut<'_>, store: &Store) -> Option<usize> {
        let mut whole = Vec::new();
        let number = if cut.prefix.is_empty() { Some(cut.record.prefix()) } else { self.prefixes.find(cut.prefix) };
        let key = match number {
            Some(number) => Key::new(cut.record.with_prefix(number), cut.long_rest),
            None => {
                cut.spell_text(&mut whole);
                Key::of_whole(&whole)
            }
        };
        self.open.find(&key).map(|position| self.first_open + position).or_else(|| self.find_frozen(&key, store))
    }

    /// Tells `found` the positions of the entries of `request`, in order. The shard may take `room` in memory.
    pub fn intern(
        &mut self,
        request: &Request,
        numbering: Numbering,
        room: usize,
        store: &Store,
        mut found: impl FnMut(&[usize]),
    ) {
        if self.open.len() >= MAX_OPEN_ENTRIES {
            self.freeze(store);
        }
        if !self.frozen.is_empty() {
            let entries = request.items().filter(|item| matches!(item, Item::Entry { .. })).count();
            self.lookups_on_disk += entries * self.frozen.len();
            self.thaw_if_due(room, store);
        }
        let mut batch = Vec::with_capacity(BATCH.min(request.bytes.len()));
        let mut items = request.items();
        let mut prefixes: [&[u8]; PLACES] = [&[]; PLACES];
        let mut numbers: [Option<u8>; PLACES] = std::array::from_fn(|place| (place < TAGS).then_some(place as u8));
        let mut whole = Vec::new();
        loop {
            self.fill_with_short(&mut batch, &mut items, &numbers);
            if batch.len() == BATCH {
                self.intern_keys(&batch, numbering, store, &mut found);
                batch.clear();
                continue;
            }
            match items.next() {
                None => return self.intern_keys(&batch, numbering, store, &mut found),
                Some(Item::Prefix { place, text }) => {
                    prefixes[usize::from(place)] = text;
                    numbers[usize::from(place)] = self.prefixes.number(text);
                }
                Some(Item::Entry { record, long_rest }) => {
                    let place = usize::from(record.prefix());
                    if let Some(number) = numbers[place] {
                        batch.push(self.prefetched(Key::new(record.with_prefix(number), long_rest)));
                        continue;
                    }
                    whole.clear();
                    Cut { prefix: prefixes[place], record, long_rest }.spell_text(&mut whole);
                    self.intern_keys(&batch, numbering, store, &mut found);
                    batch.clear();
                    self.intern_keys(&[Key::of_whole(&whole)], numbering, store, &mut found);
                }
            }
        }
    }

    #[inline(always)]
    fn prefetched<'a>(&self, key: Key<'a>) -> Key<'a> {
        self.open.prefetch(&key);
        key
    }

    /// A loop of its own, which keeps its state in registers.
    #[inline(never)]
    fn fill_with_short(&self, batch: &mut Vec<Key<'_>>, items: &mut Items<'_>, numbers: &[Option<u8>; PLACES]) {
        let mut rest = *items;
        while batch.len() < BATCH
            && let Some(record) = rest.next_short(numbers)
        {
            batch.push(self.prefetched(Key::new(record, &[])));
        }
        *items = rest;
    }

    fn intern_keys(&mut self, keys: &[Key<'_>], numbering: Numbering, store: &Store, found: &mut impl FnMut(&[usize])) {
        let mut positions = [0; BATCH];
        if self.frozen.is_empty() && numbering == Numbering::Any {
            self.open.intern_all(keys, &mut positions);
        } else {
            self.open.make_room(keys.len());
            for (key, position) in keys.iter().zip(&mut positions) {
                *position = self.find_frozen(key, store).unwrap_or_else(|| self.first_open + self.open.intern(key));
            }
        }
        found(&positions[..keys.len()]);
    }

    /// Appends the entries at the ascending `positions`.
    pub fn resolve(&self, positions: impl Iterator<Item = usize> + Clone, store: &Store, out: &mut Entries) {
        let mut positions = positions.peekable();
        let on_error = |cause| store.disk_failed(&cause);
        let mut first = 0;
        for frozen in &self.frozen {
            let mut reader = frozen.reader(&on_error);
            while let Some(position) = positions.next_if(|position| *position < first + frozen.len) {
                let record = reader.record(position - first);
                out.push_with(|bytes| {
                    self.prefixes.spell(record, bytes);
                    bytes.extend_from_slice(reader.long_rest(record));
                });
            }
            first += frozen.len;
        }
        for position in positions.clone() {
            self.open.prefetch_record(position - first);
        }
        for record in positions.map(|position| self.open.record(position - first)) {
            out.push_with(|bytes| {
                self.prefixes.spell(record, bytes);
                bytes.extend_from_slice(self.open.long_rest(record));
            });
        }
    }
}
