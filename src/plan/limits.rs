//! Reading a comparison as limits on one of its variables.

use crate::analysis::ir::{Comparison, Expression, Operator, Structure, Term, Variable};
use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::syntax::ast::Comparator;

/// The limits that `test` sets on `variable`, each with whether it is an upper one. They may be reached.
pub fn limits(test: &Comparison, variable: Variable) -> Vec<(bool, Expression)> {
    let count = |side: &Expression| side.variables().into_iter().filter(|other| *other == variable).count();
    if let Some((Structure::Interval, ends)) = test.structure().filter(|_| count(&test.left) == 1) {
        return vec![(false, Expression::Leaf(ends[0])), (true, Expression::Leaf(ends[1]))];
    }
    let (op, side, other) = match (count(&test.left), count(&test.right)) {
        _ if test.structure().is_some() => return Vec::new(),
        (1, 0) => (test.op, &test.left, &test.right),
        (0, 1) => (test.op.mirrored(), &test.right, &test.left),
        _ => return Vec::new(),
    };
    let directions: &[bool] = match op {
        Comparator::Less | Comparator::LessOrEqual => &[true],
        Comparator::Greater | Comparator::GreaterOrEqual => &[false],
        Comparator::Equal => &[false, true],
        Comparator::NotEqual => &[],
    };
    directions.iter().flat_map(|is_upper| isolate(side, variable, *is_upper, other.clone())).collect()
}

/// From a limit on `side` to limits on the `variable` within it.
fn isolate(side: &Expression, variable: Variable, is_upper: bool, limit: Expression) -> Vec<(bool, Expression)> {
    let negated = |limit: &Expression| Expression::Unary(UnaryOp::Negate, Box::new(limit.clone()));
    match side {
        Expression::Leaf(term) => Vec::from_iter((*term == Term::Variable(variable)).then_some((is_upper, limit))),
        Expression::Unary(UnaryOp::Negate, inner) => isolate(inner, variable, !is_upper, negated(&limit)),
        Expression::Unary(UnaryOp::Abs, inner) if is_upper => {
            [isolate(inner, variable, false, negated(&limit)), isolate(inner, variable, true, limit)].concat()
        }
        Expression::Unary(..) | Expression::Call(..) | Expression::Structure(..) => Vec::new(),
        Expression::Binary(operator, left, right) => {
            let apply = |op: BinaryOp, left: &Expression, right: &Expression| {
                Expression::Binary(
                    Operator { op, is_decimal: true, ..*operator },
                    Box::new(left.clone()),
                    Box::new(right.clone()),
                )
            };
            match (operator.op, left.variables().contains(&variable)) {
                (BinaryOp::Add, true) => isolate(left, variable, is_upper, apply(BinaryOp::Subtract, &limit, right)),
                (BinaryOp::Add, false) => isolate(right, variable, is_upper, apply(BinaryOp::Subtract, &limit, left)),
                (BinaryOp::Subtract, true) => isolate(left, variable, is_upper, apply(BinaryOp::Add, &limit, right)),
                (BinaryOp::Subtract, false) => {
                    isolate(right, variable, !is_upper, apply(BinaryOp::Subtract, left, &limit))
                }
                _ => Vec::new(),
            }
        }
    }
}
