//! Checked operations on values.

use std::fmt;

use super::Number;
use super::value::ValueRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    /// Truncates if both operands are integers.
    Divide,
    /// Always truncates.
    Quotient,
    FloorDivide,
    /// Has the sign of the dividend.
    Remainder,
    /// Has the sign of the divisor.
    Modulo,
    Power,
    Bits(BitOp),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BitOp {
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Negate,
    Abs,
    Complement,
    /// Changes no value, but makes the operations on it decimal.
    Float,
    /// 1 for a value of that type, and else 0.
    Is(Type),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Number,
    Integer,
    Float,
    Atom,
    Atomic,
    Compound,
}

/// Why an expression has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Overflow,
    DivisionByZero,
    Text,
    Compound,
    Decimal,
    /// Such as the root of a negative number.
    Domain,
    NoNumber,
    Pattern,
    TooLong,
}

impl Number {
    pub fn integer(self) -> Result<i64, Fault> {
        if let Self::Integer(integer) = self { Ok(integer) } else { Err(Fault::Decimal) }
    }
}

impl BitOp {
    fn apply(self, left: i64, right: i64) -> Result<i64, Fault> {
        let distance = || u32::try_from(right.min(64)).map_err(|_| Fault::Domain);
        Ok(match self {
            Self::And => left & right,
            Self::Or => left | right,
            Self::Xor => left ^ right,
            Self::ShiftLeft => i64::try_from(i128::from(left) << distance()?).map_err(|_| Fault::Overflow)?,
            Self::ShiftRight => left >> distance()?.min(63),
        })
    }
}

/// On two integers it truncates, as `/` does.
fn power(base: Number, exponent: Number, is_decimal: bool) -> Result<Number, Fault> {
    let exact = match (base, exponent) {
        (Number::Integer(0), _) if exponent.to_f64() < 0.0 => return Err(Fault::DivisionByZero),
        (Number::Integer(base @ -1..=1), Number::Integer(exponent)) if exponent != 0 => {
            Some(base.pow(2 - (exponent & 1) as u32))
        }
        (Number::Integer(_), Number::Integer(..0)) => (!is_decimal).then_some(0),
        (Number::Integer(base), Number::Integer(exponent)) => {
            let result = u32::try_from(exponent).ok().and_then(|exponent| base.checked_pow(exponent));
            if is_decimal { result } else { Some(result.ok_or(Fault::Overflow)?) }
        }
        _ => None,
    };
    let result = base.to_f64().powf(exponent.to_f64());
    let fault = if result.is_nan() { Fault::Domain } else { Fault::Overflow };
    exact.map(Number::Integer).or_else(|| Number::from_f64(result)).ok_or(fault)
}

impl ValueRef<'_> {
    /// This value as an operand.
    #[inline]
    pub fn number(self) -> Result<Number, Fault> {
        match self {
            Self::Number(number) => Ok(number),
            Self::Text(_) => Err(Fault::Text),
            Self::Compound(_) => Err(Fault::Compound),
        }
    }
}

impl BinaryOp {
    /// `2.0` is the value `2`, so only the program's text can say that an operation `is_decimal`.
    #[inline(always)]
    pub fn apply(self, left: Number, right: Number, is_decimal: bool) -> Result<Number, Fault> {
        match self {
            Self::Add | Self::Subtract | Self::Multiply => {}
            Self::Power => return power(left, right, is_decimal),
            Self::Bits(op) => return op.apply(left.integer()?, right.integer()?).map(Number::Integer),
            _ if right == Number::Integer(0) => return Err(Fault::DivisionByZero),
            _ => {}
        }
        if let (Number::Integer(left), Number::Integer(right)) = (left, right) {
            let leaves_fraction = || self == Self::Divide && left.wrapping_rem(right) != 0;
            match self.on_integers(left, right) {
                Some(result) if !(is_decimal && leaves_fraction()) => return Ok(Number::Integer(result)),
                None if !is_decimal => return Err(Fault::Overflow),
                _ => {}
            }
        }
        Number::from_f64(self.on_decimals(left.to_f64(), right.to_f64())).ok_or(Fault::Overflow)
    }

    #[inline(always)]
    fn on_integers(self, left: i64, right: i64) -> Option<i64> {
        let rounds_up = || left.wrapping_rem(right) != 0 && (left < 0) != (right < 0);
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide | Self::Quotient => left.checked_div(right),
            Self::FloorDivide => Some(left.checked_div(right)? - i64::from(rounds_up())),
            Self::Remainder => Some(left.wrapping_rem(right)),
            Self::Modulo => Some(left.wrapping_rem(right) + if rounds_up() { right } else { 0 }),
            Self::Power | Self::Bits(_) => unreachable!("these have rules of their own"),
        }
    }

    fn on_decimals(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Quotient => (left / right).trunc(),
            Self::FloorDivide => (left / right).floor(),
            Self::Remainder => left % right,
            Self::Modulo => match left % right {
                rest if rest != 0.0 && (rest < 0.0) != (right < 0.0) => rest + right,
                rest => rest,
            },
            Self::Power | Self::Bits(_) => unreachable!("these have rules of their own"),
        }
    }

    /// Whether a decimal operand makes the result a decimal too.
    pub fn keeps_decimals(self) -> bool {
        !matches!(self, Self::Quotient | Self::FloorDivide | Self::Bits(_))
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Quotient => "//",
            Self::FloorDivide => "div",
            Self::Remainder => "rem",
            Self::Modulo => "mod",
            Self::Power => "**",
            Self::Bits(BitOp::And) => "&",
            Self::Bits(BitOp::Or) => "?",
            Self::Bits(BitOp::Xor) => "xor",
            Self::Bits(BitOp::ShiftLeft) => "<<",
            Self::Bits(BitOp::ShiftRight) => ">>",
        }
    }
}

impl UnaryOp {
    #[inline(always)]
    pub fn apply(self, operand: ValueRef<'_>) -> Result<Number, Fault> {
        let result = match (self, operand) {
            (Self::Is(wanted), _) => Some(Number::Integer(wanted.has(operand).into())),
            (_, ValueRef::Text(_)) => return Err(Fault::Text),
            (_, ValueRef::Compound(_)) => return Err(Fault::Compound),
            (Self::Complement, ValueRef::Number(number)) => Some(Number::Integer(!number.integer()?)),
            (Self::Float, ValueRef::Number(number)) => Some(number),
            (Self::Negate, ValueRef::Number(Number::Integer(integer))) => integer.checked_neg().map(Number::Integer),
            (Self::Abs, ValueRef::Number(Number::Integer(integer))) => integer.checked_abs().map(Number::Integer),
            (Self::Negate, ValueRef::Number(Number::Decimal(decimal))) => Number::from_f64(-decimal),
            (Self::Abs, ValueRef::Number(Number::Decimal(decimal))) => Number::from_f64(decimal.abs()),
        };
        result.ok_or(Fault::Overflow)
    }

    /// What stands before the operand's parentheses.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Negate => "-",
            Self::Abs => "abs",
            Self::Complement => "~",
            Self::Float => "@float",
            Self::Is(wanted) => wanted.name(),
        }
    }
}

impl Type {
    pub fn named(name: &str) -> Option<Self> {
        let all = [Self::Number, Self::Integer, Self::Float, Self::Atom, Self::Atomic, Self::Compound];
        all.into_iter().find(|known| known.name() == name)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Number => "number",
            Self::Integer => "integer",
            Self::Float => "float",
            Self::Atom => "atom",
            Self::Atomic => "atomic",
            Self::Compound => "compound",
        }
    }

    fn has(self, value: ValueRef<'_>) -> bool {
        match value {
            ValueRef::Number(Number::Integer(_)) => matches!(self, Self::Integer | Self::Number | Self::Atomic),
            ValueRef::Number(Number::Decimal(_)) => matches!(self, Self::Float | Self::Number | Self::Atomic),
            ValueRef::Text(_) => matches!(self, Self::Atom | Self::Atomic),
            ValueRef::Compound(_) => self == Self::Compound,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Overflow => "overflows",
            Self::DivisionByZero => "divides by zero",
            Self::Text => "computes on a text",
            Self::Compound => "computes on a compound term",
            Self::Decimal => "needs an integer, and has a decimal",
            Self::Domain => "has no value",
            Self::NoNumber => "reads a number from a text that is none",
            Self::Pattern => "has a bad regular expression",
            Self::TooLong => "makes a text longer than the limit of 16 MiB",
        })
    }
}
