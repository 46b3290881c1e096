//! Joining rows, in the order that they come in, with replicas of indexes.
//!
//! Rows that come grouped by a column leave grouped by it, so their repeats meet at once and are
//! dropped before they are written, as in Gustavson's product of sparse matrices.

use std::ops::Range;
use std::sync::Arc;

use super::Kernel;
use super::homes::Homes;
use super::intersection::Intersection;
use super::limits::Limits;
use super::projection::Pairs;
use super::repeats::Repeats;
use super::sifter::Sifter;
use crate::dataflow::{Job, Operand, Replica, Replicas, Slot, Step};
use crate::rows::{Cell, with_width};

/// Rows whose matches are found before any is joined.
const ROWS_AT_ONCE: usize = 256;
/// Up to this many matches of a row are listed without a branch on their number.
const FEW_MATCHES: usize = 4;

pub struct LookupJoin {
    /// Where a row has its key.
    operands: Vec<Operand>,
    /// For the probed index and each intersected one, the replica of each part.
    replicas: Vec<Vec<Arc<Replica>>>,
    /// Changes those `replicas` that are shares, if this worker has siblings.
    homes: Option<Homes>,
    sifter: Option<Sifter>,
    mode: Mode,
    input_width: usize,
    index_width: usize,
    first_only: bool,
    key: Vec<Cell>,
    sifted: Vec<Cell>,
    found: Vec<Cell>,
    starts: Vec<(usize, usize)>,
}

enum Mode {
    Plain,
    Negated,
    Distinct(Repeats),
    Intersected(Intersection),
    Limited(Box<Limits>),
}

impl LookupJoin {
    /// The join, if `step` looks its matches up, and the kernel for its results.
    pub fn with_kernel(job: &Job, step: &Step, all: Vec<Vec<Replicas>>) -> (Option<Self>, Kernel) {
        let Some((probe, lookup)) = step.probe.as_ref().and_then(|probe| Some((probe, probe.lookup()?))) else {
            return (None, Kernel::new(job, step));
        };
        let first_of_each = |parts: &Vec<Replicas>| parts.iter().map(|part| Arc::clone(part.of_worker(0))).collect();
        let replicas = all.iter().map(first_of_each).collect();
        let mode = if probe.negated {
            Mode::Negated
        } else if !lookup.intersected.is_empty() {
            let rows = |index: usize| Replicas::rows(&all[index]);
            Mode::Intersected(Intersection::new(lookup, rows, probe.first_only, job.tuning()))
        } else if !lookup.limits.is_empty() {
            Mode::Limited(Box::new(Limits::new(job, lookup)))
        } else {
            Repeats::new(step, &all[0], job.tuning()).map_or(Mode::Plain, Mode::Distinct)
        };
        let mut step = step.clone();
        if matches!(mode, Mode::Distinct(_) | Mode::Intersected(_)) {
            // These pass on one column of each match.
            for slot in step.frame.iter_mut().filter(|slot| matches!(slot, Slot::Right(_))) {
                *slot = Slot::Right(0);
            }
        }
        let join = Self {
            operands: lookup.key.clone(),
            replicas,
            sifter: if probe.negated { None } else { Sifter::new(lookup, &all, job.tuning()) },
            homes: lookup.home.filter(|_| job.workers > 1).map(|column| Homes::new(job, column, all)),
            mode,
            input_width: step.input_width,
            index_width: probe.order.len(),
            first_only: probe.first_only,
            key: Vec::new(),
            sifted: Vec::new(),
            found: Vec::new(),
            starts: Vec::new(),
        };
        (Some(join), Kernel::new(job, &step))
    }

    /// Returns how many cells of `rows` were done, and false if the kernel has parcels to send or it `should_pause`.
    pub fn join(&mut self, rows: &[Cell], kernel: &mut Kernel, should_pause: &dyn Fn() -> bool) -> (usize, bool) {
        if let Mode::Limited(limits) = &mut self.mode {
            limits.load(rows, self.input_width);
        }
        let mut done = 0;
        let mut goes_on = !kernel.has_parcels();
        while goes_on && done < rows.len() {
            let end = rows.len().min(done + ROWS_AT_ONCE * self.input_width);
            done += self.sift_and_join(&rows[done..end], kernel);
            goes_on = !kernel.has_parcels() && !should_pause();
        }
        (done, goes_on)
    }

    /// Returns the cells done, as do the other joins of a few rows.
    fn sift_and_join(&mut self, rows: &[Cell], kernel: &mut Kernel) -> usize {
        let width = self.input_width;
        let rows = self.homes.as_mut().map_or(rows, |homes| homes.visit(rows, width, &mut self.replicas));
        if !self.sifter.as_mut().is_some_and(|sifter| sifter.sift(&self.replicas, rows, width, &mut self.sifted)) {
            return self.join_few(rows, kernel);
        }
        let sifted = std::mem::take(&mut self.sifted);
        let done = self.join_few(&sifted, kernel);
        self.sifted = sifted;
        self.sifter.as_ref().and_then(|sifter| sifter.start_of(done / width)).unwrap_or(rows.len())
    }

    fn join_few(&mut self, rows: &[Cell], kernel: &mut Kernel) -> usize {
        match &mut self.mode {
            Mode::Negated => {
                with_width!(@among [1 2] self.operands.len(), K => self.antijoin::<K>(rows, kernel))
            }
            Mode::Plain | Mode::Distinct(_) => {
                with_width!(@among [1 2] self.operands.len(), K => self.join_plainly::<K>(rows, kernel))
            }
            Mode::Intersected(intersection) => intersection.join(&self.replicas, rows, self.input_width, kernel),
            Mode::Limited(limits) => limits.join(&self.replicas[0], rows, self.input_width, kernel),
        }
    }

    pub fn rest(&mut self) {
        if let Mode::Distinct(repeats) = &mut self.mode {
            repeats.rest();
        }
    }

    #[inline(never)]
    fn antijoin<const K: usize>(&mut self, rows: &[Cell], kernel: &mut Kernel) -> usize {
        let Self { operands, replicas, key, found, .. } = self;
        let parts = &replicas[0][..];
        found.clear();
        for row in rows.chunks_exact(self.input_width) {
            if first_match(parts, key_of(operands, row, &mut [0; K], key)).is_none() {
                found.extend(row.iter().copied());
            }
        }
        kernel.scan(found);
        rows.len()
    }

    fn join_plainly<const K: usize>(&mut self, rows: &[Cell], kernel: &mut Kernel) -> usize {
        let lets_pass = match &mut self.mode {
            Mode::Distinct(repeats) => repeats.lets_pass(rows.len() / self.input_width),
            _ => !self.first_only,
        };
        let in_pairs = lets_pass && self.replicas[0].len() == 1;
        if in_pairs { self.join_in_pairs::<K>(rows, kernel) } else { self.join_each::<K>(rows, kernel) }
    }

    /// Where rows have a few matches each, a loop over those would mispredict at every row.
    #[inline(never)]
    fn join_in_pairs<const K: usize>(&mut self, rows: &[Cell], kernel: &mut Kernel) -> usize {
        let Self { operands, replicas, mode, key, starts, .. } = self;
        let width = self.index_width;
        let index = &replicas[0][0].rows;
        let column = if let Mode::Distinct(repeats) = mode { repeats.column() } else { 0 };
        // A share may have no rows.
        let rights = index.cells.get(column..).unwrap_or_default();
        starts.resize(ROWS_AT_ONCE * FEW_MATCHES, (0, 0));
        let starts = &mut starts[..];
        let mut count = 0;
        let mut left = 0;
        while let Some(row) = rows.get(left..left + self.input_width) {
            let numbers = index.range(key_of(operands, row, &mut [0; K], key));
            if numbers.len() <= FEW_MATCHES {
                for (number, start) in (numbers.start..).zip(&mut starts[count..count + FEW_MATCHES]) {
                    *start = (left, number * width);
                }
                count += numbers.len();
            } else {
                if count > 0 {
                    kernel.join_pairs(Pairs { lefts: rows, rights, starts: &starts[..std::mem::take(&mut count)] });
                }
                join_many(mode, &replicas[0][0], row, numbers, &mut self.found, kernel);
                if kernel.has_parcels() {
                    return left + row.len();
                }
            }
            left += row.len();
        }
        kernel.join_pairs(Pairs { lefts: rows, rights, starts: &starts[..count] });
        left
    }

    #[inline(never)]
    fn join_each<const K: usize>(&mut self, rows: &[Cell], kernel: &mut Kernel) -> usize {
        let Self { operands, replicas, mode, key, found, .. } = self;
        let width = self.index_width;
        let parts = &replicas[0][..];
        let mut rest = rows;
        while let Some(row) = rest.split_off(..self.input_width) {
            let mut short = [0; K];
            let key = key_of(operands, row, &mut short, key);
            if let Mode::Distinct(repeats) = mode {
                repeats.enter_group(row);
                for part in parts {
                    let unseen = repeats.unseen(part, part.rows.range(key), found);
                    if !unseen.is_empty() {
                        kernel.join(row, unseen, 1);
                    }
                }
            } else if self.first_only {
                if let Some(matches) = first_match(parts, key) {
                    kernel.join(row, &matches[..width], width);
                }
            } else {
                for part in parts {
                    kernel.join(row, part.matches(key), width);
                }
            }
            if kernel.has_parcels() {
                break;
            }
        }
        rows.len() - rest.len()
    }
}

/// Joins `row` with the rows of `replica` that have these `numbers`.
#[inline(never)]
fn join_many(
    mode: &mut Mode,
    replica: &Replica,
    row: &[Cell],
    numbers: Range<usize>,
    found: &mut Vec<Cell>,
    kernel: &mut Kernel,
) {
    if let Mode::Distinct(repeats) = mode {
        repeats.enter_group(row);
        kernel.join(row, repeats.unseen(replica, numbers, found), 1);
    } else {
        kernel.join(row, replica.rows.rows(numbers), replica.spans.len());
    }
}

/// A plain loop, since iterator adapters are not inlined here, and a call for each row costs as much as the lookup.
#[inline(always)]
fn first_match<'a>(parts: &'a [Arc<Replica>], key: &[Cell]) -> Option<&'a [Cell]> {
    for part in parts {
        let rows = part.matches(key);
        if !rows.is_empty() {
            return Some(rows);
        }
    }
    None
}

/// The key of `row`: in `short` if it has a length that is compiled in, and else in `long`.
#[inline(always)]
fn key_of<'a, const K: usize>(
    operands: &[Operand],
    row: &[Cell],
    short: &'a mut [Cell; K],
    long: &'a mut Vec<Cell>,
) -> &'a [Cell] {
    if K == 0 {
        Operand::fill(long, operands, row);
        return long;
    }
    *short = std::array::from_fn(|column| operands[column].of(row));
    short
}
