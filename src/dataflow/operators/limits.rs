//! The range of numbers that a lookup has to read for a row.

use std::sync::Arc;

use super::evaluate::evaluate;
use super::{Kernel, Warner};
use crate::dataflow::replica::magnitude;
use crate::dataflow::{Job, Limit, Lookup, Operand, Replica};
use crate::rows::{Cell, Dictionary, ValueCache};

/// Limits are computed in doubles, and are widened by this share of their operands to be safe.
const ROUNDING: f64 = 1e-14;

pub struct Limits {
    lookup: Lookup,
    /// Those of the limits.
    operands: Vec<Operand>,
    dictionary: Arc<Dictionary>,
    values: ValueCache,
    /// Silent, since the step's own actions warn.
    warner: Warner,
}

impl Limits {
    pub fn new(job: &Job, lookup: &Lookup) -> Self {
        Self {
            lookup: lookup.clone(),
            operands: lookup.limits.iter().flat_map(|limit| limit.value.leaves()).collect(),
            dictionary: Arc::clone(&job.dictionary),
            values: ValueCache::default(),
            warner: Warner::new(job, None),
        }
    }

    /// Returns how many cells of `rows` were done before the kernel had parcels to send.
    pub fn join(&mut self, parts: &[Arc<Replica>], rows: &[Cell], width: usize, kernel: &mut Kernel) -> usize {
        let mut key = Vec::new();
        for (number, row) in rows.chunks_exact(width).enumerate() {
            Operand::fill(&mut key, &self.lookup.key, row);
            let (least, most) = self.of(row);
            for part in parts {
                for matches in part.matches_within(&key, least, most) {
                    kernel.join(row, matches, part.rows.width());
                }
            }
            if kernel.has_parcels() {
                return (number + 1) * width;
            }
        }
        rows.len()
    }

    /// Must come before any of these `rows` is joined or asked for its limits. It may cost a round trip.
    pub fn load(&mut self, rows: &[Cell], width: usize) {
        let cells = rows.chunks_exact(width).flat_map(|row| self.operands.iter().map(|operand| operand.of(row)));
        self.values.load(&self.dictionary, cells);
    }

    /// A limit that is no number rules nothing out.
    pub fn of(&mut self, row: &[Cell]) -> (f64, f64) {
        let operands = self.operands.iter().map(|operand| magnitude(self.values.get(operand.of(row))).abs());
        let largest = operands.fold(0.0, f64::max);
        let (mut least, mut most) = (f64::NEG_INFINITY, f64::INFINITY);
        for Limit { is_upper, value } in &self.lookup.limits {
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
