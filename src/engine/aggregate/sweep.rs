//! An aggregate over the tuples up to a limit, such as a rank or a running total, for all limits in one pass.

use std::cmp::Ordering;

use super::tally::Tally;
use super::{Aggregator, Tallies};
use crate::analysis::ir::Sweep;
use crate::base::value::ValueRef;
use crate::base::{Datum, Result};
use crate::dataflow::Trouble;
use crate::rows::ordered::{Sense, raw_cell};
use crate::rows::{Cell, Entries, Ordered, Run, RunBuilder, cell};

impl Aggregator {
    /// Orders each group so that a limit comes just after the tuples within it. A row comes out as its key, the
    /// value that is compared, whether it comes late among its equals, and then as it was.
    fn order_for_sweep(&self, elements: Run, Sweep { position, op }: Sweep, share: f64) -> Result<Ordered> {
        let key = self.definition.group_width;
        let mut rows = RunBuilder::new(key + 2 + self.width);
        elements.for_each_row(|row| {
            let comes_late = self.is_limit(row) == op.holds(Ordering::Equal);
            rows.extend(&row[..key]);
            rows.extend(&[row[key + position], Cell::from(comes_late)]);
            rows.extend(row);
        });
        let mut senses = vec![Sense::Raw; key + 2 + self.width];
        senses[key] = if op.holds(Ordering::Less) { Sense::Ascending } else { Sense::Descending };
        Ordered::by(&[&[rows.finish()]], &senses, &self.decoder, share)
    }

    pub(super) fn is_limit(&self, row: &[Cell]) -> bool {
        row[self.definition.group_width + self.definition.tuple_width] == cell::of_index(0)
    }

    /// Reads each group's tally at each of its limits. Some groups start from `earlier` ones.
    /// It may take this `share` of the free memory.
    pub(super) fn sweep(&mut self, elements: Run, mut earlier: Tallies, sweep: Sweep, share: f64) {
        let key = self.definition.group_width;
        let blocks = match self.order_for_sweep(elements, sweep, share) {
            Ok(blocks) => blocks,
            Err(problem) => return self.problem = Some(problem),
        };
        let mut group_and_limit = Vec::new();
        let mut tally = Tally::default();
        let mut group: Vec<Cell> = Vec::new();
        let mut kinds = Kinds::default();
        for block in blocks {
            let mut compared = Entries::default();
            let mut rows = Vec::new();
            block.for_each(|values, _| {
                compared.push(values[key]);
                rows.extend(values[key + 2..].iter().copied().map(raw_cell));
            });
            self.load_weights(&rows);
            for (row, value) in rows.chunks_exact(self.width).zip((0..compared.len()).map(|index| compared.get(index)))
            {
                if group != row[..key] {
                    group = row[..key].to_vec();
                    tally = earlier.remove(&group).unwrap_or_default();
                    kinds = Kinds::default();
                }
                if let Some((own, limit)) = kinds.mix(self.is_limit(row), value) {
                    self.warner.warn(Trouble::MixedOrder, || format!("{own} {} {limit}", sweep.op.symbol()));
                }
                if !self.is_limit(row) {
                    self.add(&mut tally, row);
                } else if !tally.tuple.is_empty() {
                    group_and_limit.clear();
                    group_and_limit.extend(row[..key].iter().chain([&row[key + sweep.position]]));
                    self.finish(&group_and_limit, &mut tally.clone());
                }
            }
        }
    }
}

/// A number and a text among a group's tuples, and among its limits.
#[derive(Default)]
struct Kinds([[Option<Datum>; 2]; 2]);

impl Kinds {
    /// Notes `value`. Gives a tuple and a limit, the first time that one is a number and the other a text.
    fn mix(&mut self, is_limit: bool, value: ValueRef<'_>) -> Option<(Datum, Datum)> {
        let seen = &mut self.0[usize::from(is_limit)][usize::from(value.is_text())];
        if seen.is_some() || matches!(value, ValueRef::Compound(_)) {
            return None;
        }
        *seen = Some(value.to_datum());
        let other = self.0[usize::from(!is_limit)][usize::from(!value.is_text())].clone()?;
        Some(if is_limit { (other, value.to_datum()) } else { (value.to_datum(), other) })
    }
}
