//! Values as the bytes that the dictionary keeps and processes exchange.

use serde::{Deserialize, Serialize};

use super::{Cell, Page};
use crate::base::Number;
use crate::base::compound::{DECIMAL, FUNCTOR, INTEGER, TEXT};
use crate::base::processor::prefetch;
use crate::base::value::ValueRef;

/// A compound term as the dictionary keeps it. Outside the dictionary it is written out in full.
const NODE: u8 = 4;

/// One level of a compound term.
#[derive(Clone, Copy)]
pub struct Node<'a>(&'a [[u8; size_of::<Cell>()]]);

impl Node<'_> {
    pub fn depth(self) -> Cell {
        Cell::from_le_bytes(self.0[0])
    }

    /// The cells of the name, and of each argument.
    pub fn cells(self) -> impl DoubleEndedIterator<Item = Cell> + ExactSizeIterator {
        self.0[1..].iter().map(|bytes| Cell::from_le_bytes(*bytes))
    }
}

/// A list of values in one buffer.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Entries {
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
    ends: Vec<usize>,
    has_compounds: bool,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline(always)]
    pub fn push(&mut self, value: ValueRef<'_>) {
        match value {
            ValueRef::Compound(bytes) => {
                self.push_tagged(FUNCTOR, &bytes[1..]);
                self.has_compounds = true;
            }
            ValueRef::Text(text) => self.push_tagged(TEXT, text.as_bytes()),
            ValueRef::Number(Number::Integer(integer)) => self.push_tagged(INTEGER, &integer.to_le_bytes()),
            ValueRef::Number(Number::Decimal(decimal)) => self.push_tagged(DECIMAL, &decimal.to_le_bytes()),
        }
    }

    #[inline(always)]
    fn push_tagged(&mut self, tag: u8, bytes: &[u8]) {
        self.bytes.push(tag);
        self.bytes.extend_from_slice(bytes);
        self.ends.push(self.bytes.len());
    }

    #[inline]
    pub fn get(&self, index: usize) -> ValueRef<'_> {
        let (tag, bytes) = self.encoded(index).split_first().expect("an entry has a tag");
        let word = || bytes.try_into().expect("a number has eight bytes");
        match *tag {
            INTEGER => ValueRef::Number(Number::Integer(i64::from_le_bytes(word()))),
            DECIMAL => ValueRef::Number(Number::Decimal(f64::from_le_bytes(word()))),
            FUNCTOR => ValueRef::Compound(self.encoded(index)),
            _ => ValueRef::Text(str::from_utf8(bytes).expect("entries are made from strings")),
        }
    }

    pub(super) fn push_node(&mut self, depth: Cell, cells: &[Cell]) {
        self.has_compounds = true;
        self.bytes.push(NODE);
        self.bytes.extend([depth].iter().chain(cells).flat_map(|word| word.to_le_bytes()));
        self.ends.push(self.bytes.len());
    }

    pub fn node(&self, index: usize) -> Option<Node<'_>> {
        self.encoded(index).strip_prefix(&[NODE]).map(|bytes| Node(bytes.as_chunks().0))
    }

    /// Whether any entry is a compound term, in either form.
    pub(super) fn has_compounds(&self) -> bool {
        self.has_compounds
    }

    /// The bytes of the longest entry.
    pub fn longest(&self) -> usize {
        (0..self.len()).map(|index| self.encoded(index).len()).max().unwrap_or(0)
    }

    /// The bytes of an entry that is a text.
    #[inline]
    pub(super) fn text(&self, index: usize) -> Option<&[u8]> {
        self.encoded(index).strip_prefix(&[TEXT])
    }

    /// Orders two entries as their values are ordered, without decoding texts.
    pub(super) fn compare(&self, index: usize, other: &Self, other_index: usize) -> std::cmp::Ordering {
        match self.text(index).zip(other.text(other_index)) {
            Some((left, right)) => left.cmp(right),
            None => self.get(index).compare(other.get(other_index)),
        }
    }

    pub(super) fn to_page(&self) -> Page {
        Page::of_bytes(&bincode::serialize(self).expect("plain data serialises"))
    }

    pub(super) fn of_page(page: &Page) -> Self {
        bincode::deserialize(&page.to_bytes()).expect("the page was made from entries")
    }

    pub fn append(&mut self, other: &Entries) {
        for entry in other.all_encoded() {
            self.push_encoded(entry);
        }
    }

    #[inline]
    pub(super) fn encoded(&self, index: usize) -> &[u8] {
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        &self.bytes[start..self.ends[index]]
    }

    #[inline]
    pub(super) fn prefetch_bounds(&self, index: usize) {
        prefetch(&self.ends, index);
    }

    pub(super) fn all_encoded(&self) -> impl Iterator<Item = &[u8]> {
        self.ends.iter().scan(0, |start, end| Some(&self.bytes[std::mem::replace(start, *end)..*end]))
    }

    /// Adds the entry that `write` appends.
    pub(super) fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.has_compounds |= self.bytes[start] >= FUNCTOR;
        self.ends.push(self.bytes.len());
    }

    pub(super) fn push_encoded(&mut self, encoded: &[u8]) {
        self.push_with(|bytes| bytes.extend_from_slice(encoded));
    }

    /// Room for `entries` of a usual length.
    pub(super) fn reserve(&mut self, entries: usize) {
        const USUAL_BYTES: usize = 48;
        self.ends.reserve(entries);
        self.bytes.reserve(USUAL_BYTES * entries);
    }

    /// An empty list with room for the entries of all `others`.
    pub(super) fn with_room_for<'a>(others: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let bytes = Vec::with_capacity(others.clone().map(|other| other.bytes.len()).sum());
        Self { bytes, ends: Vec::with_capacity(others.map(Self::len).sum()), has_compounds: false }
    }

    pub fn mean_bytes(&self) -> usize {
        self.bytes.len() / self.len().max(1)
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity() + self.ends.capacity() * size_of::<usize>()
    }
}
