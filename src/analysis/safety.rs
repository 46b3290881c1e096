//! Which variables a body binds.

use super::ir::{Comparison, Expression, Literal, Operator, Variable};
use crate::base::Set;
use crate::base::arithmetic::{BinaryOp, UnaryOp};

/// The variables that positive goals bind, and those that equations bind from them.
pub fn bound_variables(body: &[Literal], mut bound: Set<Variable>) -> Set<Variable> {
    bound.extend(
        body.iter().filter(|literal| literal.goal().is_some_and(|goal| !goal.negated)).flat_map(Literal::variables),
    );
    bound_by_equations(body.iter().filter_map(Literal::comparison), bound)
}

/// `bound`, and the variables that the equations among `tests` bind from those.
pub fn bound_by_equations<'a>(
    tests: impl Iterator<Item = &'a Comparison> + Clone,
    mut bound: Set<Variable>,
) -> Set<Variable> {
    while let Some((variable, _)) = tests.clone().find_map(|test| test.assignment(|other| bound.contains(&other))) {
        bound.insert(variable);
    }
    bound
}

/// The part of `body` that is safe by itself.
pub fn safe_part(mut body: Vec<Literal>) -> (Vec<Literal>, Set<Variable>) {
    let bound = bound_variables(&body, Set::default());
    body.retain(|literal| literal.variables().iter().all(|variable| bound.contains(variable)));
    (body, bound)
}

/// Lets `V = X + 1` bind `X`, where nothing else does, as clingo's matching would.
pub fn add_inverses(body: &mut Vec<Literal>) {
    loop {
        let bound = bound_variables(body, Set::default());
        let is_bound = |side: &Expression| side.variables().iter().all(|variable| bound.contains(variable));
        let equations = body.iter().filter_map(Literal::comparison).filter(|test| test.binds);
        let solved = equations.flat_map(|test| [(&test.left, &test.right), (&test.right, &test.left)]).find_map(
            |(open, value)| (is_bound(value) && !is_bound(open)).then(|| solve(open, value.clone(), &is_bound))?,
        );
        match solved {
            Some(equation) => body.push(Literal::from(equation)),
            None => return,
        }
    }
}

/// The equation for the one unbound variable in `open = value`. The original still tests what a division truncates.
fn solve(open: &Expression, value: Expression, is_bound: &impl Fn(&Expression) -> bool) -> Option<Comparison> {
    let (operator, left, right) = match open {
        Expression::Leaf(term) => return Some(Comparison::equation(*term, value)),
        Expression::Unary(UnaryOp::Negate, inner) => {
            return solve(inner, Expression::Unary(UnaryOp::Negate, Box::new(value)), is_bound);
        }
        Expression::Binary(operator, left, right) => (*operator, &**left, &**right),
        _ => return None,
    };
    let (open, known) =
        if is_bound(right) { (left, right) } else { (right, Some(left).filter(|left| is_bound(left))?) };
    let apply = |op: BinaryOp, left: Expression, right: Expression| {
        Expression::Binary(Operator { op, ..operator }, Box::new(left), Box::new(right))
    };
    let value = match operator.op {
        BinaryOp::Add => apply(BinaryOp::Subtract, value, known.clone()),
        BinaryOp::Subtract if is_bound(right) => apply(BinaryOp::Add, value, known.clone()),
        BinaryOp::Subtract => apply(BinaryOp::Subtract, known.clone(), value),
        BinaryOp::Multiply if known.variables().is_empty() => apply(BinaryOp::Quotient, value, known.clone()),
        _ => return None,
    };
    solve(open, value, is_bound)
}
