//! What is kept of an aggregate's group while its rows go by.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::base::arithmetic::{BinaryOp, Fault};
use crate::base::value::ValueRef;
use crate::base::{Datum, Number};
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Run, Sorter, Store, cell};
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

    /// Adds other tuples of the same group, among which is no decimal to sum.
    pub fn merge(&mut self, other: Self, function: Function) {
        self.tuple = other.tuple;
        if let Some(best) = other.best {
            self.add_true(function, best.as_ref());
        }
        if let Some((weight, witness)) = other.open {
            self.add_undefined(function, weight.as_ref(), &witness);
        }
        self.sum.integers += other.sum.integers;
        self.sum.largest = std::cmp::max_by_key(self.sum.largest, other.sum.largest, |integer| integer.unsigned_abs());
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
    #[serde(skip)]
    decimals: Decimals,
    text: Option<Datum>,
}

impl Sum {
    fn add(&mut self, term: ValueRef<'_>) {
        match term {
            ValueRef::Number(Number::Integer(integer)) => {
                self.integers += i128::from(integer);
                self.largest = std::cmp::max_by_key(self.largest, integer, |integer| integer.unsigned_abs());
            }
            ValueRef::Number(Number::Decimal(decimal)) => self.decimals.push(decimal),
            ValueRef::Text(_) | ValueRef::Compound(_) => drop(self.text.get_or_insert_with(|| term.to_datum())),
        }
    }

    /// A fault comes with the term that shows it.
    pub fn total(&mut self) -> std::result::Result<Number, (Fault, Datum)> {
        if let Some(text) = self.text.take() {
            return Err((Fault::Text, text));
        }
        let whole = i64::try_from(self.integers).map_err(|_| (Fault::Overflow, self.largest.into()))?;
        let (rest, greatest) = self.decimals.sum();
        let total =
            Number::from_f64(rest).and_then(|rest| BinaryOp::Add.apply(Number::Integer(whole), rest, false).ok());
        total.ok_or_else(|| (Fault::Overflow, greatest.into()))
    }
}

/// Decimals, to be added from the least to the greatest. Each is a row of two cells that sorts as it does.
#[derive(Clone, Default)]
struct Decimals {
    latest: Vec<Cell>,
    earlier: Vec<Run>,
}

impl Decimals {
    const SIGN: u64 = 1 << 63;

    fn push(&mut self, decimal: f64) {
        let bits = decimal.to_bits();
        let key = if bits & Self::SIGN == 0 { bits | Self::SIGN } else { !bits };
        self.latest.extend([(key >> 32) as u32, key as u32].map(Cell::from));
        if self.latest.len() >= Store::with_current(|store| store.tuning.buffer_cells / 4) {
            self.seal();
        }
    }

    fn seal(&mut self) {
        sort(&mut self.latest, 2, Duplicates::Keep);
        self.earlier.push(Run::from_cells(&std::mem::take(&mut self.latest), 2));
    }

    /// Their sum, and the greatest.
    fn sum(&mut self) -> (f64, f64) {
        let mut sum = 0.0;
        let mut greatest = 0.0;
        let mut add = |row: &[Cell]| {
            let key = cell::to_u64(row[0]) << 32 | cell::to_u64(row[1]);
            greatest = f64::from_bits(if key & Self::SIGN == 0 { !key } else { key ^ Self::SIGN });
            sum += greatest;
        };
        if self.earlier.is_empty() {
            sort(&mut self.latest, 2, Duplicates::Keep);
            self.latest.chunks_exact(2).for_each(add);
        } else {
            self.seal();
            let mut sorter = Sorter::new(Duplicates::Keep);
            for run in self.earlier.drain(..) {
                sorter.push(run);
            }
            sorter.take().for_each_row(&mut add);
        }
        (sum, greatest)
    }
}
