//! From a predicate's derivations to its atoms.

use std::sync::Arc;

use super::collections::{Collections, Name, batches};
use crate::analysis::ir::Best;
use crate::dataflow::traces::{Arrangement, arrange_updates, best, distinct};
use crate::dataflow::updates::{Adjustment, Clock};
use crate::dataflow::{Job, Parcels, Route, Slot, Step};
use crate::rows::{Cell, ValueCache, cell};
use crate::syntax::ast::Function;

/// Each derived row once or, with a table mode, only the best of each key.
pub fn settle<'scope, T: Clock>(
    collections: &Collections<'scope, '_, T>,
    name: Name,
    derived: Parcels<'scope, T>,
) -> Arrangement<'scope, T> {
    let width = collections.width(name);
    let Some(Best { column, function }) = collections.shape.rules.predicates[name.0].best else {
        return distinct(arrange_updates(derived), width);
    };
    let job = &collections.shape.job;
    if width > 1 && column + 1 == width && !job.partitioner.has_heavy() {
        return best(arrange_updates(derived), column, chooser(job, function));
    }
    let mut slots: Vec<Slot> = (0..width).filter(|other| *other != column).map(Slot::Left).collect();
    slots.extend((width == 1).then_some(Slot::Constant(cell::UNIT)));
    let key = slots.len();
    slots.push(Slot::Left(column));
    let grouping =
        Step { frame: slots.clone(), output: slots.clone(), route: Route::Grouped { key }, ..Step::picking(width, []) };
    let kept =
        best(arrange_updates(collections.scan(derived, &grouping, Adjustment::default())), key, chooser(job, function));
    let places = (0..width).filter_map(|own| slots.iter().position(|slot| *slot == Slot::Left(own)));
    arrange_updates(collections.scan(batches(&kept), &Step::picking(key + 1, places), Adjustment::default()))
}

fn chooser(job: &Job, function: Function) -> impl FnMut(&[Cell]) -> Option<Cell> + use<> {
    let dictionary = Arc::clone(&job.dictionary);
    let mut values = ValueCache::default();
    move |cells| {
        values.load(&dictionary, cells.iter().copied());
        let order = |left: &Cell, right: &Cell| values.get(*left).compare(values.get(*right));
        if function == Function::Min {
            cells.iter().copied().min_by(order)
        } else {
            cells.iter().copied().max_by(order)
        }
    }
}
