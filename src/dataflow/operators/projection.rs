//! Making a step's output rows from its matches.

use super::block_size::USUAL_BLOCK_CELLS;
use crate::dataflow::updates::{Change, TAIL, product, tail, tail_cells};
use crate::dataflow::{Actions, Credit, Job, Slot, Step};
use crate::rows::{Cell, fixed, with_width};

/// One output cell. It ORs all three sources under masks, so that the loops have no branches.
#[derive(Clone, Copy, Default)]
struct Pick {
    left: usize,
    left_mask: Cell,
    right: usize,
    right_mask: Cell,
    constant: Cell,
}

/// The updates that match a row.
#[derive(Clone, Copy)]
pub struct Matches<'a> {
    pub rows: &'a [Cell],
    pub width: usize,
    /// Set if the rows are bare.
    pub shared: Option<Change>,
    pub are_left: bool,
}

impl Matches<'_> {
    /// One match that leaves a change as it is.
    pub const NEUTRAL: Self = Self { rows: &[0], width: 1, shared: Some(([0; 3], 1)), are_left: false };

    pub fn changes(self) -> impl Iterator<Item = Change> {
        self.rows.chunks_exact(self.width).map(move |row| self.shared.unwrap_or_else(|| tail(row)))
    }
}

/// Rows and their matches, as where each starts.
#[derive(Clone, Copy)]
pub struct Pairs<'a> {
    pub lefts: &'a [Cell],
    pub rights: &'a [Cell],
    pub starts: &'a [(usize, usize)],
}

struct Projection {
    picks: Vec<Pick>,
}

impl Pick {
    #[inline(always)]
    fn of_left(&self, left: &[Cell]) -> Cell {
        self.constant | left[self.left] & self.left_mask
    }

    #[inline(always)]
    fn of_right(&self, right: &[Cell]) -> Cell {
        right[self.right] & self.right_mask
    }
}

impl Projection {
    fn new(slots: impl IntoIterator<Item = Slot>) -> Self {
        let pick = |slot: Slot| match slot {
            Slot::Left(left) => Pick { left, left_mask: Cell::MAX, ..Pick::default() },
            Slot::Right(right) => Pick { right, right_mask: Cell::MAX, ..Pick::default() },
            Slot::Constant(constant) => Pick { constant, ..Pick::default() },
        };
        Self { picks: slots.into_iter().map(pick).collect() }
    }

    fn scan(&self, rows: &[Cell], width: usize, out: &mut Vec<Cell>) {
        let start = out.len();
        let picked = self.picks.len();
        out.resize(start + rows.len() / width * picked, 0);
        with_width!(timed picked, N => self.scan_fixed::<N>(rows, width, &mut out[start..]));
    }

    fn scan_fixed<const N: usize>(&self, rows: &[Cell], width: usize, out: &mut [Cell]) {
        let picks = &self.picks[..fixed::<N>(self.picks.len())];
        for (row, out) in rows.chunks_exact(width).zip(out.chunks_exact_mut(picks.len())) {
            for (pick, cell) in picks.iter().zip(out) {
                *cell = pick.of_left(row);
            }
        }
    }

    #[inline(always)]
    fn join<const N: usize>(&self, left: &[Cell], mut rights: &[Cell], right_width: usize, out: &mut Vec<Cell>) {
        let picks: &[Pick; N] = self.picks.first_chunk().expect("the caller matched on the width");
        let base: [Cell; N] = std::array::from_fn(|column| picks[column].of_left(left));
        while let Some((right, rest)) = rights.split_at_checked(right_width) {
            out.extend_from_slice(&std::array::from_fn::<Cell, N, _>(|column| {
                base[column] | picks[column].of_right(right)
            }));
            rights = rest;
        }
    }

    #[inline(always)]
    fn join_updates<const N: usize>(&self, row: &[Cell], change: Change, matches: Matches<'_>, out: &mut Vec<Cell>) {
        let picks = &self.picks[..fixed::<N>(self.picks.len() - TAIL)];
        for other in matches.rows.chunks_exact(matches.width) {
            let (left, right) = if matches.are_left { (other, row) } else { (row, other) };
            let cell = |pick: &Pick| pick.of_left(left) | pick.of_right(right);
            if N == 0 {
                out.extend(picks.iter().map(cell));
            } else {
                out.extend_from_slice(&std::array::from_fn::<Cell, N, _>(|column| cell(&picks[column])));
            }
            out.extend_from_slice(&tail_cells(product(change, matches.shared.unwrap_or_else(|| tail(other)))));
        }
    }

    fn join_pairs(&self, Pairs { lefts, rights, starts }: Pairs<'_>, out: &mut Vec<Cell>) {
        let width = self.picks.len();
        let before = out.len();
        out.resize(before + starts.len() * width, 0);
        for (column, pick) in self.picks.iter().enumerate() {
            let cells = out[before..].chunks_exact_mut(width).zip(starts);
            if pick.right_mask == 0 {
                for (row, (left, _)) in cells {
                    row[column] = pick.constant | lefts[left + pick.left] & pick.left_mask;
                }
            } else {
                for (row, (_, right)) in cells {
                    row[column] = rights[right + pick.right];
                }
            }
        }
    }

    #[inline(always)]
    fn pair(&self, left: &[Cell], right: &[Cell], out: &mut Vec<Cell>) {
        out.extend(self.picks.iter().map(|pick| pick.of_left(left) | pick.of_right(right)));
    }
}

/// A step's projection and actions. Rows wait in frames so that actions see a block at a time.
pub struct Transform {
    gather: Projection,
    /// The actions, and the projection after them.
    finish: Option<Box<(Actions, Projection)>>,
    frames: Vec<Cell>,
    /// The cells of frames that make a block.
    block_cells: usize,
    frame_width: usize,
    input_width: usize,
}

impl Transform {
    /// If `timed`, every row ends in a time and a difference, which are carried along.
    pub fn new(job: &Job, step: &Step, timed: bool) -> Self {
        let tail = if timed { TAIL } else { 0 };
        let with_tail = |slots: &[Slot], width: usize| {
            Projection::new(slots.iter().copied().chain((width..width + tail).map(Slot::Left)))
        };
        let finish = (!step.actions.is_empty()).then(|| {
            let actions = Actions::new(job, step.actions.clone(), step.origin.clone());
            Box::new((actions, with_tail(&step.output, step.frame.len())))
        });
        let frame_width = step.frame.len() + tail;
        let input_width = step.input_width + tail;
        Self {
            gather: with_tail(&step.frame, step.input_width),
            finish,
            frames: Vec::new(),
            block_cells: USUAL_BLOCK_CELLS,
            frame_width,
            input_width,
        }
    }

    pub fn scan(&mut self, rows: &[Cell], out: &mut Vec<Cell>) {
        self.gather.scan(rows, self.input_width, if self.finish.is_some() { &mut self.frames } else { out });
        self.relieve(out);
    }

    /// Joins one row with its matches.
    #[inline(always)]
    pub fn join(&mut self, left: &[Cell], rights: &[Cell], right_width: usize, out: &mut Vec<Cell>) {
        let gathered = if self.finish.is_some() { &mut self.frames } else { &mut *out };
        match self.frame_width {
            1 => self.gather.join::<1>(left, rights, right_width, gathered),
            2 => self.gather.join::<2>(left, rights, right_width, gathered),
            3 => self.gather.join::<3>(left, rights, right_width, gathered),
            4 => self.gather.join::<4>(left, rights, right_width, gathered),
            _ => rights.chunks_exact(right_width).for_each(|right| self.gather.pair(left, right, gathered)),
        }
        self.relieve(out);
    }

    pub fn join_pairs(&mut self, pairs: Pairs<'_>, out: &mut Vec<Cell>) {
        self.gather.join_pairs(pairs, if self.finish.is_some() { &mut self.frames } else { out });
        self.relieve(out);
    }

    /// Joins an update with its matches. Times join, and differences multiply.
    #[inline]
    pub fn join_updates(&mut self, row: &[Cell], change: Change, matches: Matches<'_>, out: &mut Vec<Cell>) {
        let gathered = if self.finish.is_some() { &mut self.frames } else { &mut *out };
        with_width!(self.frame_width - TAIL, N => self.gather.join_updates::<N>(row, change, matches, gathered));
        self.relieve(out);
    }

    #[inline(always)]
    fn relieve(&mut self, out: &mut Vec<Cell>) {
        if self.frames.len() >= self.block_cells {
            self.flush(out);
        }
    }

    pub fn flush(&mut self, out: &mut Vec<Cell>) {
        if let Some((actions, output)) = self.finish.as_deref_mut() {
            Credit::count_cells(self.frames.len());
            actions.apply(&mut self.frames, self.frame_width);
            output.scan(&self.frames, self.frame_width, out);
            self.frames.clear();
            self.block_cells = actions.block_cells();
        }
    }
}
