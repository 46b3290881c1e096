//! What the finished tables tell of the values in those that are still to come.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::frequent::Suspects;
use super::hubs::Joins;
use crate::analysis::Component;
use crate::analysis::ir::{PredicateId, Rule, Rules, Term};
use crate::base::Map;
use crate::dataflow::skew::Frequencies;
use crate::dataflow::{Density, Job, Partitioner, Table, Worker};
use crate::engine::relation::Relation;
use crate::rows::Cell;

/// A predicate and one of its columns.
pub type Place = (PredicateId, usize);
/// The columns of finished tables whose values a place has.
pub type Origins = BTreeSet<Place>;

/// A wide program could lead each place through all its predicates.
const MOST_PLACES: usize = 32;
/// A table is large if it has one in this many of the rows that matter.
const LARGE_TABLE_RATIO: usize = 16;

pub struct Survey<'a> {
    pub rules: &'a Rules,
    pub job: Arc<Job>,
    relations: &'a [Relation],
    /// What has divided their indexes, as far as that is known.
    partitioners: &'a [Option<Arc<Partitioner>>],
    /// The rules of the predicates that are not finished.
    definitions: Map<PredicateId, Vec<&'a Rule>>,
    /// Beside so many rows, those of a small table do not matter.
    total_rows: usize,
    /// For each place, those that its rules fill it from.
    sources: RefCell<Map<Place, BTreeSet<Place>>>,
}

impl<'a> Survey<'a> {
    pub fn new(
        rules: &'a Rules,
        relations: &'a [Relation],
        partitioners: &'a [Option<Arc<Partitioner>>],
        unfinished: impl IntoIterator<Item = &'a Component>,
        total_rows: usize,
        job: &Arc<Job>,
    ) -> Self {
        let mut definitions: Map<PredicateId, Vec<&Rule>> = Map::default();
        for rule in unfinished.into_iter().flat_map(|component| &component.rules) {
            definitions.entry(rule.head.predicate).or_default().push(rule);
        }
        Self {
            rules,
            job: Arc::clone(job),
            relations,
            partitioners,
            definitions,
            total_rows,
            sources: RefCell::default(),
        }
    }

    /// They are the same on every worker. All must take part.
    pub fn heavy_keys(&self, worker: &mut Worker, component: &Component, is_nested: bool) -> Vec<Cell> {
        let suspects = Suspects::new(self, component);
        let joins = Joins::new(self, component, is_nested);
        let by_rows = suspects.places().map(|place| (place, Density::Rows));
        let by_matches = joins.places().map(|place| (place, Density::Matches));
        let wanted = Vec::from_iter(by_rows.chain(by_matches));
        if wanted.is_empty() {
            return Vec::new();
        }
        let tables = wanted.iter().flat_map(|(place, density)| self.tables(*place).map(|table| (table, *density)));
        Table::sample(worker, tables);
        worker.make_once(|| suspects.heavy_keys(self, joins.hubs(self)))
    }

    pub fn total_rows(&self) -> usize {
        self.total_rows
    }

    fn tables(&self, (predicate, _): Place) -> [&'a Table; 2] {
        self.relations[predicate].tables()
    }

    pub fn rows(&self, (predicate, _): Place) -> usize {
        self.relations[predicate].len()
    }

    /// Whether its table has been indexed without heavy keys, so that any would make rows move.
    pub fn would_move(&self, place @ (predicate, _): Place) -> bool {
        let partitioner = self.partitioners.get(predicate).and_then(Option::as_ref);
        let is_indexed = self.tables(place).iter().any(|table| !table.orders().is_empty());
        is_indexed && partitioner.is_some_and(|partitioner| !partitioner.has_heavy())
    }

    /// Whether one value in a table of so many `rows` could upset the balance.
    pub fn is_large(&self, rows: usize) -> bool {
        self.total_rows.max(rows) >= self.job.tuning().heavy_rows && rows >= self.total_rows.div_ceil(LARGE_TABLE_RATIO)
    }

    pub fn frequencies(&self, origins: &Origins, density: Density) -> Frequencies {
        let columns = origins.iter().flat_map(|place| self.tables(*place).map(|table| (table, place.1)));
        Frequencies::of(columns, density)
    }

    /// Those of `places` together. A finished place is its own.
    pub fn origins(&self, places: impl IntoIterator<Item = Place>) -> Origins {
        let mut found = Origins::from_iter(places);
        let mut unfollowed = Vec::from_iter(found.iter().copied());
        let most = found.len() * MOST_PLACES;
        let mut sources = self.sources.borrow_mut();
        while let Some(place @ (predicate, column)) = unfollowed.pop().filter(|_| found.len() < most) {
            let Some(rules) = self.definitions.get(&predicate) else { continue };
            let of_rules = || rules.iter().filter_map(|rule| self.source(rule, column)).collect();
            let own = sources.entry(place).or_insert_with(of_rules);
            unfollowed.extend(own.iter().take(most).copied().filter(|source| found.insert(*source)));
        }
        found.retain(|place| !self.definitions.contains_key(&place.0) && self.rows(*place) > 0);
        found
    }

    /// Where `rule` gets that column of its head. Of several goals, the smallest finished one tells the most.
    pub fn source(&self, rule: &Rule, column: usize) -> Option<Place> {
        let passed = Term::Variable(rule.head.arguments[column].variable()?);
        let places = rule.positive_goals().filter_map(|goal| {
            let column = goal.pattern.arguments.iter().position(|term| *term == passed)?;
            Some((goal.pattern.predicate, column))
        });
        places.min_by_key(|place| (self.definitions.contains_key(&place.0), self.rows(*place)))
    }
}
