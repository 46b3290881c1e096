//! Numbers for a set of values, in their order.

use std::ops::Range;

use super::cell::{self, FIRST_ENTRY};
use super::value_order::{PIECE, ValueOrder};
use super::{Cell, Decoder, Entries, Holder, NumberedRows, Reservation, Run};
use crate::base::value::ValueRef;
use crate::base::{Number, Result};

/// What is kept for a value beside its bytes, at the most.
pub const BYTES_PER_VALUE: usize = 48;

/// Inline integers move up to make room for the numbers among the entries.
pub struct Ranking {
    cells: NumberedRows,
    /// The values of `cells`.
    order: ValueOrder,
    /// For each of those that is a number below some inline integer, how many inline integers are less.
    inline_below: Vec<Cell>,
    /// The rank of each of those.
    number_ranks: Vec<Cell>,
    /// The rank of each of `cells`.
    ranks: Vec<Cell>,
    /// The bytes of the longest value.
    pub longest: usize,
    _memory: Reservation,
}

impl Ranking {
    /// `cells` are sorted, and none is inline.
    pub fn new(cells: Run, decoder: &Decoder) -> Result<Self> {
        let cells = NumberedRows::new(cells, 1);
        let asked: Vec<&[Cell]> = cells.cells.chunks(PIECE).collect();
        let shares = decoder.share_out(&asked, asked.len(), |own| {
            let pieces = own.iter().map(|cells| decoder.dictionary.resolve(cells));
            pieces.map(|piece| (piece.longest(), piece)).collect::<Vec<(usize, Entries)>>()
        })?;
        let (longest, pieces): (Vec<usize>, Vec<Entries>) = shares.into_iter().flatten().unzip();
        let bytes = pieces.iter().map(Entries::heap_bytes).sum::<usize>() + BYTES_PER_VALUE * cells.len();
        let _memory = decoder.store.reserve(Holder::Ranking, bytes);

        let longest = longest.into_iter().max().unwrap_or(0);
        let order = ValueOrder::new(pieces, decoder)?;
        let numbers = (0..cells.len()).map_while(|position| order.value(position).number().ok());
        let inline_below: Vec<Cell> =
            numbers.map(cell::inline_below).take_while(|below| *below < FIRST_ENTRY).collect();
        let number_ranks: Vec<Cell> = inline_below.iter().zip(0..).map(|(below, position)| below + position).collect();
        let mut ranks = vec![0; cells.len()];
        for (position, index) in order.indexes().enumerate() {
            ranks[index] = number_ranks.get(position).copied().unwrap_or(FIRST_ENTRY + position as Cell);
        }
        Ok(Self { cells, order, inline_below, number_ranks, ranks, longest, _memory })
    }

    #[inline]
    pub fn rank(&self, cell: Cell) -> Cell {
        if cell::is_inline(cell) {
            return cell + self.inline_below.partition_point(|below| *below <= cell) as Cell;
        }
        self.ranks[self.cells.number(&[cell]).expect("every cell has been ranked")]
    }

    #[inline]
    fn value(&self, rank: Cell) -> ValueRef<'_> {
        let beyond_inline = rank.checked_sub(FIRST_ENTRY).map(|position| position as usize);
        if let Some(position) = beyond_inline.filter(|position| *position >= self.inline_below.len()) {
            return self.order.value(position);
        }
        let numbers_below = self.number_ranks.partition_point(|other| *other < rank);
        match cell::to_integer(rank - numbers_below as Cell) {
            Some(integer) if self.number_ranks.get(numbers_below) != Some(&rank) => {
                ValueRef::Number(Number::Integer(integer))
            }
            _ => self.order.value(numbers_below),
        }
    }

    /// The value of each of a few `ranks`. Some texts are written to `room`.
    pub fn values<'a>(&'a self, ranks: &[Cell], room: &'a mut Vec<u8>) -> Vec<ValueRef<'a>> {
        if self.ranks.is_empty() {
            return ranks.iter().map(|rank| self.value(*rank)).collect();
        }
        // No text is at a position that a smaller rank wraps to.
        let positions = ranks.iter().map(|rank| cell::to_u64(*rank).wrapping_sub(cell::to_u64(FIRST_ENTRY)) as usize);
        self.order.touch(positions.clone());
        room.clear();
        let spell = |position: usize| {
            let start = room.len();
            self.order.spell(position, room);
            start..room.len()
        };
        let spelled: Vec<Range<usize>> = positions.map(spell).collect();
        let texts = str::from_utf8(room).expect("entries are made from strings");
        let value = |(rank, range): (&Cell, Range<usize>)| match range.is_empty() {
            true => self.value(*rank),
            false => ValueRef::Text(&texts[range]),
        };
        ranks.iter().zip(spelled).map(value).collect()
    }
}
