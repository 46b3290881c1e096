//! Comparisons and arithmetic on a block of rows.

use std::sync::Arc;

use super::block_size::BlockSize;
use super::columns::Columns;
use super::evaluate::{holds, value};
use super::retain::{retain, retain_quickly};
use super::structures::{Outcome, Structures};
use crate::analysis::ir::{Expression, Origin, Structure};
use crate::base::arithmetic::BinaryOp;
use crate::dataflow::{Action, Job, Operand, Warner};
use crate::rows::{Cell, Dictionary, Entries, ValueCache, cell};

pub struct Actions {
    /// Each action, and the operands whose values it needs.
    actions: Vec<(Action, Vec<Operand>)>,
    dictionary: Arc<Dictionary>,
    values: ValueCache,
    warner: Warner,
    block_size: BlockSize,
}

impl Actions {
    pub fn new(job: &Job, actions: Vec<Action>, origin: Option<Arc<Origin>>) -> Self {
        let with_operands = |action: Action| {
            let operands = match &action {
                Action::Filter { op, left: Expression::Leaf(_), right: Expression::Leaf(_) } if !op.is_ordering() => {
                    Vec::new()
                }
                Action::Assign { value: Expression::Leaf(_) | Expression::Structure(..), .. }
                | Action::Filter { right: Expression::Structure(..), .. } => Vec::new(),
                Action::Filter { left, right, .. } => [left.leaves(), right.leaves()].concat(),
                Action::Assign { value, .. } => value.leaves(),
            };
            (action, operands)
        };
        let dictionary = Arc::clone(&job.dictionary);
        let values = ValueCache::default();
        // All the rows of a block's intervals are in memory at once.
        let has_intervals = actions.iter().any(|action| {
            matches!(action, Action::Assign { value: Expression::Structure(Structure::Interval, _), .. })
        });
        let most_cells = if has_intervals { 0 } else { job.tuning().buffer_cells };
        Self {
            block_size: BlockSize::new(most_cells, job.budget.block_value_bytes),
            actions: actions.into_iter().map(with_operands).collect(),
            dictionary,
            values,
            warner: Warner::new(job, origin),
        }
    }

    pub fn block_cells(&self) -> usize {
        self.block_size.cells()
    }

    /// Fills in the assigned columns of `rows`, and removes those that fail.
    pub fn apply(&mut self, rows: &mut Vec<Cell>, width: usize) {
        let trips = self.dictionary.futile_trips();
        self.apply_each(rows, width);
        if self.dictionary.futile_trips() > trips {
            self.block_size.note_round_trip();
        }
        self.values.forget_if_large();
    }

    fn apply_each(&mut self, rows: &mut Vec<Cell>, width: usize) {
        let Self { actions, dictionary, values, warner, block_size } = self;
        for (action, operands) in actions {
            let needed = |operand: &Operand| {
                let operand = *operand;
                rows.chunks_exact(width).map(move |row| operand.of(row))
            };
            let all_inline = operands.iter().all(|operand| needed(operand).all(cell::is_inline));
            if !all_inline {
                values.load(dictionary, operands.iter().flat_map(needed));
                block_size.note_values(values.mean_bytes());
            }
            match action {
                Action::Filter {
                    left: Expression::Leaf(left),
                    right: Expression::Structure(structure, leaves),
                    ..
                } => {
                    Structures { dictionary, values, warner }.apply(
                        *structure,
                        leaves,
                        Outcome::Test(*left),
                        rows,
                        width,
                    );
                }
                Action::Assign { column, value: Expression::Structure(structure, leaves) } => {
                    Structures { dictionary, values, warner }.apply(
                        *structure,
                        leaves,
                        Outcome::Store(*column),
                        rows,
                        width,
                    );
                }
                Action::Filter { op, left: Expression::Leaf(left), right: Expression::Leaf(right) } if all_inline => {
                    retain_quickly(rows, width, |row| op.holds(left.of(row).cmp(&right.of(row))));
                }
                Action::Filter { op, left, right } => {
                    if let Some(outcomes) = (Columns { rows, width, values, warner }).compare(*op, [left, right]) {
                        let mut outcomes = outcomes.into_iter();
                        retain_quickly(rows, width, |_| outcomes.next() == Some(true));
                        continue;
                    }
                    retain(rows, width, |row, _| holds(*op, [left, right], row, values, warner).unwrap_or(false));
                }
                Action::Assign { column, value: Expression::Leaf(operand) } => {
                    for row in rows.chunks_exact_mut(width) {
                        row[*column] = operand.of(row);
                    }
                }
                Action::Assign { column, value } if all_inline && add_small(value, *column, rows, width) => {}
                Action::Assign { column, value: expression } => {
                    if let Some(results) = (Columns { rows, width, values, warner }).compute(expression) {
                        for (row, cell) in rows.chunks_exact_mut(width).zip(results.into_cells(dictionary)) {
                            row[*column] = cell;
                        }
                        continue;
                    }
                    let mut entries = Entries::default();
                    let mut holes = Vec::new();
                    retain(rows, width, |row, start| {
                        let Some(result) = value(expression, row, values, warner) else { return false };
                        row[*column] = cell::inline(result.get()).unwrap_or_else(|| {
                            entries.push(result.get());
                            holes.push(start + *column);
                            0
                        });
                        true
                    });
                    if !holes.is_empty() {
                        block_size.note_values(entries.mean_bytes());
                        for (hole, cell) in holes.into_iter().zip(dictionary.intern(&entries)) {
                            rows[hole] = cell;
                        }
                    }
                }
            }
        }
    }
}

/// Stores a sum or difference of inline integers. False if it is none, or if a result does not fit inline.
/// A recursion that counts has one row at a time, for which columns would not pay.
fn add_small(value: &Expression<Operand>, column: usize, rows: &mut [Cell], width: usize) -> bool {
    let Expression::Binary(operator, left, right) = value else { return false };
    let (Expression::Leaf(left), Expression::Leaf(right)) = (&**left, &**right) else { return false };
    let sign = match operator.op {
        BinaryOp::Add => 1,
        BinaryOp::Subtract => -1,
        _ => return false,
    };
    let store = |row: &mut [Cell]| {
        let sum = cell::to_integer(left.of(row))? + sign * cell::to_integer(right.of(row))?;
        cell::from_integer(sum).map(|cell| row[column] = cell)
    };
    rows.chunks_exact_mut(width).all(|row| store(row).is_some())
}
