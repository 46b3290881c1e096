//! Prolog's built-in predicates, as comparisons.

use crate::base::Signature;
use crate::base::arithmetic::{BinaryOp, Type};
use crate::syntax::ast::{Atom, Comparator, Former, Literal, Term};

pub fn may_be_built_in(Signature { name, arity }: &Signature) -> bool {
    matches!((name.as_str(), arity), ("dif" | "succ", 2) | ("between" | "plus", 3))
        || *arity == 1 && Type::named(name).is_some()
}

/// Equations that lead both ways, since any argument may be the unknown one. Type tests have none.
pub fn definition(atom: &Atom) -> Option<Vec<Literal>> {
    let equal = |left: &Term, op: BinaryOp, first: &Term, second: &Term| {
        Literal::compare(left.clone(), Comparator::Equal, Term::binary(op, first.clone(), second.clone()))
    };
    let one = Term::value(1, atom.span);
    Some(match (atom.name.as_str(), &atom.arguments[..]) {
        ("dif", [left, right]) => vec![Literal::compare(left.clone(), Comparator::NotEqual, right.clone())],
        ("between", [low, high, value]) => {
            let interval = Term::apply(Former::Interval, vec![low.clone(), high.clone()], atom.span);
            vec![Literal::compare(value.clone(), Comparator::Equal, interval)]
        }
        ("succ", [before, after]) => vec![
            equal(after, BinaryOp::Add, before, &one),
            equal(before, BinaryOp::Subtract, after, &one),
            Literal::compare(after.clone(), Comparator::GreaterOrEqual, one),
        ],
        ("plus", [first, second, sum]) => vec![
            equal(sum, BinaryOp::Add, first, second),
            equal(first, BinaryOp::Subtract, sum, second),
            equal(second, BinaryOp::Subtract, sum, first),
        ],
        _ => return None,
    })
}
