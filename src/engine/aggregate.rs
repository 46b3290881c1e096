//! The value of an aggregate for each group of its elements.

use std::sync::Arc;

use super::flow::{Job, Trouble, Warner};
use crate::analysis::ir::{Aggregate, Rules};
use crate::base::arithmetic::{BinaryOp, Fault};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number, Result};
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

    /// A row for each group of the sorted `elements`.
    pub fn reduce_all(&mut self, elements: Run) -> Result<Run> {
        let key = self.definition.group_width;
        let (mut group, mut results) = (Vec::new(), RunBuilder::new(key + 2));
        for page in elements.into_pages() {
            let cells = page.load();
            self.load_weights(&cells);
            for row in cells.chunks_exact(self.width) {
                if !group.is_empty() && !group[..key].iter().eq(&row[..key]) {
                    results.push_parts(&group[..key], &self.reduce(&group)?);
                    group.clear();
                }
                group.extend_from_slice(row);
            }
        }
        if !group.is_empty() {
            results.push_parts(&group[..key], &self.reduce(&group)?);
        }
        Ok(results.finish())
    }

    fn load_weights(&mut self, rows: &[Cell]) {
        if self.definition.function != Function::Count {
            self.values
                .load(&self.dictionary, rows.chunks_exact(self.width).map(|row| row[self.definition.group_width]));
        }
    }

    /// The cells `failed, value` for one group's sorted rows.
    pub fn reduce(&mut self, group: &[Cell]) -> Result<[Cell; 2]> {
        self.load_weights(group);
        let Aggregate { function, group_width, tuple_width, .. } = *self.definition;
        let witness = group_width + tuple_width + 1;
        // A tuple's first row is its true one, if it has one.
        let mut previous: &[Cell] = &[];
        let tuples = group
            .chunks_exact(self.width)
            .filter(move |row| !std::mem::replace(&mut previous, &row[..witness]).iter().eq(&row[..witness]));
        let certain = tuples.clone().filter(|row| row[witness] == cell::of_index(0));
        let weight = |row: &[Cell]| self.values.get(row[group_width]);

        let value = match function {
            Function::Count => Ok(ValueRef::Number(Number::Integer(certain.count() as i64))),
            Function::Sum => sum(certain.map(weight)).map(ValueRef::Number),
            Function::Min => certain.map(weight).min_by(|left, right| left.compare(*right)).ok_or(None),
            Function::Max => certain.map(weight).max_by(|left, right| left.compare(*right)).ok_or(None),
        };
        let matters = |row: &&[Cell]| match (function, value) {
            (Function::Sum, _) => weight(row) != ValueRef::Number(Number::Integer(0)),
            (Function::Min, Ok(least)) => weight(row).compare(least).is_lt(),
            (Function::Max, Ok(greatest)) => weight(row).compare(greatest).is_gt(),
            _ => true,
        };
        if let Some(row) = tuples.filter(|row| row[witness] != cell::of_index(0)).find(matters) {
            return Err(self.undefined(&row[witness..]).into());
        }
        Ok(match value {
            Ok(value) => [cell::of_index(0), self.dictionary.cell(value)],
            Err(fault) => {
                fault.into_iter().for_each(|(fault, term)| {
                    self.warner.warn(Trouble::Arithmetic(fault), || format!("#sum{{ {term}; ... }}"))
                });
                [cell::of_index(1), cell::UNIT]
            }
        })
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

/// The same for any order of `terms`. A fault comes with the term that shows it.
fn sum<'a>(terms: impl Iterator<Item = ValueRef<'a>>) -> std::result::Result<Number, Option<(Fault, ValueRef<'a>)>> {
    let (mut integers, mut decimals, mut largest) = (0i128, Vec::new(), 0i64);
    for term in terms {
        match term {
            ValueRef::Number(Number::Integer(integer)) => {
                integers += i128::from(integer);
                largest = std::cmp::max_by_key(largest, integer, |integer| integer.unsigned_abs());
            }
            ValueRef::Number(Number::Decimal(decimal)) => decimals.push(decimal),
            ValueRef::Text(_) => return Err(Some((Fault::Text, term))),
        }
    }
    decimals.sort_by(f64::total_cmp);
    let overflow = |term: Number| Some((Fault::Overflow, ValueRef::Number(term)));
    let whole = i64::try_from(integers).map_err(|_| overflow(Number::Integer(largest)))?;
    let fractional = Number::from_f64(decimals.iter().sum())
        .and_then(|rest| BinaryOp::Add.apply(Number::Integer(whole), rest, false).ok());
    fractional.ok_or_else(|| overflow(Number::Decimal(decimals.last().copied().unwrap_or_default())))
}
