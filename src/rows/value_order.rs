//! Sorting entries by their values, on all threads.
//!
//! Each gets a key of 64 bits that agrees with that order. Only those whose keys tie are looked at again.
//! Often the key says all, and the value can be read from it without a cache miss.

use parking_lot::Mutex;

use super::{Decoder, Entries};
use crate::base::processor::prefetch;
use crate::base::value::ValueRef;
use crate::base::{Number, Result};

/// Entries in each list but the last.
pub const PIECE: usize = 1 << 13;

/// The kind of an entry, its key, [`WHOLE`] and its index, from the high bits down.
type Keyed = u128;

/// Set for an integer that is its key, and for a text that is its key after what all texts start with.
const WHOLE: Keyed = 1 << 31;
const SIGN: u64 = 1 << 63;

const NUMBER: u32 = 0;
const TEXT: u32 = 1;
const COMPOUND: u32 = 2;

fn keyed(kind: u32, key: u64, index: u32) -> Keyed {
    u128::from(kind) << 96 | u128::from(key) << 32 | u128::from(index)
}

fn kind_of(item: Keyed) -> u32 {
    (item >> 96) as u32
}

fn index_of(item: Keyed) -> u32 {
    (item & (WHOLE - 1)) as u32
}

fn is_tie(left: &Keyed, right: &Keyed) -> bool {
    left >> 32 == right >> 32
}

#[inline]
fn entry(pieces: &[Entries], index: u32) -> ValueRef<'_> {
    pieces[index as usize / PIECE].get(index as usize % PIECE)
}

/// What the keys depend on.
#[derive(Clone, Copy, Default)]
struct Survey<'a> {
    /// What all texts start with, if there are any.
    common: Option<&'a [u8]>,
    has_decimals: bool,
}

impl<'a> Survey<'a> {
    fn of(piece: &'a Entries) -> Self {
        let of_entry = |index: usize| match piece.text(index) {
            None => {
                Self { common: None, has_decimals: matches!(piece.get(index), ValueRef::Number(Number::Decimal(_))) }
            }
            common => Self { common, has_decimals: false },
        };
        (0..piece.len()).map(of_entry).fold(Self::default(), Self::and)
    }

    fn and(self, other: Self) -> Self {
        let common = self.common.into_iter().chain(other.common).reduce(common_start);
        Self { common, has_decimals: self.has_decimals || other.has_decimals }
    }

    /// With no index.
    fn keyed(self, piece: &Entries, index: usize) -> Keyed {
        if let Some(text) = piece.text(index) {
            let rest = &text[self.common.map_or(0, <[u8]>::len)..];
            let is_whole = rest.len() <= size_of::<u64>() && rest.last() != Some(&0);
            return keyed(TEXT, first_word(rest), 0) | if is_whole { WHOLE } else { 0 };
        }
        match piece.get(index) {
            ValueRef::Number(Number::Integer(integer)) if !self.has_decimals => {
                keyed(NUMBER, integer as u64 ^ SIGN, 0) | WHOLE
            }
            ValueRef::Number(number) => {
                let bits = number.to_f64().to_bits();
                keyed(NUMBER, if bits & SIGN == 0 { bits | SIGN } else { !bits }, 0)
            }
            _ => keyed(COMPOUND, 0, 0),
        }
    }
}

fn common_start<'a>(left: &'a [u8], right: &'a [u8]) -> &'a [u8] {
    if right.starts_with(left) {
        return left;
    }
    &left[..left.iter().zip(right).take_while(|(left, right)| left == right).count()]
}

fn first_word(bytes: &[u8]) -> u64 {
    // Two reads that overlap spare a loop of varying length.
    let bytes = &bytes[..bytes.len().min(size_of::<u64>())];
    match bytes.first_chunk().zip(bytes.last_chunk()) {
        Some((first, last)) => {
            u64::from(u32::from_be_bytes(*first)) << 32 | u64::from(u32::from_be_bytes(*last)) << (64 - 8 * bytes.len())
        }
        None => bytes.iter().zip((0..8).rev()).fold(0, |word, (byte, place)| word | u64::from(*byte) << (8 * place)),
    }
}

/// Distinct values, by their positions in order.
pub struct ValueOrder {
    pieces: Vec<Entries>,
    sorted: Vec<Keyed>,
    /// What all texts start with.
    common: Vec<u8>,
}

impl ValueOrder {
    pub fn new(pieces: Vec<Entries>, decoder: &Decoder) -> Result<Self> {
        let (sorted, common) = sort(&pieces, decoder)?;
        Ok(Self { pieces, sorted, common })
    }

    /// Where in the pieces each value is.
    pub fn indexes(&self) -> impl Iterator<Item = usize> {
        self.sorted.iter().map(|item| index_of(*item) as usize)
    }

    #[inline]
    pub fn value(&self, position: usize) -> ValueRef<'_> {
        match self.sorted[position] {
            item if item & WHOLE != 0 && kind_of(item) == NUMBER => {
                ValueRef::Number(Number::Integer(((item >> 32) as u64 ^ SIGN) as i64))
            }
            item => entry(&self.pieces, index_of(item)),
        }
    }

    /// Appends the text at `position`, if its key has it.
    #[inline]
    pub fn spell(&self, position: usize, out: &mut Vec<u8>) {
        if let Some(item) = self.sorted.get(position).filter(|item| **item & WHOLE != 0 && kind_of(**item) == TEXT) {
            let key = (item >> 32) as u64;
            out.extend_from_slice(&self.common);
            out.extend_from_slice(&key.to_be_bytes());
            out.truncate(out.len() - (key.trailing_zeros() / u8::BITS) as usize);
        }
    }

    /// Brings the entries that `positions` need into the cache, with all the misses overlapping.
    pub fn touch(&self, positions: impl Iterator<Item = usize> + Clone) {
        let items = positions.filter_map(|position| self.sorted.get(position)).filter(|item| **item & WHOLE == 0);
        let indexes = items.map(|item| index_of(*item) as usize);
        for index in indexes.clone() {
            self.pieces[index / PIECE].prefetch_bounds(index % PIECE);
        }
        for index in indexes {
            let entry = self.pieces[index / PIECE].encoded(index % PIECE);
            prefetch(entry, 0);
            prefetch(entry, entry.len() - 1);
        }
    }
}

/// Also returns what all texts start with.
fn sort(pieces: &[Entries], decoder: &Decoder) -> Result<(Vec<Keyed>, Vec<u8>)> {
    let threads = decoder.threads.min(pieces.len());
    let surveys = decoder.share_out(pieces, threads, |own| own.iter().map(Survey::of).reduce(Survey::and))?;
    let survey = surveys.into_iter().flatten().fold(Survey::default(), Survey::and);
    let mut all: Vec<Keyed> = vec![0; pieces.iter().map(Entries::len).sum()];
    each_part(all.chunks_mut(PIECE).collect(), decoder, |number, part| {
        for (index, item) in part.iter_mut().enumerate() {
            *item = survey.keyed(&pieces[number], index) | (number * PIECE + index) as Keyed;
        }
    })?;
    each_part(ascending_parts(&mut all, threads), decoder, |_, part| part.sort_unstable())?;
    let known = survey.common.map_or(0, <[u8]>::len) + size_of::<u64>();
    each_part(whole_ties(&mut all, threads), decoder, |_, part| {
        for tie in part.chunk_by_mut(is_tie).filter(|tie| tie.len() > 1) {
            if kind_of(tie[0]) == TEXT {
                let text = |index: u32| pieces[index as usize / PIECE].text(index as usize % PIECE).unwrap_or_default();
                sort_texts(tie, known, text);
            } else {
                tie.sort_unstable_by(|left, right| {
                    entry(pieces, index_of(*left)).compare(entry(pieces, index_of(*right)))
                });
            }
        }
    })?;
    Ok((all, survey.common.unwrap_or_default().to_vec()))
}

/// Calls `work` with each part and its number.
fn each_part(parts: Vec<&mut [Keyed]>, decoder: &Decoder, work: impl Fn(usize, &mut [Keyed]) + Sync) -> Result<()> {
    let parts: Vec<(usize, Mutex<&mut [Keyed]>)> = parts.into_iter().map(Mutex::new).enumerate().collect();
    let work = |own: &[(usize, Mutex<&mut [Keyed]>)]| {
        for (number, part) in own {
            work(*number, &mut part.lock());
        }
    };
    decoder.share_out(&parts, parts.len(), work).map(drop)
}

/// Rearranges `items` into `count` even parts, of which each is less than the next.
fn ascending_parts(items: &mut [Keyed], count: usize) -> Vec<&mut [Keyed]> {
    if count <= 1 {
        return vec![items];
    }
    let middle = items.len() * (count / 2) / count;
    items.select_nth_unstable(middle);
    let (low, high) = items.split_at_mut(middle);
    let mut parts = ascending_parts(low, count / 2);
    parts.extend(ascending_parts(high, count - count / 2));
    parts
}

/// Cuts the `sorted` items into about `count` parts, but never within a tie.
fn whole_ties(mut sorted: &mut [Keyed], count: usize) -> Vec<&mut [Keyed]> {
    let share = sorted.len().div_ceil(count.max(1));
    let mut parts = Vec::new();
    while let Some(last) = sorted[..share.min(sorted.len())].last().copied() {
        let end = sorted.partition_point(|item| *item <= last || is_tie(item, &last));
        parts.extend(sorted.split_off_mut(..end));
    }
    parts
}

/// Sorts distinct texts whose first `known` bytes tie: by the eight after all that they share, and so on.
fn sort_texts<'a>(texts: &mut [Keyed], known: usize, text: impl Fn(u32) -> &'a [u8]) {
    let mut due = vec![(texts, known)];
    while let Some((tie, known)) = due.pop() {
        let rest = |item: &Keyed| text(index_of(*item)).get(known..).unwrap_or_default();
        if tie.len() < 8 || tie.iter().any(|item| rest(item).is_empty()) {
            tie.sort_unstable_by_key(|item| text(index_of(*item)));
            continue;
        }
        let common = tie.iter().map(rest).reduce(common_start).map_or(0, <[u8]>::len);
        for item in tie.iter_mut() {
            *item = keyed(TEXT, first_word(&rest(item)[common..]), index_of(*item));
        }
        tie.sort_unstable();
        let ties = tie.chunk_by_mut(is_tie).filter(|tie| tie.len() > 1);
        due.extend(ties.map(|tie| (tie, known + common + size_of::<u64>())));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::base::{Datum, Tuning};
    use crate::rows::{Dictionary, Store};

    #[test]
    fn values_of_all_kinds_sort_as_they_compare_on_any_number_of_threads() {
        let mut random = fastrand::Rng::with_seed(1);
        let parts = ["\0", "a", "http://example.org/", "\0\0\0\0\0\0\0"];
        for (threads, kinds) in [(1, 3), (2, 1), (3, 2), (4, 3)] {
            let mut value = |_| match random.u8(..kinds) {
                0 => Datum::Text((0..random.usize(..9)).map(|_| parts[random.usize(..4)]).collect()),
                1 => Datum::Integer((random.i64(-3..3) << 60) + random.i64(0..9000)),
                _ => Datum::Decimal(f64::from(random.i16(..)) + 0.5),
            };
            let mut values: Vec<Datum> = (0..9 * PIECE).map(&mut value).collect();
            values.sort_by(|left, right| left.as_ref().compare(right.as_ref()));
            values.dedup();
            let mut shuffled = values.clone();
            random.shuffle(&mut shuffled);
            let mut pieces = vec![Entries::default(); shuffled.len().div_ceil(PIECE)];
            for (index, value) in shuffled.iter().enumerate() {
                pieces[index / PIECE].push(value.as_ref());
            }
            let store = Store::new(Default::default(), Tuning::default(), 1 << 30, std::env::temp_dir());
            let decoder = Decoder { dictionary: Arc::new(Dictionary::new(&store, 0, 1)), store, threads };
            let order = ValueOrder::new(pieces, &decoder).unwrap();
            assert!(order.indexes().map(|index| &shuffled[index]).eq(&values));
            for (position, value) in values.iter().enumerate() {
                assert_eq!(order.value(position).to_datum(), *value);
                let mut text = Vec::new();
                order.spell(position, &mut text);
                assert!(text.is_empty() || Datum::Text(String::from_utf8(text).unwrap()) == *value);
            }
        }
    }
}
