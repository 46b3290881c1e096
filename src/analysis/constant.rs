//! The values of terms without variables, and the facts that intervals stand for.

use crate::base::arithmetic::{Fault, UnaryOp};
use crate::base::functions::Builtin;
use crate::base::value::ValueRef;
use crate::base::{Datum, Diagnostic, Map, Number, Source};
use crate::syntax::ast::{Atom, Former, Term, TermKind};
use crate::syntax::parse_term;

/// What `#const` and `-c` have defined.
pub type Constants = Map<String, Datum>;

/// The most facts that the intervals of one statement may stand for.
const MAX_INTERVAL_FACTS: u128 = 1 << 32;

/// An argument of a fact.
#[derive(Clone, Debug)]
pub enum Argument {
    One(Datum),
    /// Both ends are included.
    Interval(i64, i64),
}

pub fn name_value(name: &str, constants: &Constants) -> Datum {
    constants.get(name).cloned().unwrap_or_else(|| Datum::Text(name.to_owned()))
}

/// A whole number stays a `Decimal` if it is written as one, or computed from one.
pub fn evaluate(term: &Term, constants: &Constants, source: &Source) -> Result<Datum, Diagnostic> {
    let faulty = |fault: Fault| {
        let problem = source.place(term.span, Diagnostic::error(format!("this {fault}")));
        if fault == Fault::Text { problem.hint("put a text with `-` or `/` in quotes") } else { problem }
    };
    let (former, operands) = match &term.kind {
        TermKind::Value(value) => return Ok(value.clone()),
        TermKind::Name(name) => return Ok(name_value(name, constants)),
        TermKind::Variable(name) => {
            let problem = Diagnostic::error(format!("expected a value, found the variable `{name}`"));
            return Err(source.place(term.span, problem.hint("put a text that starts with a capital in quotes")));
        }
        TermKind::Apply(former, operands) => (former, operands),
    };
    let mut values: Vec<Datum> =
        operands.iter().map(|operand| evaluate(operand, constants, source)).collect::<Result<_, _>>()?;
    let is_decimal = makes_decimal(former, values.iter().any(Datum::is_decimal));
    let result = match former {
        Former::Unary(op) => op.apply(values[0].as_ref()),
        Former::Binary(op) => {
            let result = || {
                op.apply(
                    values[0].as_ref().number()?,
                    values[1].as_ref().number()?,
                    values.iter().any(Datum::is_decimal),
                )
            };
            result()
        }
        Former::Call(function) => {
            let result =
                function.apply(&values.iter().map(Datum::as_ref).collect::<Vec<ValueRef<'_>>>()).map_err(faulty)?;
            return Ok(result.as_ref().number().map_or(result.clone(), |number| Datum::written(number, is_decimal)));
        }
        Former::Is => return Ok(values.remove(0)),
        Former::List => {
            let rest = values.pop().expect("a list has a rest");
            return Ok(Datum::list_before(values, &rest));
        }
        Former::Compound(name) => match name.strip_prefix('-').and_then(|name| constants.get(name)) {
            // To clingo `-n` is a term of its own, unless `n` is a constant.
            Some(constant) if values.is_empty() => UnaryOp::Negate.apply(constant.as_ref()),
            _ => return Ok(Datum::compound(name, values)),
        },
        Former::Interval | Former::Pool => {
            return Err(source.place(term.span, Diagnostic::error("expected one value, found an interval or a pool")));
        }
    };
    Ok(Datum::written(result.map_err(faulty)?, is_decimal))
}

/// Whether a term counts as written as a decimal, given whether one of its operands does.
pub fn makes_decimal(former: &Former, has_decimal: bool) -> bool {
    match former {
        Former::Unary(UnaryOp::Float) | Former::Call(Builtin::Sqrt | Builtin::Log | Builtin::Exp) => true,
        Former::Unary(_) | Former::Is | Former::Call(Builtin::Min | Builtin::Max) => has_decimal,
        Former::Binary(op) => has_decimal && op.keeps_decimals(),
        _ => false,
    }
}

/// Reads a text as it is printed.
pub fn read_term(text: &str) -> Result<Datum, Diagnostic> {
    let source = Source::new("<term>", text);
    evaluate(&parse_term(&source)?, &Constants::default(), &source).map(|value| value.canonical())
}

pub fn arguments(atom: &Atom, constants: &Constants, source: &Source) -> Result<Vec<Argument>, Diagnostic> {
    let end = |term: &Term| match evaluate(term, constants, source)?.canonical() {
        Datum::Integer(integer) => Ok(integer),
        other => {
            let problem = Diagnostic::error(format!("an interval needs integers, not `{other}`"));
            Err(source.place(term.span, problem.hint("define a name with `#const` or -c")))
        }
    };
    let argument = |term: &Term| match &term.kind {
        TermKind::Apply(Former::Interval, ends) => Ok(Argument::Interval(end(&ends[0])?, end(&ends[1])?)),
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
