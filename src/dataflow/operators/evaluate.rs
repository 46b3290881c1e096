//! Expressions and comparisons of any values, a row at a time.

use crate::analysis::ir::{Expression, Operator};
use crate::base::arithmetic::{BinaryOp, Fault};
use crate::base::functions::Builtin;
use crate::base::value::ValueRef;
use crate::base::{Datum, Number};
use crate::dataflow::{Operand, Trouble, Warner};
use crate::rows::{Cell, ValueCache};
use crate::syntax::ast::Comparator;

/// A value that a row has, or that a function has made.
pub enum Computed<'a> {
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
pub fn evaluate<'a>(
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
    let mut argument = |operand: &Expression<Operand>| evaluate(operand, row, values, warner);
    // To allocate the lists takes longer than most functions.
    match operands {
        [only] => function.apply(&[argument(only)?.get()]),
        [first, second] => function.apply(&[argument(first)?.get(), argument(second)?.get()]),
        _ => {
            let arguments: Vec<Computed<'_>> = operands.iter().map(argument).collect::<Result<_, _>>()?;
            function.apply(&arguments.iter().map(Computed::get).collect::<Vec<ValueRef<'_>>>())
        }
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
        Expression::Unary(op, operand) => op.apply(evaluate(operand, row, values, warner)?.get()),
        Expression::Binary(operator, left, right) => {
            let left = compute(left, row, values, warner)?;
            let right = compute(right, row, values, warner)?;
            operate(operator, left, right, warner)
        }
        Expression::Call(function, operands) => call(*function, operands, row, values, warner)?.as_ref().number(),
        Expression::Structure(..) => Err(Fault::Compound),
    }
}

#[inline(always)]
pub fn operate(operator: &Operator, left: Number, right: Number, warner: &mut Warner) -> Result<Number, Fault> {
    let result = operator.op.apply(left, right, operator.is_decimal)?;
    if operator.op == BinaryOp::Divide && !operator.is_decimal {
        warner.divided(operator, left, right, result);
    }
    Ok(result)
}

fn spell(expression: &Expression<Operand>, row: &[Cell], values: &ValueCache) -> String {
    expression.spell(&|operand| values.get(operand.of(row)).to_string())
}

/// `None`, after a warning, if the expression has no value.
#[inline]
pub fn value<'a>(
    expression: &Expression<Operand>,
    row: &[Cell],
    values: &'a ValueCache,
    warner: &mut Warner,
) -> Option<Computed<'a>> {
    let result = evaluate(expression, row, values, warner);
    result.map_err(|fault| warner.warn(Trouble::Arithmetic(fault), || spell(expression, row, values))).ok()
}

pub fn holds(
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
