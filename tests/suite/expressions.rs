//! Random expressions on many rows, against their definitions.

use std::cmp::Ordering;
use std::fmt::{self, Display, Formatter};

use tertium::{Facts, Program, Strategy};

use crate::support::rules::{compare, joined};
use crate::support::{options, printed, seeds};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Value {
    Whole(i64),
    Other(f64),
    Text,
}

enum Expression {
    Variable(usize),
    Constant(i64),
    Unary(&'static str, Box<Self>),
    Binary(Box<Self>, &'static str, Box<Self>),
    Call(&'static str, Vec<Self>),
}

impl Value {
    fn of(decimal: f64) -> Self {
        let whole = i64::try_from(decimal as i128).ok().filter(|_| decimal.fract() == 0.0);
        whole.map_or(Self::Other(decimal), Self::Whole)
    }

    fn parse(text: &str) -> Self {
        text.parse().map_or_else(|_| Self::Other(text.parse().unwrap()), Self::Whole)
    }

    fn decimal(self) -> Option<f64> {
        match self {
            Self::Whole(integer) => Some(integer as f64),
            Self::Other(decimal) => Some(decimal),
            Self::Text => None,
        }
    }

    /// The integer parts are compared exactly, and the fractions settle a tie.
    fn order(self, other: Self) -> Ordering {
        let parts = |value: Self| match value {
            Self::Whole(integer) => (i128::from(integer), 0.0),
            Self::Other(decimal) => (decimal as i128, decimal.fract()),
            Self::Text => (i128::MAX, 1.0),
        };
        match (self, other) {
            (Self::Other(left), Self::Other(right)) => left.total_cmp(&right),
            _ => parts(self).partial_cmp(&parts(other)).unwrap(),
        }
    }
}

fn on_integers(left: i128, op: &str, right: i128) -> Option<i128> {
    let floor = || (left * right.signum()).checked_div_euclid(right.abs());
    match op {
        "+" => Some(left + right),
        "-" => Some(left - right),
        "*" => Some(left * right),
        "/" | "//" => left.checked_div(right),
        "div" => floor(),
        "rem" => left.checked_rem(right),
        "mod" => Some(left - floor()? * right),
        "xor" => Some(left ^ right),
        _ => unreachable!(),
    }
}

fn on_decimals(left: f64, op: &str, right: f64) -> Option<f64> {
    let rest = left % right;
    let result = match op {
        "+" => left + right,
        "-" => left - right,
        "*" => left * right,
        "/" => left / right,
        "//" => (left / right).trunc(),
        "div" => (left / right).floor(),
        "mod" if rest * right.signum() < 0.0 => rest + right,
        "mod" | "rem" => rest,
        _ => return None,
    };
    result.is_finite().then_some(result)
}

impl Expression {
    /// An operation with a variable, so that nothing is computed before the run.
    fn random(depth: usize, random: &mut fastrand::Rng) -> Self {
        const OPERATORS: [&str; 12] = ["+", "-", "*", "+", "-", "*", "/", "//", "div", "rem", "mod", "xor"];
        let operand = |random: &mut fastrand::Rng| {
            let goes_on = depth > 0 && random.bool();
            Box::new(if goes_on { Self::random(depth - 1, random) } else { Self::Variable(random.usize(..2)) })
        };
        let op = random.choice(OPERATORS).unwrap();
        let constant = Box::new(Self::Constant(random.choice([1, 2, 7, 5_000_000_000]).unwrap()));
        match random.u8(..8) {
            0 => Self::Unary(random.choice(["-", "abs"]).unwrap(), operand(random)),
            1 => Self::Binary(constant, op, operand(random)),
            2 => Self::Binary(operand(random), op, constant),
            3 => Self::Call(random.choice(["floor", "sqrt"]).unwrap(), vec![*operand(random)]),
            4 => {
                let operands = Vec::from_iter((0..random.usize(2..5)).map(|_| *operand(random)));
                // The sum keeps a text from being the value.
                Self::Binary(Box::new(Self::Call(random.choice(["min", "max"]).unwrap(), operands)), "+", constant)
            }
            _ => Self::Binary(operand(random), op, operand(random)),
        }
    }

    /// Whether it counts as written as a decimal.
    fn is_decimal(&self) -> bool {
        match self {
            Self::Variable(_) | Self::Constant(_) => false,
            Self::Binary(_, "//" | "div" | "xor", _) | Self::Call("floor", _) => false,
            Self::Call("sqrt", _) => true,
            Self::Call(_, operands) => operands.iter().any(Self::is_decimal),
            Self::Unary(_, operand) => operand.is_decimal(),
            Self::Binary(left, _, right) => left.is_decimal() || right.is_decimal(),
        }
    }

    fn value(&self, row: [Value; 2]) -> Option<Value> {
        let whole = |integer: i128| integer.try_into().ok().map(Value::Whole);
        match self {
            Self::Variable(column) => Some(row[*column]),
            Self::Constant(integer) => Some(Value::Whole(*integer)),
            Self::Unary(op, operand) => {
                let operand = operand.value(row)?;
                match operand {
                    _ if operand.decimal()? >= 0.0 && *op == "abs" => Some(operand),
                    Value::Whole(integer) => whole(-i128::from(integer)),
                    _ => Some(Value::of(-operand.decimal()?)),
                }
            }
            Self::Binary(left, op, right) => {
                let is_decimal = left.is_decimal() || right.is_decimal();
                let (left, right) = (left.value(row)?, right.value(row)?);
                if let (Value::Whole(left), Value::Whole(right)) = (left, right) {
                    let exact = whole(on_integers(left.into(), op, right.into())?);
                    let has_fraction = *op == "/" && i128::from(left) % i128::from(right) != 0;
                    if !is_decimal || exact.is_some() && !has_fraction {
                        return exact;
                    }
                }
                on_decimals(left.decimal()?, op, right.decimal()?).map(Value::of)
            }
            Self::Call(name, operands) => {
                let values = operands.iter().map(|operand| operand.value(row)).collect::<Option<Vec<Value>>>()?;
                match (*name, values[0]) {
                    ("min", _) => values.into_iter().min_by(|left, right| left.order(*right)),
                    ("max", _) => values.into_iter().max_by(|left, right| left.order(*right)),
                    ("floor", Value::Whole(_)) => Some(values[0]),
                    ("floor", value) => Some(Value::of(value.decimal()?.floor())),
                    (_, value) => Some(value.decimal()?.sqrt()).filter(|root| !root.is_nan()).map(Value::of),
                }
            }
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(integer) => write!(f, "{integer}"),
            Self::Other(decimal) => write!(f, "{decimal:?}"),
            Self::Text => f.write_str("a"),
        }
    }
}

impl Display for Expression {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(column) => f.write_str(["X", "Y"][*column]),
            Self::Constant(integer) => write!(f, "{integer}"),
            Self::Unary(op, operand) => write!(f, "({op}({operand}))"),
            Self::Binary(left, op, right) => write!(f, "({left} {op} {right})"),
            Self::Call(name, operands) => write!(f, "@{name}({})", joined(operands, ",")),
        }
    }
}

/// Rows of one kind of number. One of them may have another kind of value, or one that many operations fail on.
fn rows(random: &mut fastrand::Rng) -> Vec<[Value; 2]> {
    let (bound, divisor) = random.choice([(99, 1.0), (99, 1.0), (3_000_000_000, 1.0), (999, 8.0)]).unwrap();
    let count = random.choice([3, 40, 1500]).unwrap();
    let mut value = || Value::of(random.i64(1..bound) as f64 / if random.bool() { divisor } else { -divisor });
    let mut rows: Vec<[Value; 2]> = (0..count).map(|_| [value(), value()]).collect();
    let odd = [Value::Whole(0), Value::Whole(i64::MAX), Value::Whole(i64::MIN), Value::Other(0.5), Value::Text];
    if random.bool() {
        rows[random.usize(..count)][random.usize(..2)] = random.choice(odd).unwrap();
    }
    rows
}

/// The arguments of each atom, and whether some instance had no value.
fn solved(text: &str, workers: usize, strategy: Strategy) -> (Vec<Vec<Value>>, bool) {
    let model = Program::parse(text).unwrap().solve(&Facts::new(), &options(workers, strategy, "{}")).unwrap();
    let has_failed = model.warnings().iter().any(|warning| warning.message().starts_with("an instance of this rule"));
    let arguments = |line: &str| line[2..line.len() - 2].split(',').map(Value::parse).collect();
    (printed(&model).lines().map(arguments).collect(), has_failed)
}

#[test]
fn expressions_have_the_values_of_their_definitions_and_warn_only_of_those_without() {
    for seed in seeds(300) {
        let mut random = fastrand::Rng::with_seed(seed);
        let rows = rows(&mut random);
        let left = Expression::random(2, &mut random);
        let right = Expression::random(1, &mut random);
        let op = random.choice(["<", "<=", ">", ">=", "=", "!="]).unwrap();
        let facts = String::from_iter((0..).zip(&rows).map(|(number, [x, y])| format!("r({number},{x},{y}).\n")));
        // `atom` gives `None` for an instance that fails, and `Some(None)` for one whose test is false.
        let check = |rule: String, atom: &dyn Fn([Value; 2]) -> Option<Option<Value>>| {
            let strategy = if seed % 5 == 0 { Strategy::Nested } else { Strategy::Auto };
            let numbered = |(number, row): (i64, &[Value; 2])| Some(vec![Value::Whole(number), atom(*row)??]);
            let atoms: Vec<Vec<Value>> = (0..).zip(&rows).filter_map(numbered).collect();
            let has_failed = rows.iter().any(|row| atom(*row).is_none());
            let found = solved(&format!("{facts} {rule} #show p/2."), 1 + seed as usize % 3, strategy);
            assert_eq!(found, (atoms, has_failed), "seed {seed}: {rule}");
        };
        check(format!("p(N,V) :- r(N,X,Y), V = {left}."), &|row| left.value(row).map(Some));
        check(format!("p(N,1) :- r(N,X,Y), {left} {op} {right}."), &|row| {
            let order = left.value(row)?.order(right.value(row)?);
            Some(compare(order, op).then_some(Value::Whole(1)))
        });
    }
}
