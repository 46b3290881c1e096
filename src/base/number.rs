//! Numbers: their spelling and order.

use std::cmp::Ordering;
use std::fmt;

/// A number. A whole number that fits 64 bits is always an `Integer`, so `2.0` is `2`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Integer(i64),
    Decimal(f64),
}

const TWO_TO_THE_63: f64 = 9_223_372_036_854_775_808.0;

impl Number {
    /// `None` for infinities and NaN, which are not values.
    #[inline]
    pub fn from_f64(decimal: f64) -> Option<Self> {
        // Unlike `trunc`, a cast needs no call.
        let whole = decimal as i64;
        if !decimal.is_finite() {
            None
        } else if whole as f64 == decimal && decimal < TWO_TO_THE_63 {
            Some(Self::Integer(whole))
        } else {
            Some(Self::Decimal(decimal))
        }
    }

    /// Reads a field that is spelled as JSON spells a number, and fits.
    pub fn parse(field: &str) -> Option<Self> {
        fn digits(bytes: &[u8]) -> Option<&[u8]> {
            let count = bytes.iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then(|| &bytes[count..])
        }
        let unsigned = field.strip_prefix('-').unwrap_or(field).as_bytes();
        let mut rest = digits(unsigned)?;
        if unsigned[0] == b'0' && unsigned.len() - rest.len() > 1 {
            return None;
        }
        if rest.is_empty() {
            return field.parse().ok().map(Self::Integer);
        }
        if let [b'.', fraction @ ..] = rest {
            // A double has too few digits for `9007199254740993.0`.
            if !fraction.is_empty()
                && fraction.iter().all(|digit| *digit == b'0')
                && let Ok(integer) = field[..field.len() - rest.len()].parse()
            {
                return Some(Self::Integer(integer));
            }
            rest = digits(fraction)?;
        }
        if let [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] = rest {
            rest = digits(exponent)?;
        }
        if rest.is_empty() { Self::from_f64(field.parse().ok()?) } else { None }
    }

    pub fn to_f64(self) -> f64 {
        match self {
            Self::Integer(integer) => integer as f64,
            Self::Decimal(decimal) => decimal,
        }
    }

    /// The exact order, also where an integer has no equal among the doubles.
    #[inline(always)]
    pub fn compare(self, other: Self) -> Ordering {
        // A `Decimal` has a fraction or lies beyond the integers, so the two are never equal.
        let mixed = |integer: i64, decimal: f64| {
            if i128::from(integer) <= decimal.floor() as i128 { Ordering::Less } else { Ordering::Greater }
        };
        match (self, other) {
            (Self::Integer(left), Self::Integer(right)) => left.cmp(&right),
            (Self::Decimal(left), Self::Decimal(right)) => left.total_cmp(&right),
            (Self::Integer(left), Self::Decimal(right)) => mixed(left, right),
            (Self::Decimal(left), Self::Integer(right)) => mixed(right, left).reverse(),
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Decimal(decimal) => {
                // Prolog readers want a point before the exponent.
                let shortest = format!("{decimal:?}");
                match shortest.split_once('e') {
                    Some((digits, exponent)) if !digits.contains('.') => write!(f, "{digits}.0e{exponent}"),
                    _ => f.write_str(&shortest),
                }
            }
        }
    }
}
