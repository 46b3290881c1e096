//! What an operator or a name in a term means depends, in Prolog, on where the term stands.

use super::Dialect;
use super::ast::{Former, Term, TermKind};
use crate::base::arithmetic::{BinaryOp, UnaryOp};
use crate::base::functions::Builtin;

/// In an argument, or beside `=`, Prolog's operators only build terms.
pub fn as_structure(mut term: Term, dialect: Dialect) -> Term {
    if dialect == Dialect::Prolog
        && !term.has(&|inner| matches!(inner.former(), Some(Former::Call(_) | Former::Interval)))
    {
        term.rewrite(&mut |inner| {
            if let TermKind::Apply(former, _) = &mut inner.kind {
                match former {
                    Former::Binary(op) => *former = Former::Compound(op.symbol().to_owned()),
                    Former::Unary(UnaryOp::Negate) => *former = Former::Compound("-".to_owned()),
                    _ => {}
                }
            }
        });
    }
    term
}

/// Where Prolog evaluates, a function needs no `@`. In its own dialect `/` and `**` never truncate.
pub fn as_arithmetic(mut term: Term, dialect: Dialect) -> Term {
    term.rewrite(&mut |inner| {
        let TermKind::Apply(former, operands) = &mut inner.kind else { return };
        match former {
            Former::Compound(name) => {
                if let Some(function) = function(name, operands.len(), dialect) {
                    *former = function;
                }
            }
            Former::Binary(BinaryOp::Divide | BinaryOp::Power) if dialect == Dialect::Prolog => {
                let left = operands.remove(0);
                let span = left.span;
                operands.insert(0, Term::apply(Former::Unary(UnaryOp::Float), vec![left], span));
            }
            _ => {}
        }
    });
    term
}

/// The function `@name`, if it takes `arity` arguments.
pub fn function(name: &str, arity: usize, dialect: Dialect) -> Option<Former> {
    match (name, arity) {
        ("abs", 1) => Some(Former::Unary(UnaryOp::Abs)),
        ("float", 1) => Some(Former::Unary(UnaryOp::Float)),
        ("integer", 1) if dialect == Dialect::Prolog => Some(Former::Call(Builtin::Round)),
        _ => Builtin::named(name).filter(|function| function.arities().contains(&arity)).map(Former::Call),
    }
}
