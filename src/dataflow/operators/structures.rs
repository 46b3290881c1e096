//! Building and matching compound terms, and intervals, on a block of rows.

use super::retain::retain;
use crate::analysis::ir::Structure;
use crate::base::value::ValueRef;
use crate::base::{Error, Number};
use crate::dataflow::{Operand, Trouble, Warner};
use crate::rows::{Cell, Dictionary, Staged, Store, Stored, ValueCache};

/// What becomes of an operation's value.
#[derive(Clone, Copy)]
pub enum Outcome {
    Store(usize),
    /// The row is kept if it has the value here.
    Test(Operand),
}

pub struct Structures<'a> {
    pub dictionary: &'a Dictionary,
    pub values: &'a mut ValueCache,
    pub warner: &'a mut Warner,
}

impl Outcome {
    /// Returns whether the row is kept.
    fn settle(self, row: &mut [Cell], value: Option<Cell>) -> bool {
        match (self, value) {
            (Self::Store(column), Some(value)) => {
                row[column] = value;
                true
            }
            (Self::Store(_), None) => false,
            (Self::Test(operand), _) => value == Some(operand.of(row)),
        }
    }
}

impl Structures<'_> {
    pub fn apply(self, structure: Structure, leaves: &[Operand], outcome: Outcome, rows: &mut Vec<Cell>, width: usize) {
        match structure {
            Structure::Build => {
                let members = rows.chunks_exact(width).flat_map(|row| leaves.iter().map(|leaf| leaf.of(row)));
                let mut terms = self.dictionary.build(&members.collect::<Vec<Cell>>(), leaves.len()).into_iter();
                retain(rows, width, |row, _| outcome.settle(row, terms.next()));
            }
            Structure::Part { position, arity } => {
                let stored = Stored::of(self.dictionary, rows.chunks_exact(width).map(|row| leaves[1].of(row)));
                retain(rows, width, |row, _| {
                    let part = stored.node(leaves[1].of(row)).and_then(|node| {
                        let mut cells = node.cells();
                        let fits = cells.next() == Some(leaves[0].of(row)) && cells.len() == arity;
                        cells.nth(position).filter(|_| fits)
                    });
                    outcome.settle(row, part)
                });
            }
            Structure::Interval => self.interval([leaves[0], leaves[1]], outcome, rows, width),
        }
    }

    fn interval(mut self, ends: [Operand; 2], outcome: Outcome, rows: &mut Vec<Cell>, width: usize) {
        let tested = if let Outcome::Test(operand) = outcome { operand } else { ends[0] };
        let needed = rows.chunks_exact(width).flat_map(|row| [ends[0], ends[1], tested].map(|operand| operand.of(row)));
        self.values.load(self.dictionary, needed);
        let Outcome::Store(column) = outcome else {
            return retain(rows, width, |row, _| {
                let value = self.values.get(tested.of(row)).number().and_then(Number::integer);
                self.ends(ends, row).zip(value.ok()).is_some_and(|((low, high), value)| (low..=high).contains(&value))
            });
        };
        let mut expanded = Staged::default();
        for row in rows.chunks_exact(width) {
            let Some((low, high)) = self.ends(ends, row).filter(|(low, high)| low <= high) else { continue };
            check_room(low, high, expanded.cells.len(), width);
            for integer in low..=high {
                expanded.cells.extend_from_slice(&row[..column]);
                expanded.push(ValueRef::Number(Number::Integer(integer)));
                expanded.cells.extend_from_slice(&row[column + 1..]);
            }
        }
        *rows = expanded.into_cells(self.dictionary);
    }

    /// `None`, after a warning, unless both are integers.
    fn ends(&mut self, ends: [Operand; 2], row: &[Cell]) -> Option<(i64, i64)> {
        let [low, high] = ends.map(|end| self.values.get(end.of(row)));
        let integers = || Ok((low.number()?.integer()?, high.number()?.integer()?));
        integers().map_err(|fault| self.warner.warn(Trouble::Arithmetic(fault), || format!("{low}..{high}"))).ok()
    }
}

/// The rows of a block's intervals are made at once, and are copied as they are sorted.
fn check_room(low: i64, high: i64, cells: usize, width: usize) {
    let cells = (u128::from(high.abs_diff(low)) + 1) * width as u128 + cells as u128;
    Store::with_current(|store| {
        if cells > (store.tuning.buffer_cells.max(1 << 18)) as u128 && 16 * cells > store.reservable() as u128 {
            let problem =
                format!("the interval {low}..{high} in a rule does not fit the memory limit; as a fact it would");
            store.control.abort(Error::failed(problem));
        }
    });
}
