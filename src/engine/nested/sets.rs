//! From a predicate's derivations to its atoms.

use super::collections::{Collections, Name, batches};
use crate::dataflow::traces::{Arrangement, arrange_updates, best, distinct};
use crate::dataflow::updates::{Adjustment, Clock};
use crate::dataflow::{Parcels, Route, Slot, Step};
use crate::rows::{Cell, Judge, cell};

/// Each derived row once or, with a table mode, only the best of each key.
pub fn settle<'scope, T: Clock>(
    collections: &Collections<'scope, '_, T>,
    name: Name,
    derived: Parcels<'scope, T>,
) -> Arrangement<'scope, T> {
    let width = collections.width(name);
    let Some(mode) = collections.shape.rules.predicates[name.0].best else {
        return distinct(arrange_updates(derived), width);
    };
    let job = &collections.shape.job;
    let mut judge = Judge::new(mode.order(), &job.dictionary);
    let choose = move |cells: &[Cell]| judge.choose(cells);
    if width > 1 && !job.partitioner.has_heavy() {
        return best(arrange_updates(derived), width - 1, choose);
    }
    // The rows of a key must first meet on one worker.
    let unit = (width == 1).then_some(Slot::Constant(cell::UNIT));
    let slots: Vec<Slot> = unit.into_iter().chain((0..width).map(Slot::Left)).collect();
    let key = slots.len() - 1;
    let grouping =
        Step { frame: slots.clone(), output: slots, route: Route::Grouped { key }, ..Step::picking(width, []) };
    let kept = best(arrange_updates(collections.scan(derived, &grouping, Adjustment::default())), key, choose);
    let to_owners = Step::picking(key + 1, key + 1 - width..=key);
    arrange_updates(collections.scan(batches(&kept), &to_owners, Adjustment::default()))
}
