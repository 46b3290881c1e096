//! Soufflé's functors and operators: their types, and their meaning in native terms.

use super::schema::Kind;
use crate::base::arithmetic::{BinaryOp, BitOp, UnaryOp};
use crate::base::functions::Builtin;
use crate::syntax::ast::{Former, Term};

/// How a functor's operands and result are typed.
pub enum Typing {
    /// All have one kind.
    Uniform,
    Fixed(&'static [Kind], Kind),
    /// The operands may have any kind.
    Converting(Kind),
}

/// With the least and the most operands.
pub fn typing(name: &str) -> Option<(Typing, usize, usize)> {
    Some(match name {
        "-" => (Typing::Uniform, 1, 2),
        "bnot" | "lnot" => (Typing::Uniform, 1, 1),
        "min" | "max" | "cat" => (Typing::Uniform, 1, usize::MAX),
        "range" => (Typing::Uniform, 2, 3),
        "strlen" => (Typing::Fixed(&[Kind::Symbol], Kind::Number), 1, 1),
        "substr" => (Typing::Fixed(&[Kind::Symbol, Kind::Number, Kind::Number], Kind::Symbol), 3, 3),
        "ord" | "to_number" | "ftoi" | "utoi" => (Typing::Converting(Kind::Number), 1, 1),
        "to_unsigned" | "ftou" | "itou" => (Typing::Converting(Kind::Unsigned), 1, 1),
        "to_float" | "itof" | "utof" => (Typing::Converting(Kind::Float), 1, 1),
        "to_string" => (Typing::Converting(Kind::Symbol), 1, 1),
        "mean" => (Typing::Converting(Kind::Float), 2, 2),
        "+" | "*" | "/" | "%" | "^" | "band" | "bor" | "bxor" | "bshl" | "bshr" | "bshru" | "land" | "lor" | "lxor" => {
            (Typing::Uniform, 2, 2)
        }
        _ => return None,
    })
}

pub fn is_functor(word: &str) -> bool {
    word.starts_with(char::is_alphabetic) && typing(word).is_some()
}

fn unary(op: UnaryOp, operand: Term) -> Term {
    let span = operand.span;
    Term::apply(Former::Unary(op), vec![operand], span)
}

fn call(function: Builtin, operands: Vec<Term>) -> Term {
    let span = operands[0].span;
    Term::apply(Former::Call(function), operands, span)
}

fn bits(op: BitOp, left: Term, right: Term) -> Term {
    Term::binary(BinaryOp::Bits(op), left, right)
}

fn with(op: BinaryOp, left: Term, right: i64) -> Term {
    let right = Term::value(right, left.span);
    Term::binary(op, left, right)
}

/// 1 unless `term` is 0.
fn truth(term: Term) -> Term {
    call(Builtin::Min, vec![Term::value(1, term.span), unary(UnaryOp::Abs, term)])
}

/// Where Soufflé would wrap around, a shift by a negative distance has no value, and so warns.
fn unsigned(term: Term) -> Term {
    Term::binary(BinaryOp::Add, term.clone(), bits(BitOp::ShiftRight, Term::value(0, term.span), term))
}

/// From the first operand up to, or down to, the second, which is left out.
fn range(operands: &[Term]) -> Term {
    let span = operands[0].span;
    let distance = Term::binary(BinaryOp::Subtract, operands[1].clone(), operands[0].clone());
    let step = operands.get(2).cloned().unwrap_or_else(|| {
        let above = with(BinaryOp::Add, call(Builtin::Floor, vec![distance.clone()]), 1);
        let ascends = truth(call(Builtin::Max, vec![above, Term::value(0, span)]));
        with(BinaryOp::Subtract, with(BinaryOp::Multiply, ascends, 2), 1)
    });
    let count =
        call(Builtin::Ceiling, vec![Term::binary(BinaryOp::Divide, unary(UnaryOp::Float, distance), step.clone())]);
    let steps = Term::apply(Former::Interval, vec![Term::value(0, span), with(BinaryOp::Subtract, count, 1)], span);
    Term::binary(BinaryOp::Add, operands[0].clone(), Term::binary(BinaryOp::Multiply, steps, step))
}

/// The functor `name` on `operands`, the first of which has the kind `of`. An error says what is not supported.
pub fn translate(name: &str, mut operands: Vec<Term>, of: Kind) -> Result<Term, String> {
    let is_integer = matches!(of, Kind::Number | Kind::Unsigned);
    let is_number = is_integer || of == Kind::Float;
    let first = operands[0].clone();
    let last = operands[operands.len() - 1].clone();
    let arithmetic = |op: BinaryOp| {
        Term::binary(op, if is_integer { first.clone() } else { unary(UnaryOp::Float, first.clone()) }, last.clone())
    };
    let number = || if of == Kind::Symbol { call(Builtin::Number, vec![first.clone()]) } else { first.clone() };
    Ok(match name {
        "min" => call(Builtin::Min, operands),
        "max" => call(Builtin::Max, operands),
        "cat" | "+" if of == Kind::Symbol => call(Builtin::Concat, operands),
        "strlen" => call(Builtin::Length, operands),
        "substr" => call(Builtin::Substring, operands),
        "ord" if of == Kind::Number => first,
        "ord" => {
            return Err(
                "`ord` is supported only as a side of a comparison, or as the target of `min` or `max`".to_owned()
            );
        }
        "to_string" if is_integer || of == Kind::Symbol => call(Builtin::Text, operands),
        "to_number" | "ftoi" | "utoi" => call(Builtin::Truncate, vec![number()]),
        "to_unsigned" | "ftou" | "itou" => unsigned(call(Builtin::Truncate, vec![number()])),
        "to_float" | "itof" | "utof" => unary(UnaryOp::Float, number()),
        "mean" => Term::binary(BinaryOp::Divide, unary(UnaryOp::Float, first), last),
        "range" if is_number => range(&operands),
        "-" if is_number => {
            let difference = if operands.len() == 1 {
                unary(UnaryOp::Negate, operands.remove(0))
            } else {
                arithmetic(BinaryOp::Subtract)
            };
            if of == Kind::Unsigned { unsigned(difference) } else { difference }
        }
        "+" if is_number => arithmetic(BinaryOp::Add),
        "*" if is_number => arithmetic(BinaryOp::Multiply),
        "/" if is_number => arithmetic(if is_integer { BinaryOp::Quotient } else { BinaryOp::Divide }),
        "^" if is_number => arithmetic(BinaryOp::Power),
        "%" if is_integer => arithmetic(BinaryOp::Remainder),
        "bnot" if of == Kind::Number => unary(UnaryOp::Complement, first),
        "band" if is_integer => bits(BitOp::And, first, last),
        "bor" if is_integer => bits(BitOp::Or, first, last),
        "bxor" if is_integer => bits(BitOp::Xor, first, last),
        "bshl" if is_integer => bits(BitOp::ShiftLeft, first, last),
        "bshr" | "bshru" if of == Kind::Unsigned || is_integer && name == "bshr" => {
            bits(BitOp::ShiftRight, first, last)
        }
        "bshru" if is_integer => {
            let sign_bits = bits(BitOp::ShiftRight, Term::value(i64::MIN, last.span), last.clone());
            let mask = unary(
                UnaryOp::Complement,
                with(BinaryOp::Multiply, call(Builtin::Max, vec![sign_bits, Term::value(i64::MIN / 2, last.span)]), 2),
            );
            let is_still = with(BinaryOp::Subtract, truth(last.clone()), 1);
            bits(BitOp::And, bits(BitOp::ShiftRight, first, last), bits(BitOp::Or, mask, is_still))
        }
        "lnot" if is_integer => with(BinaryOp::Bits(BitOp::Xor), truth(first), 1),
        "land" if is_integer => bits(BitOp::And, truth(first), truth(last)),
        "lor" if is_integer => bits(BitOp::Or, truth(first), truth(last)),
        "lxor" if is_integer => bits(BitOp::Xor, truth(first), truth(last)),
        _ => return Err(format!("`{name}` is not supported on values of this type")),
    })
}
