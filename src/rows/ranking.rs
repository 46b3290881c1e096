//! Numbers for a set of values, in their order.

use super::cell::{self, FIRST_ENTRY};
use super::value_order::{PIECE, entry, order};
use super::{Cell, Decoder, Entries, Holder, NumberedRows, Reservation, Run};
use crate::base::processor::prefetch;
use crate::base::value::ValueRef;
use crate::base::{Number, Result};

/// What is kept for a value beside its bytes, at the most.
pub const BYTES_PER_VALUE: usize = 48;

/// Inline integers move up to make room for the numbers among the entries.
pub struct Ranking {
    cells: NumberedRows,
    /// The entry of each of `cells`.
    pieces: Vec<Entries>,
    /// The entries in the order of their values.
    order: Vec<u32>,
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
        let order = order(&pieces, decoder)?;
        let numbers = order.iter().map_while(|index| entry(&pieces, *index).number().ok());
        let inline_below: Vec<Cell> =
            numbers.map(cell::inline_below).take_while(|below| *below < FIRST_ENTRY).collect();
        let number_ranks: Vec<Cell> = inline_below.iter().zip(0..).map(|(below, position)| below + position).collect();
        let mut ranks = vec![0; order.len()];
        for (position, index) in order.iter().enumerate() {
            ranks[*index as usize] = number_ranks.get(position).copied().unwrap_or(FIRST_ENTRY + position as Cell);
        }
        Ok(Self { cells, pieces, order, inline_below, number_ranks, ranks, longest, _memory })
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
        if let Some(position) = beyond_inline.filter(|position| *position >= self.inline_below.len()) {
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
        let indexes = || ranks.iter().filter_map(position).map(|index| *index as usize);
        for index in indexes() {
            self.pieces[index / PIECE].prefetch_bounds(index % PIECE);
        }
        for index in indexes() {
            let entry = self.pieces[index / PIECE].encoded(index % PIECE);
            prefetch(entry, 0);
            prefetch(entry, entry.len() - 1);
        }
    }
}
