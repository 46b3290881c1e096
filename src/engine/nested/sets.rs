//! From a predicate's derivations to its atoms.

use super::collections::{Collections, Name};
use crate::dataflow::updates::{Adjustment, Clock};
use crate::dataflow::{Arrangement, Collection, Route, Slot, Step};
use crate::rows::{Cell, Judge, cell};

/// Each derived row once or, with a table mode, only the best of each key.
pub fn settle<'scope, T: Clock>(
    collections: &Collections<'scope, '_, T>,
    name: Name,
    derived: Collection<'scope, T>,
) -> Arrangement<'scope, T> {
    let width = collections.width(name);
    let Some(mode) = collections.shape.rules.predicates[name.0].best else {
        return derived.arrange().distinct(width);
    };
    let job = &collections.shape.job;
    let mut judge = Judge::new(mode.order(), &job.dictionary);
    let choose = move |cells: &[Cell]| judge.choose(cells);
    if width > 1 && !job.partitioner.has_heavy() {
        return derived.arrange().best(width - 1, choose);
    }
    // The rows of a key must first meet on one worker.
    let unit = (width == 1).then_some(Slot::Constant(cell::UNIT));
    let slots: Vec<Slot> = unit.into_iter().chain((0..width).map(Slot::Left)).collect();
    let key = slots.len() - 1;
    let grouping =
        Step { frame: slots.clone(), output: slots, route: Route::Grouped { key }, ..Step::picking(width, []) };
    let kept = derived.scan(job, &grouping, Adjustment::default()).arrange().best(key, choose);
    let to_owners = Step::picking(key + 1, key + 1 - width..=key);
    kept.collection().scan(job, &to_owners, Adjustment::default()).arrange()
}
