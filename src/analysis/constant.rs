//! The values of terms without variables, and the facts that intervals stand for.

use crate::base::number::Fault;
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

pub fn evaluate(term: &Term, constants: &Constants, source: &Source) -> Result<Value, Diagnostic> {
    let faulty = |fault: Fault| source.place(term.span, Diagnostic::error(format!("this {fault}")));
    let number = |operand: &Term| match evaluate(operand, constants, source)?.as_ref() {
        ValueRef::Number(number) => Ok(number),
        ValueRef::Text(_) => Err(faulty(Fault::Text).hint("put a text with `-` or `/` in quotes")),
    };
    let value =
        |result: Result<Number, Fault>| result.map(|number| ValueRef::Number(number).to_value()).map_err(faulty);
    match &term.kind {
        TermKind::Value(value) => Ok(value.clone()),
        TermKind::Name(name) => Ok(name_value(name, constants)),
        TermKind::Unary(op, operand) => value(op.apply(number(operand)?)),
        TermKind::Binary(op, left, right) => value(op.apply(number(left)?, number(right)?)),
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
    let end = |term: &Term| match evaluate(term, constants, source)? {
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
