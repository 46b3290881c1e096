//! Comparisons and arithmetic on a block of rows.

use std::sync::Arc;

use crate::analysis::ir::{Expression, Operator, Origin};
use crate::base::Number;
use crate::base::arithmetic::{BinaryOp, Fault};
use crate::base::value::ValueRef;
use crate::dataflow::{Action, Job, Operand, Trouble, Warner};
use crate::rows::{Cell, Dictionary, Entries, ValueCache, cell};
use crate::syntax::ast::Comparator;

pub struct Actions {
    /// Each action, and the operands whose values it needs.
    actions: Vec<(Action, Vec<Operand>)>,
    dictionary: Arc<Dictionary>,
    values: ValueCache,
    warner: Warner,
}

#[inline]
pub(super) fn evaluate<'a>(
    expression: &Expression<Operand>,
    row: &[Cell],
    values: &'a ValueCache,
    warner: &mut Warner,
) -> Result<ValueRef<'a>, Fault> {
    match expression {
        Expression::Leaf(operand) => Ok(values.get(operand.of(row))),
        _ => compute(expression, row, values, warner).map(ValueRef::Number),
    }
}

fn compute(
    expression: &Expression<Operand>,
    row: &[Cell],
    values: &ValueCache,
    warner: &mut Warner,
) -> Result<Number, Fault> {
    match expression {
        Expression::Leaf(operand) => values.get(operand.of(row)).number(),
        Expression::Unary(op, operand) => op.apply(evaluate(operand, row, values, warner)?),
        Expression::Binary(Operator { op, is_decimal, span }, left, right) => {
            let left = evaluate(left, row, values, warner)?.number()?;
            let right = evaluate(right, row, values, warner)?.number()?;
            let result = op.apply(left, right, *is_decimal)?;
            if *op == BinaryOp::Divide && !is_decimal {
                warner.divided(*span, left, right, result);
            }
            Ok(result)
        }
    }
}

fn spell(expression: &Expression<Operand>, row: &[Cell], values: &ValueCache) -> String {
    expression.spell(&|operand| values.get(operand.of(row)).to_string())
}

/// `None`, after a warning, if the expression has no value.
#[inline]
fn value<'a>(
    expression: &Expression<Operand>,
    row: &[Cell],
    values: &'a ValueCache,
    warner: &mut Warner,
) -> Option<ValueRef<'a>> {
    let result = evaluate(expression, row, values, warner);
    result.map_err(|fault| warner.warn(Trouble::Arithmetic(fault), || spell(expression, row, values))).ok()
}

/// Keeps the rows that `keep` accepts. It may change them, and is told where they will start.
#[inline(always)]
fn retain(rows: &mut Vec<Cell>, width: usize, mut keep: impl FnMut(&mut [Cell], usize) -> bool) {
    let mut kept = 0;
    for start in (0..rows.len()).step_by(width) {
        let is_kept = keep(&mut rows[start..start + width], kept);
        for column in 0..width {
            rows[kept + column] = rows[start + column];
        }
        kept += width * usize::from(is_kept);
    }
    rows.truncate(kept);
}

impl Actions {
    pub fn new(job: &Job, actions: Vec<Action>, origin: Option<Arc<Origin>>) -> Self {
        let with_operands = |action: Action| {
            let operands = match &action {
                Action::Filter { op, left: Expression::Leaf(_), right: Expression::Leaf(_) } if !op.is_ordering() => {
                    Vec::new()
                }
                Action::Assign { value: Expression::Leaf(_), .. } => Vec::new(),
                Action::Filter { left, right, .. } => [left.leaves(), right.leaves()].concat(),
                Action::Assign { value, .. } => value.leaves(),
            };
            (action, operands)
        };
        let (dictionary, values) = (Arc::clone(&job.dictionary), ValueCache::default());
        Self {
            actions: actions.into_iter().map(with_operands).collect(),
            dictionary,
            values,
            warner: Warner::new(job, origin),
        }
    }

    /// Fills in the assigned columns of `rows`, and removes those that fail.
    pub fn apply(&mut self, rows: &mut Vec<Cell>, width: usize) {
        let Self { actions, dictionary, values, warner } = self;
        for (action, operands) in actions {
            let needed = |operand: &Operand| {
                let operand = *operand;
                rows.chunks_exact(width).map(move |row| operand.of(row))
            };
            let all_inline = operands.iter().all(|operand| needed(operand).all(cell::is_inline));
            if !all_inline {
                values.load(dictionary, operands.iter().flat_map(needed));
            }
            match action {
                Action::Filter { op, left: Expression::Leaf(left), right: Expression::Leaf(right) } if all_inline => {
                    retain(rows, width, |row, _| op.holds(left.of(row).cmp(&right.of(row))));
                }
                Action::Filter { op, left, right } => {
                    retain(rows, width, |row, _| holds(*op, [left, right], row, values, warner).unwrap_or(false));
                }
                Action::Assign { column, value: Expression::Leaf(operand) } => {
                    rows.chunks_exact_mut(width).for_each(|row| row[*column] = operand.of(row));
                }
                Action::Assign { column, value: expression } => {
                    let (mut entries, mut holes) = (Entries::default(), Vec::new());
                    retain(rows, width, |row, start| {
                        let Some(result) = value(expression, row, values, warner) else { return false };
                        row[*column] = cell::inline(result).unwrap_or_else(|| {
                            entries.push(result);
                            holes.push(start + *column);
                            0
                        });
                        true
                    });
                    if !holes.is_empty() {
                        holes.into_iter().zip(dictionary.intern(&entries)).for_each(|(hole, cell)| rows[hole] = cell);
                    }
                }
            }
        }
    }
}

fn holds(
    op: Comparator,
    sides: [&Expression<Operand>; 2],
    row: &[Cell],
    values: &ValueCache,
    warner: &mut Warner,
) -> Option<bool> {
    let (left, right) = (value(sides[0], row, values, warner)?, value(sides[1], row, values, warner)?);
    if op.is_ordering() && left.is_text() != right.is_text() {
        warner.warn(Trouble::MixedOrder, || format!("{left} {} {right}", op.symbol()));
    }
    Some(op.holds(left.compare(right)))
}
