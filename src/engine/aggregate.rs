//! The value of an aggregate for each group of its elements.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::analysis::ir::{Aggregate, Rules};
use crate::base::arithmetic::{BinaryOp, Fault};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number, Result, Value};
use crate::dataflow::{Job, Trouble, Warner};
use crate::rows::{Cell, Dictionary, Run, RunBuilder, ValueCache, cell};
use crate::syntax::ast::Function;

pub struct Aggregator {
    definition: Arc<Aggregate>,
    rules: Arc<Rules>,
    width: usize,
    dictionary: Arc<Dictionary>,
    values: ValueCache,
    warner: Warner,
}

impl Aggregator {
    pub fn new(job: &Job, rules: &Arc<Rules>, definition: &Arc<Aggregate>) -> Self {
        Self {
            definition: Arc::clone(definition),
            rules: Arc::clone(rules),
            width: rules.predicates[definition.elements].width,
            dictionary: Arc::clone(&job.dictionary),
            values: ValueCache::default(),
            warner: Warner::new(job, Some(Arc::clone(&definition.origin))),
        }
    }

    /// A row for each group of the sorted `elements`. No group is held in memory.
    pub fn reduce_all(&mut self, elements: Run) -> Result<Run> {
        let key = self.definition.group_width;
        let mut results = RunBuilder::new(key + 2);
        let mut tally = Tally::default();
        for page in elements.into_pages() {
            let cells = page.load();
            self.load_weights(&cells);
            for row in cells.chunks_exact(self.width) {
                if !tally.tuple.is_empty() && !tally.tuple[..key].iter().eq(&row[..key]) {
                    let value = self.finish(&mut tally)?;
                    results.push_parts(&tally.tuple[..key], &value);
                    tally.clear();
                }
                self.add(&mut tally, row);
            }
        }
        if !tally.tuple.is_empty() {
            let value = self.finish(&mut tally)?;
            results.push_parts(&tally.tuple[..key], &value);
        }
        Ok(results.finish())
    }

    fn load_weights(&mut self, rows: &[Cell]) {
        if self.definition.function != Function::Count {
            self.values
                .load(&self.dictionary, rows.chunks_exact(self.width).map(|row| row[self.definition.group_width]));
        }
    }

    fn add(&self, tally: &mut Tally, row: &[Cell]) {
        let Aggregate { function, group_width, tuple_width, .. } = *self.definition;
        let (tuple, witness) = row.split_at(group_width + tuple_width + 1);
        // A tuple's first row is its true one, if it has one.
        if tally.tuple.iter().eq(tuple) {
            return;
        }
        tally.tuple.clear();
        tally.tuple.extend_from_slice(tuple);
        let weight = if function == Function::Count { ONE } else { self.values.get(row[group_width]) };
        if witness[0] != cell::of_index(0) {
            let matters = match (function, &tally.open) {
                (Function::Min | Function::Max, open) => {
                    beats(function, weight, open.as_ref().map(|(weight, _)| weight))
                }
                (_, open) => open.is_none() && weight != ValueRef::Number(Number::Integer(0)),
            };
            if matters {
                tally.open = Some((weight.to_value(), witness.to_vec()));
            }
        } else if matches!(function, Function::Count | Function::Sum) {
            tally.sum.add(weight);
        } else if beats(function, weight, tally.best.as_ref()) {
            tally.best = Some(weight.to_value());
        }
    }

    /// The cells `failed, value` of a group whose rows have all been added.
    fn finish(&mut self, tally: &mut Tally) -> Result<[Cell; 2]> {
        let function = self.definition.function;
        if let Some((weight, witness)) = &tally.open
            && beats(function, weight.as_ref(), tally.best.as_ref())
        {
            return Err(self.undefined(witness).into());
        }
        let value = match function {
            Function::Min | Function::Max => tally.best.take(),
            Function::Count | Function::Sum => match tally.sum.total() {
                Ok(total) => Some(ValueRef::Number(total).to_value()),
                Err((fault, term)) => {
                    self.warner.warn(Trouble::Arithmetic(fault), || format!("#sum{{ {term}; ... }}"));
                    None
                }
            },
        };
        Ok(value
            .map_or([cell::of_index(1), cell::UNIT], |value| [cell::of_index(0), self.dictionary.cell(value.as_ref())]))
    }

    fn undefined(&self, witness: &[Cell]) -> Diagnostic {
        let predicate = self.definition.witnesses[(witness[0] - cell::of_index(1)) as usize];
        let arguments: Vec<String> = self.dictionary.values(&witness[1..]).iter().map(ToString::to_string).collect();
        let problem = format!(
            "the value of this aggregate depends on the undefined atom `{}`",
            self.rules.spell(predicate, &arguments)
        );
        let hint = "write `#true` or `#undefined` before the atom, to say which of its values count";
        self.definition.origin.source.place(self.definition.span, Diagnostic::error(problem).hint(hint))
    }
}

const ONE: ValueRef<'static> = ValueRef::Number(Number::Integer(1));

fn beats(function: Function, weight: ValueRef<'_>, best: Option<&Value>) -> bool {
    let wanted = if function == Function::Min { Ordering::Less } else { Ordering::Greater };
    best.is_none_or(|best| weight.compare(best.as_ref()) == wanted)
}

/// What is kept of a group's rows so far.
#[derive(Default)]
struct Tally {
    /// The latest row, up to its witness.
    tuple: Vec<Cell>,
    sum: Sum,
    best: Option<Value>,
    /// The weight and the witness of the undefined tuple that could matter most.
    open: Option<(Value, Vec<Cell>)>,
}

impl Tally {
    fn clear(&mut self) {
        self.tuple.clear();
        *self = Self { tuple: std::mem::take(&mut self.tuple), ..Self::default() };
    }
}

/// A sum that is the same for any order of its terms.
#[derive(Default)]
struct Sum {
    integers: i128,
    largest: i64,
    /// Each with its number of repeats, which come together.
    decimals: Vec<(f64, usize)>,
    text: Option<Value>,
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
            (ValueRef::Text(_), _) => drop(self.text.get_or_insert_with(|| term.to_value())),
        }
    }

    /// A fault comes with the term that shows it.
    fn total(&mut self) -> std::result::Result<Number, (Fault, Value)> {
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
