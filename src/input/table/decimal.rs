//! Numbers with a decimal comma.

use crate::base::{Diagnostic, Number};

/// How a table's commas and points within numbers are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimals {
    Point,
    /// The user said so: `1.234` is a thousand and more.
    Comma,
    /// The first rows have decimal commas, so `1.234` could be either.
    CommaSeen,
    /// Semicolons make decimal commas likely, but the first rows have none, so `1,234` could be either.
    CommaLikely,
}

/// Whether `field` is digits in groups of three, with `mark` between them.
fn is_grouped(field: &str, mark: char) -> bool {
    let mut groups = field.strip_prefix('-').unwrap_or(field).split(mark);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let leads = groups
        .next()
        .is_some_and(|first| (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0'));
    leads && field.contains(mark) && groups.all(|group| group.len() == 3 && is_digits(group))
}

/// The value of `1,5` or `1.234,5`.
pub fn with_comma(field: &str) -> Option<Number> {
    let (whole, fraction) =
        field.split_once(',').filter(|_| field.starts_with(|first: char| first == '-' || first.is_ascii_digit()))?;
    let whole = if is_grouped(whole, '.') { whole.replace('.', "") } else { whole.to_owned() };
    Number::parse(&format!("{whole}.{fraction}"))
}

/// Whether `field` has a comma that can only be a decimal mark.
pub fn is_clearly_comma(field: &str) -> bool {
    with_comma(field).is_some() && !is_grouped(field, ',')
}

/// Whether `field` is a number as accountants, typographers or spreadsheets write one: `(3)`, `−3`, `1 234`.
pub fn resembles_number(field: &str) -> bool {
    let is_mark = |character: char| "-−+()%,.．'’ \u{a0}\u{202f}$€£".contains(character);
    let is_code = field.bytes().all(|byte| byte.is_ascii_digit());
    !is_code
        && field.contains(char::is_numeric)
        && field.chars().all(|character| character.is_numeric() || is_mark(character))
}

impl Decimals {
    /// The number that `field` spells, if any.
    #[inline]
    pub fn read(self, field: &str) -> Result<Option<Number>, Diagnostic> {
        let ambiguous = || {
            Diagnostic::error(format!("`{field}` could be a decimal, or have a thousands separator"))
                .hint("say which mark is the decimal one with --decimal comma or --decimal point")
        };
        match self {
            Self::Point => Ok(Number::parse(field)),
            Self::Comma if is_grouped(field, '.') => Ok(Number::parse(&field.replace('.', ""))),
            Self::CommaSeen if is_grouped(field, '.') && Number::parse(field).is_some() => Err(ambiguous()),
            Self::CommaLikely if is_grouped(field, ',') && with_comma(field).is_some() => Err(ambiguous()),
            _ => Ok(Number::parse(field).or_else(|| with_comma(field))),
        }
    }
}
