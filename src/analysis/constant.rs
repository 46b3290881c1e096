//! The values of terms without variables, and the facts that intervals stand for.

use crate::base::arithmetic::{Fault, UnaryOp};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Map, Number, Source, Span, Value};
use crate::syntax::ast::{Atom, Term, TermKind};

/// What `#const` and `-c` have defined.
pub type Constants = Map<String, Value>;

/// The most facts that the intervals of one statement may stand for.
const MAX_INTERVAL_FACTS: u128 = 1 << 32;

/// An argument of a fact.
#[derive(Clone, Debug)]
pub enum Argument {
    One(Value),
    /// Both ends are included.
    Interval(i64, i64),
}

pub fn name_value(name: &str, constants: &Constants) -> Value {
    constants.get(name).cloned().unwrap_or_else(|| Value::Text(name.to_owned()))
}

/// A whole number stays a `Decimal` if it is written as one, or computed from one.
pub fn evaluate(term: &Term, constants: &Constants, source: &Source) -> Result<Value, Diagnostic> {
    let faulty = |fault: Fault| {
        let problem = source.place(term.span, Diagnostic::error(format!("this {fault}")));
        if fault == Fault::Text { problem.hint("put a text with `-` or `/` in quotes") } else { problem }
    };
    match &term.kind {
        TermKind::Value(value) => Ok(value.clone()),
        TermKind::Name(name) => Ok(name_value(name, constants)),
        TermKind::Unary(op, operand) => {
            let operand = evaluate(operand, constants, source)?;
            let result = op.apply(operand.as_ref()).map_err(faulty)?;
            Ok(Value::written(result, *op == UnaryOp::Float || operand.is_decimal()))
        }
        TermKind::Binary(op, left, right) => {
            let left = evaluate(left, constants, source)?;
            let right = evaluate(right, constants, source)?;
            let is_decimal = left.is_decimal() || right.is_decimal();
            let result = || op.apply(left.as_ref().number()?, right.as_ref().number()?, is_decimal);
            Ok(Value::written(result().map_err(faulty)?, is_decimal && op.keeps_decimals()))
        }
        TermKind::Interval(..) => Err(misplaced_interval(source, term.span)),
        TermKind::Variable(name) => {
            let problem = Diagnostic::error(format!("expected a value, found the variable `{name}`"));
            Err(source.place(term.span, problem.hint("put a text that starts with a capital in quotes")))
        }
    }
}

pub fn misplaced_interval(source: &Source, span: Span) -> Diagnostic {
    let problem = Diagnostic::error("an interval may stand only as an argument of a fact");
    source.place(span, problem.hint("write a fact such as `number(1..9).` and use that"))
}

pub fn arguments(atom: &Atom, constants: &Constants, source: &Source) -> Result<Vec<Argument>, Diagnostic> {
    let end = |term: &Term| match evaluate(term, constants, source)?.canonical() {
        Value::Integer(integer) => Ok(integer),
        other => {
            let problem = Diagnostic::error(format!("an interval needs integers, not `{other}`"));
            Err(source.place(term.span, problem.hint("define a name with `#const` or -c")))
        }
    };
    let argument = |term: &Term| match &term.kind {
        TermKind::Interval(low, high) => Ok(Argument::Interval(end(low)?, end(high)?)),
        _ => evaluate(term, constants, source).map(Argument::One),
    };
    let arguments: Vec<Argument> = atom.arguments.iter().map(argument).collect::<Result<_, _>>()?;
    if count(&arguments) > MAX_INTERVAL_FACTS {
        let problem = format!("these intervals stand for more facts than the limit of {MAX_INTERVAL_FACTS}");
        return Err(source.place(atom.span, Diagnostic::error(problem)));
    }
    Ok(arguments)
}

fn size(argument: &Argument) -> u128 {
    match argument {
        Argument::One(_) => 1,
        Argument::Interval(low, high) => (i128::from(*high) - i128::from(*low) + 1).max(0) as u128,
    }
}

/// How many facts `arguments` stand for.
pub fn count(arguments: &[Argument]) -> u128 {
    arguments.iter().map(size).fold(1, u128::saturating_mul)
}

/// The values of fact number `index` among those that `arguments` stand for.
pub fn instance(arguments: &[Argument], mut index: u64) -> impl Iterator<Item = ValueRef<'_>> {
    arguments.iter().map(move |argument| match argument {
        Argument::One(value) => value.as_ref(),
        Argument::Interval(low, _) => {
            let size = size(argument) as u64;
            let integer = low + (index % size) as i64;
            index /= size;
            ValueRef::Number(Number::Integer(integer))
        }
    })
}
