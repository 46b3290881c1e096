//! Joining rows, in the order that they come in, with indexes that the process has whole.
//!
//! Rows that come grouped by a column leave grouped by it, so their repeats meet at once and are
//! dropped before they are written, as in Gustavson's product of sparse matrices.

use std::sync::Arc;

use super::actions::evaluate;
use super::{Kernel, Warner};
use crate::dataflow::replica::magnitude;
use crate::dataflow::{Job, Limit, Lookup, Operand, Replica, Slot, Step};
use crate::rows::cursor::gallop;
use crate::rows::{Cell, Dictionary, ValueCache};

/// Limits are computed in doubles, and are widened by this share of their operands to be safe.
const ROUNDING: f64 = 1e-14;

pub struct LookupJoin {
    lookup: Lookup,
    /// For the probed index and each intersected one, the replica of each part.
    replicas: Vec<Vec<Arc<Replica>>>,
    mode: Mode,
    input_width: usize,
    index_width: usize,
    first_only: bool,
    key: Vec<Cell>,
    found: Vec<Cell>,
}

enum Mode {
    Plain,
    Negated,
    Stamped(Stamps),
    Intersected,
    Limited(Box<Limits>),
}

/// Drops the matches whose one used column has been seen in this group of rows.
struct Stamps {
    column: usize,
    least: Cell,
    /// For each cell from `least` on, the last group that had it.
    seen: Vec<u32>,
    group: u32,
    /// The columns of a row that reach the output, and their cells in this group.
    kept: Vec<(usize, Cell)>,
}

struct Limits {
    operands: Vec<Operand>,
    dictionary: Arc<Dictionary>,
    values: ValueCache,
    /// Silent, since the step's own actions warn.
    warner: Warner,
}

impl LookupJoin {
    /// The join, if `step` looks its matches up, and the kernel for its results.
    pub fn with_kernel(job: &Job, step: &Step, replicas: Vec<Vec<Arc<Replica>>>) -> (Option<Self>, Kernel) {
        let Some((probe, lookup)) = step.probe.as_ref().and_then(|probe| Some((probe, probe.lookup()?))) else {
            return (None, Kernel::new(job, step));
        };
        let mode = if probe.negated {
            Mode::Negated
        } else if !lookup.intersected.is_empty() {
            Mode::Intersected
        } else if !lookup.limits.is_empty() {
            Mode::Limited(Box::new(Limits {
                operands: lookup.limits.iter().flat_map(|limit| limit.value.leaves()).collect(),
                dictionary: Arc::clone(&job.dictionary),
                values: ValueCache::default(),
                warner: Warner::new(job, None),
            }))
        } else {
            Stamps::new(step, &replicas[0]).map_or(Mode::Plain, Mode::Stamped)
        };
        let mut step = step.clone();
        if matches!(mode, Mode::Stamped(_) | Mode::Intersected) {
            // These pass on one column of each match.
            for slot in step.frame.iter_mut().filter(|slot| matches!(slot, Slot::Right(_))) {
                *slot = Slot::Right(0);
            }
        }
        let join = Self {
            lookup: lookup.clone(),
            replicas,
            mode,
            input_width: step.input_width,
            index_width: probe.order.len(),
            first_only: probe.first_only,
            key: Vec::new(),
            found: Vec::new(),
        };
        (Some(join), Kernel::new(job, &step))
    }

    /// Returns how many cells of `rows` were done, and false if the kernel has parcels to send.
    pub fn join(&mut self, rows: &[Cell], kernel: &mut Kernel) -> (usize, bool) {
        let Self { lookup, replicas, mode, key, found, .. } = self;
        let width = self.index_width;
        if let Mode::Limited(limits) = mode {
            limits.load(rows, self.input_width);
        }
        // Not allocated for each row.
        let mut lists = Vec::new();
        for (number, row) in rows.chunks_exact(self.input_width).enumerate() {
            fill(key, &lookup.key, row);
            let mut matches = replicas[0].iter().map(|replica| replica.matches(key)).filter(|rows| !rows.is_empty());
            match mode {
                Mode::Negated if matches.next().is_none() => kernel.scan(row),
                Mode::Negated => {}
                Mode::Plain if self.first_only => {
                    if let Some(rows) = matches.next() {
                        kernel.join(row, &rows[..width], width);
                    }
                }
                Mode::Plain => {
                    for rows in matches {
                        kernel.join(row, rows, width);
                    }
                }
                Mode::Stamped(stamps) => {
                    stamps.enter_group(row);
                    for rows in matches {
                        kernel.join(row, stamps.unseen(rows, width, found), 1);
                    }
                }
                Mode::Limited(limits) => {
                    let (least, most) = limits.of(&lookup.limits, row);
                    for rows in replicas[0].iter().flat_map(|replica| replica.matches_within(key, least, most)) {
                        kernel.join(row, rows, width);
                    }
                }
                Mode::Intersected => {
                    lists.clear();
                    lists.extend(matches.map(|rows| List { index: 0, rows, width, at: 0 }));
                    for (index, (_, order, operands)) in (1..).zip(&lookup.intersected) {
                        fill(key, operands, row);
                        let parts = replicas[index].iter().map(|replica| replica.matches(key));
                        lists.extend(parts.map(|rows| List { index, rows, width: order.len(), at: 0 }));
                    }
                    intersect(&mut lists, replicas.len(), self.first_only, found);
                    kernel.join(row, found, 1);
                }
            }
            if kernel.has_parcels() {
                return ((number + 1) * self.input_width, false);
            }
        }
        (rows.len(), true)
    }
}

#[inline(always)]
fn fill(key: &mut Vec<Cell>, operands: &[Operand], row: &[Cell]) {
    key.clear();
    for operand in operands {
        key.push(operand.of(row));
    }
}

impl Stamps {
    /// `None` unless matches can repeat, and one column of them is used whose cells lie close together.
    fn new(step: &Step, replicas: &[Arc<Replica>]) -> Option<Self> {
        let mut used =
            step.frame.iter().filter_map(|slot| if let Slot::Right(column) = slot { Some(*column) } else { None });
        let column = used.next().filter(|column| step.projects && used.all(|other| other == *column))?;
        let least = replicas.iter().map(|replica| replica.spans[column].0).min()?;
        let span = (replicas.iter().map(|replica| replica.spans[column].1).max()? - least) as usize;
        let rows: usize = replicas.iter().map(|replica| replica.rows.len()).sum();
        let kept =
            step.frame.iter().filter_map(|slot| if let Slot::Left(column) = slot { Some((*column, 0)) } else { None });
        (span < 4 * rows + (1 << 18)).then(|| Self {
            column,
            least,
            seen: vec![0; span + 1],
            group: 1,
            kept: kept.collect(),
        })
    }

    #[inline(always)]
    fn enter_group(&mut self, row: &[Cell]) {
        let mut is_new = false;
        for (column, cell) in &mut self.kept {
            is_new |= std::mem::replace(cell, row[*column]) != row[*column];
        }
        if is_new && self.group == u32::MAX {
            self.seen.fill(0);
            self.group = 0;
        }
        self.group += u32::from(is_new);
    }

    #[inline(always)]
    fn unseen<'a>(&mut self, rows: &[Cell], width: usize, found: &'a mut Vec<Cell>) -> &'a [Cell] {
        if found.len() < rows.len() {
            found.resize(rows.len(), 0);
        }
        let seen = &mut self.seen[..];
        let slots = &mut found[..];
        let mut at = self.column;
        let mut count = 0;
        while let Some(cell) = rows.get(at) {
            let stamp = &mut seen[(cell - self.least) as usize];
            slots[count] = *cell;
            count += usize::from(*stamp != self.group);
            *stamp = self.group;
            at += width;
        }
        &slots[..count]
    }
}

impl Limits {
    fn load(&mut self, rows: &[Cell], width: usize) {
        let cells = rows.chunks_exact(width).flat_map(|row| self.operands.iter().map(|operand| operand.of(row)));
        self.values.load(&self.dictionary, cells);
    }

    /// A limit that is no number rules nothing out.
    fn of(&mut self, limits: &[Limit], row: &[Cell]) -> (f64, f64) {
        let operands = self.operands.iter().map(|operand| magnitude(self.values.get(operand.of(row))).abs());
        let largest = operands.fold(0.0, f64::max);
        let (mut least, mut most) = (f64::NEG_INFINITY, f64::INFINITY);
        for Limit { is_upper, value } in limits {
            let value = evaluate(value, row, &self.values, &mut self.warner)
                .map_or(f64::INFINITY, |value| magnitude(value.get()));
            let slack = ROUNDING * largest.max(value.abs());
            match is_upper {
                _ if !slack.is_finite() => {}
                true => most = most.min(value + slack),
                false => least = least.max(value - slack),
            }
        }
        (least, most)
    }
}

/// The matches in one part of an index. They differ only in their last cell, which ascends.
#[derive(Clone, Copy)]
struct List<'a> {
    index: usize,
    rows: &'a [Cell],
    width: usize,
    at: usize,
}

impl List<'_> {
    #[inline(always)]
    fn reaches(&mut self, cell: Cell) -> bool {
        let last = self.width - 1;
        self.at = gallop(self.rows, self.at, self.width, |row| row[last] < cell);
        self.rows.get(self.at + last) == Some(&cell)
    }
}

/// Finds the last cells that all `indexes` have, in time that follows the index with the fewest.
fn intersect(lists: &mut [List<'_>], indexes: usize, first_only: bool, found: &mut Vec<Cell>) {
    found.clear();
    let size = |index: &usize| {
        lists.iter().filter(|list| list.index == *index).map(|list| list.rows.len() / list.width).sum::<usize>()
    };
    let smallest = (0..indexes).min_by_key(size).unwrap_or(0);
    for number in 0..lists.len() {
        let List { index, rows, width, .. } = lists[number];
        if index != smallest {
            continue;
        }
        let start = found.len();
        found.extend(rows.chunks_exact(width).map(|row| row[width - 1]));
        for parts in
            lists.chunk_by_mut(|left, right| left.index == right.index).filter(|parts| parts[0].index != smallest)
        {
            let mut end = start;
            for part in &mut *parts {
                part.at = 0;
            }
            for candidate in start..found.len() {
                let cell = found[candidate];
                found[end] = cell;
                end += usize::from(parts.iter_mut().any(|part| part.reaches(cell)));
            }
            found.truncate(end);
        }
    }
    found.truncate(if first_only { 1 } else { usize::MAX });
}
