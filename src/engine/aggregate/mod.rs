//! The value of an aggregate for each group of its elements.

mod sweep;
mod tally;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::analysis::ir::{Aggregate, Rules};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number, Result};
use crate::dataflow::{Job, Partitioner, Table, Trouble, Warner, Worker, identity, whole_groups};
use crate::rows::merge::union;
use crate::rows::{Cell, Decoder, Run, RunBuilder, ValueCache, cell};
use crate::syntax::ast::Function;
use tally::{Tally, beats};

pub struct Aggregator {
    definition: Arc<Aggregate>,
    rules: Arc<Rules>,
    width: usize,
    decoder: Decoder,
    values: ValueCache,
    warner: Warner,
}

impl Aggregator {
    pub fn new(job: &Job, rules: &Arc<Rules>, definition: &Arc<Aggregate>) -> Self {
        Self {
            definition: Arc::clone(definition),
            rules: Arc::clone(rules),
            width: rules.predicates[definition.elements].width,
            decoder: Decoder { store: Arc::clone(&job.store), dictionary: Arc::clone(&job.dictionary), threads: 1 },
            values: ValueCache::default(),
            warner: Warner::new(job, Some(Arc::clone(&definition.origin))),
        }
    }

    /// The values of all groups. The `elements` must have a plain index.
    pub fn reduce_table(mut self, worker: &mut Worker, elements: &Table) -> Result<Table> {
        let width = self.definition.result_width();
        if let Some(sweep) = self.definition.sweep {
            let own = whole_groups(worker, elements, self.definition.group_width);
            let rows_of_process = worker.barrier(own.len(), |rows| rows.iter().sum::<usize>());
            let share = own.len() as f64 / (*rows_of_process).max(1) as f64;
            let values = self.sweep(own, sweep, share)?;
            return Ok(Table::of_bags(worker, vec![(width, values)]).remove(0));
        }
        let partitioner = Arc::clone(&worker.job.partitioner);
        let mut shared = Shared { tallies: Vec::new(), rows: RunBuilder::new(self.width) };
        let values = self.reduce(union(elements.plain_runs()), Some((&partitioner, &mut shared)))?;
        if !partitioner.has_heavy() {
            return Ok(Table::of_indexes(width, worker.sum(vec![values.len()])[0], vec![(identity(width), values)]));
        }
        let rows = union(worker.gather(vec![shared.rows.finish()]).into_iter().flatten());
        let tallies = worker.all_gather(shared.tallies).into_iter().flatten();
        let spread = if worker.index() == 0 { self.combine(rows, tallies)? } else { Run::default() };
        Ok(Table::of_bags(worker, vec![(width, Run::concat([values, spread]))]).remove(0))
    }

    /// A row for each group of the sorted `elements`, which has them whole.
    pub fn reduce_all(&mut self, elements: Run) -> Result<Run> {
        match self.definition.sweep {
            Some(sweep) => self.sweep(elements, sweep, 1.0),
            None => self.reduce(elements, None),
        }
    }

    /// No group is held in memory. What other workers have a part of goes to `shared`.
    fn reduce(&mut self, elements: Run, mut shared: Option<(&Partitioner, &mut Shared)>) -> Result<Run> {
        let key = self.definition.group_width;
        let mut results = RunBuilder::new(key + 2);
        let mut tally = Tally::default();
        for page in elements.into_pages() {
            let cells = page.load();
            self.load_weights(&cells);
            for row in cells.chunks_exact(self.width) {
                if let Some((_, shared)) =
                    shared.as_mut().filter(|(partitioner, _)| self.is_for_first_worker(row, partitioner))
                {
                    shared.rows.extend(row);
                    continue;
                }
                if !tally.tuple.is_empty() && !tally.tuple[..key].iter().eq(&row[..key]) {
                    self.close(&mut tally, &mut shared, &mut results)?;
                }
                self.add(&mut tally, row);
            }
        }
        if !tally.tuple.is_empty() {
            self.close(&mut tally, &mut shared, &mut results)?;
        }
        Ok(results.finish())
    }

    /// Whether a tuple is spread, or is a decimal of a spread sum, which must be added in one order.
    fn is_for_first_worker(&self, row: &[Cell], partitioner: &Partitioner) -> bool {
        let Aggregate { function, group_width, tuple_width, .. } = *self.definition;
        let is_decimal = || matches!(self.values.get(row[group_width]), ValueRef::Number(Number::Decimal(_)));
        partitioner.is_spread(&row[..group_width + tuple_width + 1])
            || function == Function::Sum && partitioner.is_spread(&row[..group_width]) && is_decimal()
    }

    fn close(
        &mut self,
        tally: &mut Tally,
        shared: &mut Option<(&Partitioner, &mut Shared)>,
        results: &mut RunBuilder,
    ) -> Result<()> {
        let key = self.definition.group_width;
        match shared {
            Some((partitioner, shared)) if partitioner.is_spread(&tally.tuple[..key]) => {
                shared.tallies.push(std::mem::take(tally))
            }
            _ => {
                let value = self.finish(tally)?;
                results.push_parts(&tally.tuple[..key], &value);
                tally.clear();
            }
        }
        Ok(())
    }

    /// The values of the groups that were spread.
    fn combine(&mut self, rows: Run, tallies: impl Iterator<Item = Tally>) -> Result<Run> {
        let key = self.definition.group_width;
        let mut groups: BTreeMap<Vec<Cell>, Tally> = BTreeMap::new();
        for page in rows.into_pages() {
            let cells = page.load();
            self.load_weights(&cells);
            for row in cells.chunks_exact(self.width) {
                self.add(groups.entry(row[..key].to_vec()).or_default(), row);
            }
        }
        for part in tallies {
            groups.entry(part.tuple[..key].to_vec()).or_default().merge(part, self.definition.function);
        }
        let mut results = RunBuilder::new(key + 2);
        for (group, mut tally) in groups {
            results.push_parts(&group, &self.finish(&mut tally)?);
        }
        Ok(results.finish())
    }

    fn load_weights(&mut self, rows: &[Cell]) {
        if self.definition.function != Function::Count {
            self.values.load(
                &self.decoder.dictionary,
                rows.chunks_exact(self.width).map(|row| row[self.definition.group_width]),
            );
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
        let weight = if function == Function::Count {
            ValueRef::Number(Number::Integer(1))
        } else {
            self.values.get(row[group_width])
        };
        if witness[0] == cell::of_index(0) {
            tally.add_true(function, weight);
        } else {
            tally.add_undefined(function, weight, witness);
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
                Ok(total) => Some(ValueRef::Number(total).to_datum()),
                Err((fault, term)) => {
                    self.warner.warn(Trouble::Arithmetic(fault), || format!("#sum{{ {term}; ... }}"));
                    None
                }
            },
        };
        Ok(value.map_or([cell::of_index(1), cell::UNIT], |value| {
            [cell::of_index(0), self.decoder.dictionary.cell(value.as_ref())]
        }))
    }

    fn undefined(&self, witness: &[Cell]) -> Diagnostic {
        let predicate = self.definition.witnesses[(witness[0] - cell::of_index(1)) as usize];
        let arguments: Vec<String> =
            self.decoder.dictionary.values(&witness[1..]).iter().map(ToString::to_string).collect();
        let problem = format!(
            "the value of this aggregate depends on the undefined atom `{}`",
            self.rules.spell(predicate, &arguments)
        );
        let hint = "write `#true` or `#undefined` before the atom, to say which of its values count";
        self.definition.origin.source.place(self.definition.span, Diagnostic::error(problem).hint(hint))
    }
}

/// A worker's part of the groups whose key is spread.
struct Shared {
    tallies: Vec<Tally>,
    /// The rows that no tally may take.
    rows: RunBuilder,
}
