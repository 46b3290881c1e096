//! Sorting entries by their values, on all threads.
//!
//! Each gets a key of 64 bits that agrees with that order. Only those whose keys tie are looked at again.

use parking_lot::Mutex;

use super::{Decoder, Entries};
use crate::base::value::ValueRef;
use crate::base::{Number, Result};

/// Entries in each list but the last.
pub const PIECE: usize = 1 << 13;

/// The kind of an entry, its key and its index, from the high bits down.
type Keyed = u128;

const NUMBER: u32 = 0;
const TEXT: u32 = 1;
const COMPOUND: u32 = 2;

fn keyed(kind: u32, key: u64, index: u32) -> Keyed {
    u128::from(kind) << 96 | u128::from(key) << 32 | u128::from(index)
}

fn is_tie(left: &Keyed, right: &Keyed) -> bool {
    left >> 32 == right >> 32
}

#[inline]
pub fn entry(pieces: &[Entries], index: u32) -> ValueRef<'_> {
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

    fn key(self, piece: &Entries, index: usize) -> (u32, u64) {
        const SIGN: u64 = 1 << 63;
        if let Some(text) = piece.text(index) {
            return (TEXT, first_word(&text[self.common.map_or(0, <[u8]>::len)..]));
        }
        match piece.get(index) {
            ValueRef::Number(Number::Integer(integer)) if !self.has_decimals => (NUMBER, integer as u64 ^ SIGN),
            ValueRef::Number(number) => {
                let bits = number.to_f64().to_bits();
                (NUMBER, if bits & SIGN == 0 { bits | SIGN } else { !bits })
            }
            _ => (COMPOUND, 0),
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
    bytes.iter().zip((0..8).rev()).fold(0, |word, (byte, place)| word | u64::from(*byte) << (8 * place))
}

/// The indexes of the distinct entries of `pieces`, in the order of their values.
pub fn order(pieces: &[Entries], decoder: &Decoder) -> Result<Vec<u32>> {
    let threads = decoder.threads.min(pieces.len());
    let surveys = decoder.share_out(pieces, threads, |own| own.iter().map(Survey::of).reduce(Survey::and))?;
    let survey = surveys.into_iter().flatten().fold(Survey::default(), Survey::and);
    let mut all: Vec<Keyed> = vec![0; pieces.iter().map(Entries::len).sum()];
    each_part(all.chunks_mut(PIECE).collect(), decoder, |number, part| {
        for (index, item) in part.iter_mut().enumerate() {
            let (kind, key) = survey.key(&pieces[number], index);
            *item = keyed(kind, key, (number * PIECE + index) as u32);
        }
    })?;
    each_part(ascending_parts(&mut all, threads), decoder, |_, part| part.sort_unstable())?;
    let known = survey.common.map_or(0, <[u8]>::len) + size_of::<u64>();
    each_part(whole_ties(&mut all, threads), decoder, |_, part| {
        for tie in part.chunk_by_mut(is_tie).filter(|tie| tie.len() > 1) {
            if (tie[0] >> 96) as u32 == TEXT {
                let text = |index: u32| pieces[index as usize / PIECE].text(index as usize % PIECE).unwrap_or_default();
                sort_texts(tie, known, text);
            } else {
                tie.sort_unstable_by(|left, right| entry(pieces, *left as u32).compare(entry(pieces, *right as u32)));
            }
        }
    })?;
    Ok(all.iter().map(|item| *item as u32).collect())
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
        let rest = |item: &Keyed| text(*item as u32).get(known..).unwrap_or_default();
        if tie.len() < 8 || tie.iter().any(|item| rest(item).is_empty()) {
            tie.sort_unstable_by_key(|item| text(*item as u32));
            continue;
        }
        let common = tie.iter().map(rest).reduce(common_start).map_or(0, <[u8]>::len);
        for item in tie.iter_mut() {
            *item = keyed(TEXT, first_word(&rest(item)[common..]), *item as u32);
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
            assert!(order(&pieces, &decoder).unwrap().iter().map(|index| &shuffled[*index as usize]).eq(&values));
        }
    }
}
