//! Building the indexes of finished tables.

use std::rc::Rc;

use super::pipeline::{self, Lookup, Pipeline, Sink};
use super::{Order, Step, Table, Worker, identity};
use crate::base::Set;

/// Builds those of the `wanted` indexes that are missing, all in one dataflow.
pub fn build_indexes<'a>(worker: &mut Worker, wanted: impl IntoIterator<Item = (&'a Table, Order)>) {
    let (mut seen, mut missing, mut pipelines) = (Set::default(), Vec::new(), Vec::new());
    for (table, order) in wanted {
        for part in table
            .parts
            .iter()
            .filter(|part| part.index(&order).is_none() && seen.insert((Rc::as_ptr(part), order.clone())))
        {
            let (from, rows) = part.any_rows(table.width);
            let steps = vec![(Step::reordering(&from, &order), Lookup::default())];
            pipelines.push(Pipeline { sink: missing.len(), source: vec![rows], follows: None, steps });
            missing.push((part, order.clone()));
        }
    }
    if missing.is_empty() {
        return;
    }
    missing.iter().for_each(|(part, _)| part.release_bag());
    let sinks = missing.iter().map(|_| Sink::Set(Vec::new())).collect();
    let outputs = pipeline::run(worker, pipelines, sinks, 1, usize::MAX).expect("there is no allowance to exceed");
    missing.into_iter().zip(outputs).for_each(|((part, order), built)| part.add_index(order, built.rows));
}

/// Gives each of `tables` an index with its columns in their own order.
pub fn build_plain_indexes<'a>(worker: &mut Worker, tables: impl IntoIterator<Item = &'a Table>) {
    build_indexes(worker, tables.into_iter().map(|table| (table, identity(table.width))));
}
