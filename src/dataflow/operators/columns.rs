//! Arithmetic on numbers, an operation for many rows at a time.
//!
//! It gives up on a block at the first fault, or value that is no number. Each operation that it has done by
//! then is one that its row needs anyway, so what it has told the warner stays right.

use super::evaluate::operate;
use crate::analysis::ir::{Expression, Operator};
use crate::base::Number;
use crate::base::arithmetic::BinaryOp;
use crate::base::functions::Builtin;
use crate::base::value::ValueRef;
use crate::dataflow::{Operand, Warner};
use crate::rows::{Cell, Staged, ValueCache};
use crate::syntax::ast::Comparator;

/// The columns of so many rows stay in the first cache.
const ROWS_AT_ONCE: usize = 256;
/// Fewer rows do not pay for the columns.
const FEWEST_ROWS: usize = 4;

pub struct Columns<'a> {
    pub rows: &'a [Cell],
    pub width: usize,
    pub values: &'a ValueCache,
    pub warner: &'a mut Warner,
}

/// What a column holds. Integers are tried first, since they are two to three times as fast.
trait Item: Copy {
    const ZERO: Self;

    fn of(number: Number) -> Option<Self>;

    fn number(self) -> Number;
}

impl Item for i64 {
    const ZERO: Self = 0;

    fn of(number: Number) -> Option<Self> {
        number.integer().ok()
    }

    fn number(self) -> Number {
        Number::Integer(self)
    }
}

impl Item for Number {
    const ZERO: Self = Self::Integer(0);

    fn of(number: Number) -> Option<Self> {
        Some(number)
    }

    fn number(self) -> Number {
        self
    }
}

impl Columns<'_> {
    /// The value of `expression` in each row.
    #[inline]
    pub fn compute(mut self, expression: &Expression<Operand>) -> Option<Staged> {
        if self.rows.len() < FEWEST_ROWS * self.width {
            return None;
        }
        self.compute_as::<i64>(expression).or_else(|| self.compute_as::<Number>(expression))
    }

    /// For each row, whether the comparison holds.
    #[inline]
    pub fn compare(mut self, op: Comparator, sides: [&Expression<Operand>; 2]) -> Option<Vec<bool>> {
        if self.rows.len() < FEWEST_ROWS * self.width {
            return None;
        }
        self.compare_as::<i64>(op, sides).or_else(|| self.compare_as::<Number>(op, sides))
    }

    fn compute_as<T: Item>(&mut self, expression: &Expression<Operand>) -> Option<Staged> {
        let mut results = Staged::default();
        let mut stack: Vec<T> = Vec::new();
        for rows in self.rows.chunks(ROWS_AT_ONCE * self.width) {
            self.push(expression, rows, &mut stack)?;
            for item in stack.drain(..) {
                results.push(ValueRef::Number(item.number()));
            }
        }
        Some(results)
    }

    fn compare_as<T: Item>(&mut self, op: Comparator, sides: [&Expression<Operand>; 2]) -> Option<Vec<bool>> {
        let mut outcomes = Vec::new();
        let mut stack: Vec<T> = Vec::new();
        for rows in self.rows.chunks(ROWS_AT_ONCE * self.width) {
            self.push(sides[0], rows, &mut stack)?;
            self.push(sides[1], rows, &mut stack)?;
            let (lefts, rights) = stack.split_at(stack.len() / 2);
            let holds = |(left, right): (&T, &T)| op.holds(left.number().compare(right.number()));
            outcomes.extend(lefts.iter().zip(rights).map(holds));
            stack.clear();
        }
        Some(outcomes)
    }

    /// Adds the column of `expression` to `stack`, where operands wait for their operations.
    fn push<T: Item>(&mut self, expression: &Expression<Operand>, rows: &[Cell], stack: &mut Vec<T>) -> Option<()> {
        let start = stack.len();
        let count = rows.len() / self.width;
        match expression {
            Expression::Leaf(Operand::Constant(cell)) => stack.resize(start + count, self.item(*cell)?),
            Expression::Leaf(Operand::Column(column)) => {
                stack.resize(start + count, T::ZERO);
                for (item, row) in stack[start..].iter_mut().zip(rows.chunks_exact(self.width)) {
                    *item = self.item(row[*column])?;
                }
            }
            Expression::Unary(op, operand) => {
                self.push(operand, rows, stack)?;
                for item in &mut stack[start..] {
                    *item = T::of(op.apply(ValueRef::Number(item.number())).ok()?)?;
                }
            }
            Expression::Binary(operator, left, right) => {
                self.push(left, rows, stack)?;
                self.push(right, rows, stack)?;
                let (lefts, rights) = stack[start..].split_at_mut(count);
                self.combine(*operator, lefts, rights)?;
                stack.truncate(start + count);
            }
            Expression::Call(function, operands) => {
                for operand in operands {
                    self.push(operand, rows, stack)?;
                }
                call(*function, &mut stack[start..], count)?;
                stack.truncate(start + count);
            }
            Expression::Structure(..) => return None,
        }
        Some(())
    }

    #[inline(always)]
    fn item<T: Item>(&self, cell: Cell) -> Option<T> {
        T::of(self.values.get(cell).number().ok()?)
    }

    /// Replaces `lefts` by the results. Each cheap operation gets a loop of its own.
    fn combine<T: Item>(&mut self, operator: Operator, lefts: &mut [T], rights: &[T]) -> Option<()> {
        match operator.op {
            BinaryOp::Add => self.each_pair(Operator { op: BinaryOp::Add, ..operator }, lefts, rights),
            BinaryOp::Subtract => self.each_pair(Operator { op: BinaryOp::Subtract, ..operator }, lefts, rights),
            BinaryOp::Multiply => self.each_pair(Operator { op: BinaryOp::Multiply, ..operator }, lefts, rights),
            _ => self.each_pair(operator, lefts, rights),
        }
    }

    #[inline(always)]
    fn each_pair<T: Item>(&mut self, operator: Operator, lefts: &mut [T], rights: &[T]) -> Option<()> {
        for (left, right) in lefts.iter_mut().zip(rights) {
            *left = T::of(operate(&operator, left.number(), right.number(), self.warner).ok()?)?;
        }
        Some(())
    }
}

/// Replaces the first of the `columns`, each of `count` items, by the results.
fn call<T: Item>(function: Builtin, columns: &mut [T], count: usize) -> Option<()> {
    let mut arguments = Vec::new();
    for row in 0..count {
        arguments.clear();
        arguments.extend(columns[row..].iter().step_by(count).map(|item| ValueRef::Number(item.number())));
        let result = function.apply(&arguments).ok()?;
        columns[row] = T::of(result.as_ref().number().ok()?)?;
    }
    Some(())
}
