//! The condition of `#if`.

use super::cursor::Cursor;
use super::lexer::Class;
use crate::syntax::tokens::Parsed;

type Operation = fn(i64, i64) -> Option<i64>;

/// An operator's meaning, and how tightly it binds.
fn operator(spelling: &str) -> Option<(Operation, u8)> {
    Some(match spelling {
        "||" => (|left, right| Some((left != 0 || right != 0).into()), 1),
        "&&" => (|left, right| Some((left != 0 && right != 0).into()), 2),
        "|" => (|left, right| Some(left | right), 3),
        "&" => (|left, right| Some(left & right), 4),
        "==" => (|left, right| Some((left == right).into()), 5),
        "!=" => (|left, right| Some((left != right).into()), 5),
        "<" => (|left, right| Some((left < right).into()), 6),
        "<=" => (|left, right| Some((left <= right).into()), 6),
        ">" => (|left, right| Some((left > right).into()), 6),
        ">=" => (|left, right| Some((left >= right).into()), 6),
        "+" => (i64::checked_add, 7),
        "-" => (i64::checked_sub, 7),
        "*" => (i64::checked_mul, 8),
        "/" => (i64::checked_div, 8),
        "%" => (i64::checked_rem, 8),
        _ => return None,
    })
}

impl Cursor<'_> {
    /// Takes the operators that bind at least as tightly as `least`. A name that is no macro is 0.
    pub fn condition(&mut self, least: u8) -> Parsed<i64> {
        let mut value = match (self.peek().class, self.spelling(0)) {
            (Class::Number, _) => self.integer()?,
            (Class::Word, _) => i64::from(&*self.advance().text == "true"),
            (_, sign @ ("!" | "-")) => {
                self.advance();
                let operand = self.nested(|cursor| cursor.condition(u8::MAX))?;
                if sign == "!" { (operand == 0).into() } else { operand.wrapping_neg() }
            }
            _ => {
                self.expect("(")?;
                let inner = self.nested(|cursor| cursor.condition(0))?;
                self.expect(")").map(|()| inner)?
            }
        };
        while let Some((apply, binding)) = operator(self.spelling(0)).filter(|(_, own)| *own >= least) {
            let place = &self.advance().place;
            value = apply(value, self.condition(binding + 1)?).ok_or_else(|| place.error("this has no value"))?;
        }
        Ok(value)
    }
}
