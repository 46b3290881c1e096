//! The value of an aggregate for each group of its elements.

mod ranges;
mod results;
mod sweep;
mod tally;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::analysis::ir::{Aggregate, Rules};
use crate::base::value::ValueRef;
use crate::base::{Datum, Diagnostic, Error, Number, Result};
use crate::dataflow::{Job, Partitioner, Table, Trouble, Warner, Worker, identity};
use crate::rows::merge::union;
use crate::rows::{Cell, Decoder, Run, RunBuilder, ValueCache, cell};
use crate::syntax::ast::Function;
use results::Results;
use tally::{Tally, beats};

/// By their groups.
type Tallies = BTreeMap<Vec<Cell>, Tally>;

pub struct Aggregator {
    definition: Arc<Aggregate>,
    rules: Arc<Rules>,
    width: usize,
    decoder: Decoder,
    values: ValueCache,
    warner: Warner,
    results: Results,
    /// Why some group has no result. The others still get theirs, so that `watch` draws no false conclusions from them.
    problem: Option<Error>,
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
            results: Results::new(job, definition.result_width()),
            problem: None,
        }
    }

    /// The values of all groups. The `elements` must have a plain index.
    pub fn reduce_table(mut self, worker: &mut Worker, elements: &Table) -> Result<Table> {
        let width = self.definition.result_width();
        let partitioner = Arc::clone(&worker.job.partitioner);
        if let Some(sweep) = self.definition.sweep {
            let (own, earlier) = self.divide(worker, elements, sweep);
            let rows_of_process = *worker.barrier(own.len(), |rows| rows.iter().sum::<usize>());
            let share = own.len() as f64 / rows_of_process.max(1) as f64;
            self.sweep(own, earlier, sweep, share);
        } else if partitioner.has_heavy() {
            let mut shared = Shared { tallies: Vec::new(), rows: RunBuilder::new(self.width) };
            self.reduce(union(elements.plain_runs()), Some((&partitioner, &mut shared)));
            let rows = union(worker.gather(vec![shared.rows.finish()]).into_iter().flatten());
            let tallies = worker.all_gather(shared.tallies).into_iter().flatten();
            if worker.index() == 0 {
                self.combine(rows, tallies);
            }
        } else {
            self.reduce(union(elements.plain_runs()), None);
        }
        if let Some(problem) = self.problem {
            return Err(problem);
        }
        let values = self.results.take();
        Ok(if partitioner.has_heavy() || self.definition.sweep.is_some() {
            Table::of_bags(worker, vec![(width, values)]).remove(0)
        } else {
            Table::of_indexes(width, worker.sum(vec![values.len()])[0], vec![(identity(width), values)])
        })
    }

    /// The rows for the groups of the sorted `elements`, which has them whole, and why some group has none.
    pub fn reduce_all(&mut self, elements: Run) -> (Run, Option<Error>) {
        match self.definition.sweep {
            Some(sweep) => self.sweep(elements, Tallies::new(), sweep, 1.0),
            None => self.reduce(elements, None),
        }
        (self.results.take(), self.problem.take())
    }

    /// No group is held in memory. What other workers have a part of goes to `shared`.
    fn reduce(&mut self, elements: Run, mut shared: Option<(&Partitioner, &mut Shared)>) {
        let key = self.definition.group_width;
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
                    self.close(&mut tally, &mut shared);
                }
                self.add(&mut tally, row);
            }
        }
        if !tally.tuple.is_empty() {
            self.close(&mut tally, &mut shared);
        }
    }

    /// Whether a tuple is spread, or is a decimal of a spread sum, which must be added in one order.
    fn is_for_first_worker(&self, row: &[Cell], partitioner: &Partitioner) -> bool {
        let Aggregate { function, group_width, tuple_width, .. } = *self.definition;
        let is_decimal = || matches!(self.values.get(row[group_width]), ValueRef::Number(Number::Decimal(_)));
        partitioner.is_spread(&row[..group_width + tuple_width + 1])
            || function == Function::Sum && partitioner.is_spread(&row[..group_width]) && is_decimal()
    }

    fn close(&mut self, tally: &mut Tally, shared: &mut Option<(&Partitioner, &mut Shared)>) {
        let key = self.definition.group_width;
        match shared {
            Some((partitioner, shared)) if partitioner.is_spread(&tally.tuple[..key]) => {
                shared.tallies.push(std::mem::take(tally))
            }
            _ => {
                let tuple = std::mem::take(&mut tally.tuple);
                self.finish(&tuple[..key], tally);
                tally.tuple = tuple;
                tally.clear();
            }
        }
    }

    /// Finishes the groups that were spread.
    fn combine(&mut self, rows: Run, parts: impl Iterator<Item = Tally>) {
        let mut tallies = self.tally_groups(rows, |_, _| true);
        self.merge_tallies(&mut tallies, parts);
        for (group, mut tally) in tallies {
            self.finish(&group, &mut tally);
        }
    }

    /// A tally for each group of the sorted `rows`, of those that it `counts`. The groups must be few.
    fn tally_groups(&mut self, rows: Run, counts: impl Fn(&Self, &[Cell]) -> bool) -> Tallies {
        let key = self.definition.group_width;
        let mut tallies = Tallies::new();
        for page in rows.into_pages() {
            let cells = page.load();
            self.load_weights(&cells);
            for row in cells.chunks_exact(self.width).filter(|row| counts(self, row)) {
                match tallies.get_mut(&row[..key]) {
                    Some(tally) => self.add(tally, row),
                    None => self.add(tallies.entry(row[..key].to_vec()).or_default(), row),
                }
            }
        }
        tallies
    }

    fn merge_tallies(&self, tallies: &mut Tallies, parts: impl Iterator<Item = Tally>) {
        for part in parts {
            let group = part.tuple[..self.definition.group_width].to_vec();
            tallies.entry(group).or_default().merge(part, self.definition.function);
        }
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

    /// Adds the result for `key`, whose rows are all in `tally`.
    fn finish(&mut self, key: &[Cell], tally: &mut Tally) {
        let function = self.definition.function;
        if let Some((weight, witness)) = &tally.open
            && beats(function, weight.as_ref(), tally.best.as_ref())
        {
            self.problem = self.problem.take().or_else(|| Some(self.undefined(witness).into()));
            return;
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
        self.results.push(key, value.as_ref().map(Datum::as_ref));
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
