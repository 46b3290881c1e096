//! Comparisons and arithmetic on a block of rows.

use std::sync::Arc;

use super::block_size::BlockSize;
use super::retain::retain;
use super::structures::{Outcome, Structures};
use crate::analysis::ir::{Expression, Origin, Structure};
use crate::base::arithmetic::{BinaryOp, Fault};
use crate::base::functions::Builtin;
use crate::base::value::ValueRef;
use crate::base::{Datum, Number};
use crate::dataflow::{Action, Job, Operand, Trouble, Warner};
use crate::rows::{Cell, Dictionary, Entries, ValueCache, cell};
use crate::syntax::ast::Comparator;

pub struct Actions {
    /// Each action, and the operands whose values it needs.
    actions: Vec<(Action, Vec<Operand>)>,
    dictionary: Arc<Dictionary>,
    values: ValueCache,
    warner: Warner,
    block_size: BlockSize,
}

/// A value that a row has, or that a function has made.
pub(super) enum Computed<'a> {
    Borrowed(ValueRef<'a>),
    Owned(Datum),
}

impl Computed<'_> {
    #[inline]
    pub fn get(&self) -> ValueRef<'_> {
        match self {
            Self::Borrowed(value) => *value,
            Self::Owned(datum) => datum.as_ref(),
        }
    }
}

#[inline]
pub(super) fn evaluate<'a>(
    expression: &Expression<Operand>,
    row: &[Cell],
    values: &'a ValueCache,
    warner: &mut Warner,
) -> Result<Computed<'a>, Fault> {
    match expression {
        Expression::Leaf(operand) => Ok(Computed::Borrowed(values.get(operand.of(row)))),
        Expression::Call(function, operands) => call(*function, operands, row, values, warner).map(Computed::Owned),
        _ => compute(expression, row, values, warner).map(|number| Computed::Borrowed(ValueRef::Number(number))),
    }
}

fn call(
    function: Builtin,
    operands: &[Expression<Operand>],
    row: &[Cell],
    values: &ValueCache,
    warner: &mut Warner,
) -> Result<Datum, Fault> {
    let operands: Vec<Computed<'_>> =
        operands.iter().map(|operand| evaluate(operand, row, values, warner)).collect::<Result<_, _>>()?;
    function.apply(&operands.iter().map(Computed::get).collect::<Vec<ValueRef<'_>>>())
}

fn compute(
    expression: &Expression<Operand>,
    row: &[Cell],
    values: &ValueCache,
    warner: &mut Warner,
) -> Result<Number, Fault> {
    match expression {
        Expression::Leaf(operand) => values.get(operand.of(row)).number(),
        Expression::Unary(op, operand) => op.apply(evaluate(operand, row, values, warner)?.get()),
        Expression::Binary(operator, left, right) => {
            let left = compute(left, row, values, warner)?;
            let right = compute(right, row, values, warner)?;
            let result = operator.op.apply(left, right, operator.is_decimal)?;
            if operator.op == BinaryOp::Divide && !operator.is_decimal {
                warner.divided(operator, left, right, result);
            }
            Ok(result)
        }
        Expression::Call(function, operands) => call(*function, operands, row, values, warner)?.as_ref().number(),
        Expression::Structure(..) => Err(Fault::Compound),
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
) -> Option<Computed<'a>> {
    let result = evaluate(expression, row, values, warner);
    result.map_err(|fault| warner.warn(Trouble::Arithmetic(fault), || spell(expression, row, values))).ok()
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
                    retain(rows, width, |row, _| op.holds(left.of(row).cmp(&right.of(row))));
                }
                Action::Filter { op, left, right } => {
                    retain(rows, width, |row, _| holds(*op, [left, right], row, values, warner).unwrap_or(false));
                }
                Action::Assign { column, value: Expression::Leaf(operand) } => {
                    for row in rows.chunks_exact_mut(width) {
                        row[*column] = operand.of(row);
                    }
                }
                Action::Assign { column, value } if all_inline && add_small(value, *column, rows, width) => {}
                Action::Assign { column, value: expression } => {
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

fn holds(
    op: Comparator,
    sides: [&Expression<Operand>; 2],
    row: &[Cell],
    values: &ValueCache,
    warner: &mut Warner,
) -> Option<bool> {
    let (left, right) = (value(sides[0], row, values, warner)?, value(sides[1], row, values, warner)?);
    let (left, right) = (left.get(), right.get());
    let is_mixed = left.is_text() && right.number().is_ok() || right.is_text() && left.number().is_ok();
    if op.is_ordering() && is_mixed {
        warner.warn(Trouble::MixedOrder, || format!("{left} {} {right}", op.symbol()));
    }
    Some(op.holds(left.compare(right)))
}
