//! Numbers for a set of values, in their order.

use super::cell::{self, FIRST_ENTRY};
use super::{Cell, Decoder, Entries, Holder, NumberedRows, Reservation, Run};
use crate::base::value::ValueRef;
use crate::base::{Number, Result};

/// Values that are resolved together.
const PIECE: usize = 1 << 15;
/// What is kept for a value beside its bytes, at the most.
pub const BYTES_PER_VALUE: usize = 48;

/// Inline integers move up to make room for the numbers among the entries.
pub struct Ranking {
    cells: NumberedRows,
    /// The entry of each of `cells`.
    pieces: Vec<Entries>,
    /// The entries in the order of their values.
    order: Vec<u32>,
    /// For each of those that is a number, how many inline integers are less.
    inline_below: Vec<Cell>,
    /// The rank of each of those.
    number_ranks: Vec<Cell>,
    /// The rank of each of `cells`.
    ranks: Vec<Cell>,
    _memory: Reservation,
}

impl Ranking {
    /// `cells` are sorted, and none is inline.
    pub fn new(cells: Run, decoder: &Decoder) -> Result<Self> {
        let cells = NumberedRows::new(cells, 1);
        let asked: Vec<&[Cell]> = cells.cells.chunks(PIECE).collect();
        let shares = decoder.share_out(&asked, asked.len(), |own| {
            own.iter().map(|cells| decoder.dictionary.resolve(cells)).collect::<Vec<Entries>>()
        })?;
        let pieces: Vec<Entries> = shares.into_iter().flatten().collect();
        let bytes = pieces.iter().map(Entries::heap_bytes).sum::<usize>() + BYTES_PER_VALUE * cells.len();
        let _memory = decoder.store.reserve(Holder::Ranking, bytes);

        let order = order(&pieces);
        let numbers = order.iter().map_while(|index| entry(&pieces, *index).number().ok());
        let inline_below: Vec<Cell> = numbers.map(cell::inline_below).collect();
        let number_ranks: Vec<Cell> = inline_below.iter().zip(0..).map(|(below, position)| below + position).collect();
        let mut ranks = vec![0; order.len()];
        for (position, index) in order.iter().enumerate() {
            ranks[*index as usize] = number_ranks.get(position).copied().unwrap_or(FIRST_ENTRY + position as Cell);
        }
        Ok(Self { cells, pieces, order, inline_below, number_ranks, ranks, _memory })
    }

    #[inline]
    pub fn rank(&self, cell: Cell) -> Cell {
        if cell::is_inline(cell) {
            return cell + self.inline_below.partition_point(|below| *below <= cell) as Cell;
        }
        self.ranks[self.cells.number(&[cell]).expect("every cell has been ranked")]
    }

    #[inline]
    pub fn value(&self, rank: Cell) -> ValueRef<'_> {
        let beyond_inline = rank.checked_sub(FIRST_ENTRY).map(|position| position as usize);
        if let Some(position) =
            beyond_inline.filter(|at| self.inline_below.get(*at).is_none_or(|below| *below == FIRST_ENTRY))
        {
            return entry(&self.pieces, self.order[position]);
        }
        let numbers_below = self.number_ranks.partition_point(|other| *other < rank);
        match cell::to_integer(rank - numbers_below as Cell) {
            Some(integer) if self.number_ranks.get(numbers_below) != Some(&rank) => {
                ValueRef::Number(Number::Integer(integer))
            }
            _ => entry(&self.pieces, self.order[numbers_below]),
        }
    }

    /// Brings the entries of `ranks` into the cache, with all the misses overlapping.
    pub fn touch(&self, ranks: &[Cell]) {
        let position = |rank: &Cell| self.order.get(rank.checked_sub(FIRST_ENTRY)? as usize);
        let entries = ranks.iter().filter_map(position).map(|index| *index as usize);
        let ends = entries.map(|index| self.pieces[index / PIECE].encoded(index % PIECE));
        std::hint::black_box(ends.fold(0, |sum, entry| sum ^ entry[0] ^ entry[entry.len() - 1]));
    }

    /// The bytes of the longest value.
    pub fn longest(&self) -> usize {
        self.pieces.iter().map(Entries::longest).max().unwrap_or(0)
    }
}

#[inline]
fn entry(pieces: &[Entries], index: u32) -> ValueRef<'_> {
    pieces[index as usize / PIECE].get(index as usize % PIECE)
}

/// The indexes of the entries, in the order of their values.
fn order(pieces: &[Entries]) -> Vec<u32> {
    let mut integers: Vec<(i64, u32)> = Vec::new();
    let mut texts: Vec<(u64, u32)> = Vec::new();
    let mut decimals = Vec::new();
    let mut compounds = Vec::new();
    let text = |index: u32| pieces[index as usize / PIECE].text(index as usize % PIECE);
    for index in 0..pieces.iter().map(Entries::len).sum::<usize>() as u32 {
        match text(index).map_or_else(|| entry(pieces, index), |_| ValueRef::Text("")) {
            ValueRef::Number(Number::Integer(integer)) => integers.push((integer, index)),
            ValueRef::Number(Number::Decimal(_)) => decimals.push(index),
            ValueRef::Text(_) => texts.push((0, index)),
            ValueRef::Compound(_) => compounds.push(index),
        }
    }
    let by_value = |left: &u32, right: &u32| entry(pieces, *left).compare(entry(pieces, *right));
    integers.sort_unstable_by_key(|(integer, _)| *integer);
    let mut order: Vec<u32> = integers.into_iter().map(|(_, index)| index).collect();
    if !decimals.is_empty() {
        order.extend(decimals);
        order.sort_by(by_value);
    }
    sort_texts(&mut texts, |index| text(index).unwrap_or_default());
    order.extend(texts.into_iter().map(|(_, index)| index));
    compounds.sort_unstable_by(by_value);
    order.extend(compounds);
    order
}

/// Sorts distinct texts by the eight bytes after their common prefix, and then each tie in the same way.
fn sort_texts<'a>(texts: &mut [(u64, u32)], text: impl Fn(u32) -> &'a [u8]) {
    let mut due = vec![(texts, 0)];
    while let Some((tie, known)) = due.pop() {
        let rest = |index: u32| text(index).get(known..).unwrap_or_default();
        if tie.len() < 8 || tie.iter().any(|(_, index)| known > 0 && rest(*index).is_empty()) {
            tie.sort_unstable_by_key(|(_, index)| text(*index));
            continue;
        }
        let mut common = rest(tie[0].1);
        for other in tie.iter().map(|(_, index)| rest(*index)) {
            if !other.starts_with(common) {
                common = &common[..common.iter().zip(other).take_while(|(left, right)| left == right).count()];
            }
        }
        for (key, index) in tie.iter_mut() {
            let bytes = rest(*index)[common.len()..].iter().zip((0..8).rev());
            *key = bytes.fold(0, |key, (byte, place)| key | u64::from(*byte) << (8 * place));
        }
        tie.sort_unstable_by_key(|(key, _)| *key);
        let ties = tie.chunk_by_mut(|left, right| left.0 == right.0).filter(|tie| tie.len() > 1);
        due.extend(ties.map(|tie| (tie, known + common.len() + 8)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_with_long_prefixes_and_zero_bytes_sort_by_their_bytes() {
        let mut random = fastrand::Rng::with_seed(1);
        let pieces: [&[u8]; 4] = [b"\0", b"a", b"http://example.org/", b"\0\0\0\0\0\0\0"];
        let mut word = |_| (0..random.usize(..7)).flat_map(|_| pieces[random.usize(..4)]).copied().collect();
        let distinct: std::collections::BTreeSet<Vec<u8>> = (0..5000).map(&mut word).collect();
        let sorted = Vec::from_iter(distinct);
        let mut texts: Vec<(u64, u32)> = (0..sorted.len() as u32).map(|index| (0, index)).collect();
        random.shuffle(&mut texts);
        sort_texts(&mut texts, |index| &sorted[index as usize]);
        assert!(texts.iter().map(|(_, index)| *index).is_sorted());
    }
}
