//! What is kept of an aggregate's group while its rows go by.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::base::arithmetic::{BinaryOp, Fault};
use crate::base::value::ValueRef;
use crate::base::{Datum, Number};
use crate::rows::Cell;
use crate::syntax::ast::Function;

pub fn beats(function: Function, weight: ValueRef<'_>, best: Option<&Datum>) -> bool {
    let wanted = if function == Function::Min { Ordering::Less } else { Ordering::Greater };
    best.is_none_or(|best| weight.compare(best.as_ref()) == wanted)
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// The latest row, up to its witness.
    pub tuple: Vec<Cell>,
    pub sum: Sum,
    pub best: Option<Datum>,
    /// The weight and the witness of the undefined tuple that could matter most.
    pub open: Option<(Datum, Vec<Cell>)>,
}

impl Tally {
    pub fn add_true(&mut self, function: Function, weight: ValueRef<'_>) {
        if matches!(function, Function::Count | Function::Sum) {
            self.sum.add(weight);
        } else if beats(function, weight, self.best.as_ref()) {
            self.best = Some(weight.to_datum());
        }
    }

    pub fn add_undefined(&mut self, function: Function, weight: ValueRef<'_>, witness: &[Cell]) {
        let matters = match (function, &self.open) {
            (Function::Min | Function::Max, open) => beats(function, weight, open.as_ref().map(|(weight, _)| weight)),
            (_, open) => open.is_none() && weight != ValueRef::Number(Number::Integer(0)),
        };
        if matters {
            self.open = Some((weight.to_datum(), witness.to_vec()));
        }
    }

    /// Adds other tuples of the same group.
    pub fn merge(&mut self, other: Self, function: Function) {
        if let Some(best) = other.best {
            self.add_true(function, best.as_ref());
        }
        if let Some((weight, witness)) = other.open {
            self.add_undefined(function, weight.as_ref(), &witness);
        }
        self.sum.integers += other.sum.integers;
        self.sum.largest = std::cmp::max_by_key(self.sum.largest, other.sum.largest, |integer| integer.unsigned_abs());
        self.sum.decimals.extend(other.sum.decimals);
        self.sum.text = self.sum.text.take().or(other.sum.text);
    }

    pub fn clear(&mut self) {
        self.tuple.clear();
        *self = Self { tuple: std::mem::take(&mut self.tuple), ..Self::default() };
    }
}

/// A sum that is the same for any order of its terms.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sum {
    integers: i128,
    largest: i64,
    /// Each with its number of repeats, which come together.
    decimals: Vec<(f64, usize)>,
    text: Option<Datum>,
}

impl Sum {
    fn add(&mut self, term: ValueRef<'_>) {
        match (term, self.decimals.last_mut()) {
            (ValueRef::Number(Number::Integer(integer)), _) => {
                self.integers += i128::from(integer);
                self.largest = std::cmp::max_by_key(self.largest, integer, |integer| integer.unsigned_abs());
            }
            (ValueRef::Number(Number::Decimal(decimal)), Some((last, repeats))) if *last == decimal => *repeats += 1,
            (ValueRef::Number(Number::Decimal(decimal)), _) => self.decimals.push((decimal, 1)),
            (ValueRef::Text(_) | ValueRef::Compound(_), _) => drop(self.text.get_or_insert_with(|| term.to_datum())),
        }
    }

    /// A fault comes with the term that shows it.
    pub fn total(&mut self) -> std::result::Result<Number, (Fault, Datum)> {
        if let Some(text) = self.text.take() {
            return Err((Fault::Text, text));
        }
        let whole = i64::try_from(self.integers).map_err(|_| (Fault::Overflow, self.largest.into()))?;
        self.decimals.sort_by(|left, right| left.0.total_cmp(&right.0));
        let rest = self.decimals.iter().flat_map(|(decimal, repeats)| std::iter::repeat_n(decimal, *repeats)).sum();
        let total =
            Number::from_f64(rest).and_then(|rest| BinaryOp::Add.apply(Number::Integer(whole), rest, false).ok());
        total.ok_or_else(|| (Fault::Overflow, self.decimals.last().map_or(0.0, |last| last.0).into()))
    }
}
