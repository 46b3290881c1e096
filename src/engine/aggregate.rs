//! The value of an aggregate for each group of its elements.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::tally::{Tally, beats};
use crate::analysis::ir::{Aggregate, Rules, Sweep};
use crate::base::value::ValueRef;
use crate::base::{Diagnostic, Number, Result};
use crate::dataflow::{Job, Partitioner, Table, Trouble, Warner, Worker, identity};
use crate::rows::merge::union;
use crate::rows::sort::{Duplicates, sort};
use crate::rows::{Cell, Dictionary, Holder, Run, RunBuilder, Store, ValueCache, cell};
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

    /// The values of all groups, from this worker's sorted share of the `elements`.
    pub fn reduce_table(mut self, worker: &mut Worker, elements: Run) -> Result<Table> {
        let width = self.definition.result_width();
        if self.definition.sweep.is_some() {
            // A group is swept whole, and usually there is only one.
            let gathered = union(worker.gather(vec![elements]).into_iter().flatten());
            let values = self.reduce_all(gathered)?;
            return Ok(Table::of_bags(worker, vec![(width, values)]).remove(0));
        }
        let partitioner = Arc::clone(&worker.job.partitioner);
        let mut shared = Shared::default();
        let values = self.reduce(elements, Some((&partitioner, &mut shared)))?;
        if !partitioner.has_heavy() {
            return Ok(Table::of_indexes(width, worker.sum(vec![values.len()])[0], vec![(identity(width), values)]));
        }
        let everyone = worker.all_gather(shared);
        let spread = if worker.index() == 0 { self.combine(everyone)? } else { Run::default() };
        Ok(Table::of_bags(worker, vec![(width, Run::concat([values, spread]))]).remove(0))
    }

    /// A row for each group of the sorted `elements`, which has them whole.
    pub fn reduce_all(&mut self, elements: Run) -> Result<Run> {
        let Some(sweep) = self.definition.sweep else { return self.reduce(elements, None) };
        let key = self.definition.group_width;
        let bytes = elements.len() * (self.width * size_of::<Cell>() + 64);
        let _memory = Store::with_current(|store| store.reserve(Holder::Replica, bytes));
        let cells: Vec<Cell> = elements.into_pages().iter().flat_map(|page| page.load().to_vec()).collect();
        self.values.load(
            &self.dictionary,
            cells.chunks_exact(self.width).flat_map(|row| [row[key], row[key + sweep.position]]),
        );
        let mut rows: Vec<&[Cell]> = cells.chunks_exact(self.width).collect();
        let mut results = Vec::new();
        for group in rows.chunk_by_mut(|left, right| left[..key] == right[..key]) {
            self.sweep(group, sweep, &mut results)?;
        }
        sort(&mut results, key + 3, Duplicates::Remove);
        Ok(Run::from_cells(&results, key + 3))
    }

    /// Orders a group so that each limit comes just after the tuples within it, and reads the tally there.
    fn sweep(&mut self, group: &mut [&[Cell]], Sweep { position, op }: Sweep, results: &mut Vec<Cell>) -> Result<()> {
        let key = self.definition.group_width;
        let length = key + self.definition.tuple_width;
        let is_limit = |row: &[Cell]| row[length] == cell::of_index(0);
        let value = |row: &[Cell]| self.values.get(row[key + position]);
        let ascends = op.holds(Ordering::Less);
        let comes_late = |row: &[Cell]| is_limit(row) == op.holds(Ordering::Equal);
        group.sort_by(|left, right| {
            let order = value(left).compare(value(right));
            if ascends { order } else { order.reverse() }.then(comes_late(left).cmp(&comes_late(right)))
        });
        let find = |limits: bool, texts: bool| {
            let mut values = group.iter().filter(|row| is_limit(row) == limits).map(|row| value(row));
            values.find(|value| if texts { value.is_text() } else { value.number().is_ok() })
        };
        if let Some((own, limit)) =
            [true, false].into_iter().find_map(|texts| find(false, texts).zip(find(true, !texts)))
        {
            self.warner.warn(Trouble::MixedOrder, || format!("{own} {} {limit}", op.symbol()));
        }
        let mut tally = Tally::default();
        for row in group {
            if !is_limit(row) {
                self.add(&mut tally, row);
            } else if !tally.tuple.is_empty() {
                results.extend(row[..key].iter().chain([&row[key + position]]));
                results.extend(self.finish(&mut tally.clone())?);
            }
        }
        Ok(())
    }

    /// No group is held in memory. What other workers have a part of goes to `shared`.
    fn reduce(&mut self, elements: Run, mut shared: Option<(&Partitioner, &mut Shared)>) -> Result<Run> {
        let key = self.definition.group_width;
        let tuple = key + self.definition.tuple_width + 1;
        let mut results = RunBuilder::new(key + 2);
        let mut tally = Tally::default();
        for page in elements.into_pages() {
            let cells = page.load();
            self.load_weights(&cells);
            for row in cells.chunks_exact(self.width) {
                if let Some((_, shared)) =
                    shared.as_mut().filter(|(partitioner, _)| partitioner.is_spread(&row[..tuple]))
                {
                    shared.rows.extend_from_slice(row);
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
    fn combine(&mut self, everyone: Vec<Shared>) -> Result<Run> {
        let key = self.definition.group_width;
        let mut groups: BTreeMap<Vec<Cell>, Tally> = BTreeMap::new();
        let mut rows: Vec<Cell> = everyone.iter().flat_map(|shared| &shared.rows).copied().collect();
        sort(&mut rows, self.width, Duplicates::Remove);
        self.load_weights(&rows);
        for row in rows.chunks_exact(self.width) {
            self.add(groups.entry(row[..key].to_vec()).or_default(), row);
        }
        for part in everyone.into_iter().flat_map(|shared| shared.tallies) {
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

/// A worker's part of the groups whose key is spread.
#[derive(Default, Serialize, Deserialize)]
struct Shared {
    tallies: Vec<Tally>,
    /// The rows of the tuples that are spread too.
    rows: Vec<Cell>,
}
