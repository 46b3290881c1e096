//! Which variables a body binds.

use super::ir::{Literal, Variable};
use crate::base::Set;

/// The variables that positive goals bind, and those that equations bind from them.
pub fn bound_variables(body: &[Literal], mut bound: Set<Variable>) -> Set<Variable> {
    bound.extend(
        body.iter().filter(|literal| literal.goal().is_some_and(|goal| !goal.negated)).flat_map(Literal::variables),
    );
    while let Some((variable, _)) = body
        .iter()
        .filter_map(Literal::comparison)
        .find_map(|equation| equation.assignment(|other| bound.contains(&other)))
    {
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
