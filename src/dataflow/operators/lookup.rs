//! Joining rows, in the order that they come in, with indexes that the process has whole.
//!
//! Rows that come grouped by a column leave grouped by it, so their repeats meet at once and are
//! dropped before they are written, as in Gustavson's product of sparse matrices.

use std::sync::Arc;

use super::actions::evaluate;
use super::intersection::{List, intersect};
use super::repeats::Repeats;
use super::{Kernel, Warner};
use crate::dataflow::replica::magnitude;
use crate::dataflow::{Job, Limit, Lookup, Operand, Replica, Slot, Step};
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
    Distinct(Repeats),
    Intersected,
    Limited(Box<Limits>),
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
            Repeats::new(step, &replicas[0]).map_or(Mode::Plain, Mode::Distinct)
        };
        let mut step = step.clone();
        if matches!(mode, Mode::Distinct(_) | Mode::Intersected) {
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
            match mode {
                Mode::Negated => {
                    if first_match(&replicas[0], key).is_none() {
                        kernel.scan(row);
                    }
                }
                Mode::Plain if self.first_only => {
                    if let Some(rows) = first_match(&replicas[0], key) {
                        kernel.join(row, &rows[..width], width);
                    }
                }
                Mode::Plain => {
                    for replica in &replicas[0] {
                        let rows = replica.matches(key);
                        if !rows.is_empty() {
                            kernel.join(row, rows, width);
                        }
                    }
                }
                Mode::Distinct(repeats) => {
                    repeats.enter_group(row);
                    for replica in &replicas[0] {
                        let unseen = repeats.unseen(replica, replica.rows.range(key), found);
                        if !unseen.is_empty() {
                            kernel.join(row, unseen, 1);
                        }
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
                    if push_lists(&mut lists, 0, &replicas[0], key, width)
                        && add_lists(&mut lists, lookup, replicas, row, key)
                    {
                        intersect(&mut lists, replicas.len(), self.first_only, found);
                        kernel.join(row, found, 1);
                    }
                }
            }
            if kernel.has_parcels() {
                return ((number + 1) * self.input_width, false);
            }
        }
        (rows.len(), true)
    }
}

/// Adds the matches of `row` in each intersected index. False if one has none.
fn add_lists<'a>(
    lists: &mut Vec<List<'a>>,
    lookup: &Lookup,
    replicas: &'a [Vec<Arc<Replica>>],
    row: &[Cell],
    key: &mut Vec<Cell>,
) -> bool {
    for (index, (_, order, operands)) in (1..).zip(&lookup.intersected) {
        fill(key, operands, row);
        if !push_lists(lists, index, &replicas[index], key, order.len()) {
            return false;
        }
    }
    true
}

/// Adds the matches in each part of one index. False if there are none.
#[inline(always)]
fn push_lists<'a>(
    lists: &mut Vec<List<'a>>,
    index: usize,
    parts: &'a [Arc<Replica>],
    key: &[Cell],
    width: usize,
) -> bool {
    let before = lists.len();
    for part in parts {
        let rows = part.matches(key);
        if !rows.is_empty() {
            lists.push(List::new(index, rows, width));
        }
    }
    lists.len() > before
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

#[inline(always)]
fn fill(key: &mut Vec<Cell>, operands: &[Operand], row: &[Cell]) {
    key.clear();
    for operand in operands {
        key.push(operand.of(row));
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
