//! A finished set of rows, spread over the workers, with the indexes that have been asked of it.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use super::sample::{Density, Sample};
use super::{Extent, Order, Replicas, Shape, Sketch, Statistics, Worker, identity};
use crate::base::Map;
use crate::rows::Run;
use crate::rows::cursor::subtract;
use crate::rows::merge::union;

/// The union of some parts. Cloning shares them, and their indexes.
#[derive(Clone)]
pub struct Table {
    pub width: usize,
    /// None is empty, and no two share a row.
    pub parts: Vec<Rc<Part>>,
}

/// Rows that were found together. Each worker has its share, and all know the total.
pub struct Part {
    rows: usize,
    /// Unsorted rows, on any worker and perhaps repeated. The first index takes their place.
    bag: RefCell<Option<Run>>,
    indexes: RefCell<Vec<(Order, Run)>>,
    /// Boxed, since a wide program has very many small parts that need none.
    aids: OnceCell<Box<Aids>>,
}

/// What only some joins need beside the indexes: copies, replicas, samples and sketches.
#[derive(Default)]
pub(super) struct Aids {
    /// For an order and a length of key, the other workers' rows whose key is spread.
    pub copies: RefCell<Map<(Order, usize), Run>>,
    pub replicas: RefCell<Map<Shape, Replicas>>,
    pub samples: RefCell<Map<Density, Rc<Sample>>>,
    sketches: OnceCell<Vec<Sketch>>,
}

impl Part {
    pub(super) fn aids(&self) -> &Aids {
        self.aids.get_or_init(Box::default)
    }

    /// Rows on all workers.
    pub fn len(&self) -> usize {
        self.rows
    }

    /// This worker's share of the bag, which has no order, or of each index.
    pub fn forms(&self) -> Vec<(Option<Order>, Run)> {
        let bag = self.bag.borrow().clone().map(|bag| (None, bag));
        bag.into_iter()
            .chain(self.indexes.borrow().iter().map(|(order, run)| (Some(order.clone()), run.clone())))
            .collect()
    }

    pub fn index(&self, order: &[usize]) -> Option<Run> {
        self.indexes.borrow().iter().find(|(other, _)| other == order).map(|(_, run)| run.clone())
    }

    pub fn add_index(&self, order: Order, run: Run) {
        let mut indexes = self.indexes.borrow_mut();
        indexes.reserve_exact(1);
        indexes.push((order, run));
    }

    /// Gives up its indexes, which must then be added again.
    pub(super) fn take_indexes(&self) -> Vec<(Order, Run)> {
        self.indexes.take()
    }

    /// One for each column, of the rows of all workers.
    pub fn set_sketches(&self, sketches: Vec<Sketch>) {
        self.aids().sketches.get_or_init(|| sketches);
    }

    /// A whole replica serves for the shares too.
    pub(super) fn replicas(&self, shape: &Shape) -> Option<Replicas> {
        let built = self.aids().replicas.borrow();
        built.get(shape).or_else(|| built.get(&shape.whole())).cloned()
    }

    /// The rows in some form, and the order of their columns.
    pub fn any_rows(&self, width: usize) -> (Order, Run) {
        self.bag.borrow().clone().map_or_else(|| self.indexes.borrow()[0].clone(), |bag| (identity(width), bag))
    }

    /// Lets the bag's pages be freed while an index is built from them.
    pub fn release_bag(&self) {
        self.bag.take();
    }

    /// The rows with their columns in `order`, sorted or not.
    pub fn scan(&self, order: &[usize]) -> Option<Run> {
        self.index(order).or_else(|| self.bag.borrow().clone().filter(|_| order.is_sorted()))
    }
}

impl Table {
    pub fn empty(width: usize) -> Self {
        Self { width, parts: Vec::new() }
    }

    fn of_part(width: usize, rows: usize, bag: Option<Run>, indexes: Vec<(Order, Run)>) -> Self {
        let part = Part { rows, bag: RefCell::new(bag), indexes: RefCell::new(indexes), aids: OnceCell::new() };
        Self { width, parts: if rows > 0 { vec![Rc::new(part)] } else { Vec::new() } }
    }

    /// `rows` counts those of all workers.
    pub fn of_bag(width: usize, rows: usize, bag: Run) -> Self {
        Self::of_part(width, rows, Some(bag), Vec::new())
    }

    pub fn of_indexes(width: usize, rows: usize, indexes: Vec<(Order, Run)>) -> Self {
        Self::of_part(width, rows, None, indexes)
    }

    /// A table for each width and bag.
    pub fn of_bags(worker: &mut Worker, bags: Vec<(usize, Run)>) -> Vec<Self> {
        let totals = worker.sum(bags.iter().map(|(_, bag)| bag.len()).collect());
        bags.into_iter().zip(totals).map(|((width, bag), rows)| Self::of_bag(width, rows, bag)).collect()
    }

    /// Rows on all workers. Repeats in a bag are counted.
    pub fn len(&self) -> usize {
        self.parts.iter().map(|part| part.rows).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn with(&self, other: &Table) -> Self {
        Self { width: self.width, parts: [&self.parts[..], &other.parts].concat() }
    }

    /// The orders that every part has an index in.
    pub fn orders(&self) -> Vec<Order> {
        let Some(first) = self.parts.first() else { return Vec::new() };
        let orders: Vec<Order> = first.indexes.borrow().iter().map(|(order, _)| order.clone()).collect();
        orders.into_iter().filter(|order| self.parts.iter().all(|part| part.index(order).is_some())).collect()
    }

    /// An order that can be read without building an index, if there is one.
    pub fn scan_order(&self) -> Order {
        let plain = identity(self.width);
        let is_plain = self.parts.iter().all(|part| part.scan(&plain).is_some());
        self.orders().into_iter().find(|_| !is_plain).unwrap_or(plain)
    }

    /// This worker's share of an index that has been built.
    pub fn runs(&self, order: &[usize]) -> Vec<Run> {
        self.parts.iter().map(|part| part.index(order).expect("indexes are built before they are read")).collect()
    }

    /// The copies of other workers' rows that have been built for `key` cells in `order`.
    pub fn copies(&self, order: &Order, key: usize) -> Vec<Run> {
        self.parts.iter().map(|part| part.aids().copies.borrow()[&(order.clone(), key)].clone()).collect()
    }

    /// The replicas that have been built of each part.
    pub fn replicas(&self, shape: &Shape) -> Vec<Replicas> {
        self.parts.iter().map(|part| part.replicas(shape).expect("replicas are built before they are read")).collect()
    }

    pub fn rows_without_index(&self, order: &[usize]) -> usize {
        self.parts.iter().filter(|part| part.index(order).is_none()).map(|part| part.rows).sum()
    }

    pub fn rows_without_replica(&self, shape: &Shape) -> usize {
        self.parts.iter().filter(|part| part.replicas(shape).is_none()).map(|part| part.rows).sum()
    }

    /// For each part that has replicas, its rows and their shapes.
    pub fn replicated_parts(&self) -> Vec<(usize, Vec<Shape>)> {
        let shapes = |part: &Part| Some(Vec::from_iter(part.aids.get()?.replicas.borrow().keys().cloned()));
        let parts = self.parts.iter().filter_map(|part| Some((part.rows, shapes(part)?)));
        parts.filter(|(_, shapes)| !shapes.is_empty()).collect()
    }

    /// The rows in the parts that have no whole replica, in any order.
    pub fn rows_never_copied(&self) -> usize {
        let parts = self.replicated_parts().into_iter();
        let copied = parts.filter(|(_, shapes)| shapes.iter().any(|shape| shape.extent == Extent::Whole));
        self.len() - copied.map(|(rows, _)| rows).sum::<usize>()
    }

    /// Frees what only the joins so far needed.
    pub fn drop_copies(&self) {
        for aids in self.parts.iter().filter_map(|part| part.aids.get()) {
            aids.copies.take();
            aids.replicas.take();
        }
    }

    /// This worker's share of the index whose columns are in their own order.
    pub fn plain_runs(&self) -> Vec<Run> {
        self.runs(&identity(self.width))
    }

    /// This table less `subset`. Both must have plain indexes.
    pub fn without(&self, subset: &Table) -> Self {
        if subset.is_empty() {
            return self.clone();
        }
        let rest = subtract(union(self.plain_runs()), subset.plain_runs());
        Self::of_indexes(self.width, self.len() - subset.len(), vec![(identity(self.width), rest)])
    }

    /// Adds new rows. Parts of like size are merged, so that there are few to search.
    pub fn absorb(&mut self, new: Table) {
        self.parts.extend(new.parts);
        while let [.., older, newer] = &self.parts[..]
            && older.rows <= 2 * newer.rows
        {
            let pair = Self { width: self.width, parts: self.parts.split_off(self.parts.len() - 2) };
            let rows = pair.len();
            let orders = pair.orders();
            if orders.is_empty() {
                return self.parts.extend(pair.parts);
            }
            let runs: Vec<Vec<Run>> = orders.iter().map(|order| pair.runs(order)).collect();
            let sketches = pair.sketches();
            drop(pair);
            let merged =
                Self::of_indexes(self.width, rows, orders.into_iter().zip(runs.into_iter().map(union)).collect());
            if let Some(sketches) = sketches {
                merged.parts[0].set_sketches(sketches);
            }
            self.parts.extend(merged.parts);
        }
    }

    fn sketches(&self) -> Option<Vec<Sketch>> {
        let mut merged = vec![Sketch::default(); self.width];
        for part in &self.parts {
            merged = Sketch::merged(merged, part.aids.get()?.sketches.get()?);
        }
        Some(merged)
    }

    /// False if it is empty.
    pub fn is_measured(&self) -> bool {
        let has_sketches = |part: &Rc<Part>| part.aids.get().is_some_and(|aids| aids.sketches.get().is_some());
        !self.is_empty() && self.parts.iter().all(has_sketches)
    }

    /// With distinct counts, if the table has been measured.
    pub fn statistics(&self) -> Statistics {
        match self.sketches() {
            Some(sketches) => Statistics::measured(self.len(), &sketches),
            None => Statistics::assumed(self.len() as f64, self.width),
        }
    }

    /// Counts the distinct values in each column of `tables`.
    pub fn measure<'a>(worker: &mut Worker, tables: impl IntoIterator<Item = &'a Table>) {
        let mut seen = crate::base::Set::default();
        let parts = tables.into_iter().flat_map(|table| table.parts.iter().map(|part| (table.width, part)));
        let parts: Vec<_> =
            parts.filter(|(_, part)| part.aids().sketches.get().is_none() && seen.insert(Rc::as_ptr(part))).collect();
        if parts.is_empty() {
            return;
        }
        let local = parts.iter().map(|(width, part)| {
            let (order, run) = part.any_rows(*width);
            Sketch::of_columns(run, &order, part.bag.borrow().is_none())
        });
        let merged = worker.all_reduce(local.collect(), |own: Vec<Vec<Sketch>>, others| {
            own.into_iter().zip(others).map(|(own, others)| Sketch::merged(own, &others)).collect()
        });
        for ((_, part), sketches) in parts.into_iter().zip(merged) {
            part.set_sketches(sketches);
        }
    }
}
