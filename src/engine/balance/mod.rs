//! Giving each component the heavy keys that suit it, and moving its inputs' rows to match.
//!
//! Heavy keys slow each exchange, and rule out homes, so a component has only those that it meets.
//! Any choice of them gives the same model.

mod frequent;
mod hubs;
mod survey;

use std::sync::Arc;

use survey::Survey;

use super::relation::Relation;
use crate::analysis::Component;
use crate::analysis::ir::Rules;
use crate::dataflow::{Partitioner, Table, Worker, move_to_owners};
use crate::plan::{Form, Schedule};
use crate::rows::Cell;

pub struct Balance<'a> {
    rules: &'a Rules,
    first_rows: usize,
    /// What divided each predicate's indexes. `None` if that is not known, as of those from a checkpoint.
    partitioners: Vec<Option<Arc<Partitioner>>>,
}

impl<'a> Balance<'a> {
    pub fn new(rules: &'a Rules, relations: &[Relation]) -> Self {
        Self { rules, first_rows: total_rows(relations), partitioners: vec![None; relations.len()] }
    }

    /// Prepares `worker` and the `relations` for `component`, which a resumed run may have taken `midway`.
    pub fn suit<'t>(
        &mut self,
        worker: &mut Worker,
        component: &Component,
        form: Form,
        relations: &[Relation],
        midway: impl Iterator<Item = &'t Table>,
    ) {
        if worker.job.total_workers() == 1 {
            return;
        }
        let mut used = component.inputs(self.rules);
        used.sort_unstable();
        used.dedup();
        let rows = total_rows(used.iter().map(|input| &relations[*input])).max(self.first_rows);
        let survey = Survey::new(self.rules, relations, &self.partitioners, [component], rows, &worker.job);
        let heavy = survey.heavy_keys(worker, component, form == Form::Nested);
        worker.set_heavy_keys(heavy);
        used.extend(&component.predicates);
        let mut tables = Vec::from_iter(midway.map(|table| (table, None)));
        for predicate in &used {
            let earlier = self.partitioners[*predicate].as_deref();
            tables.extend(relations[*predicate].tables().map(|table| (table, earlier)));
        }
        move_to_owners(worker, tables);
        for predicate in used {
            self.partitioners[predicate] = Some(Arc::clone(&worker.job.partitioner));
        }
    }
}

/// Those of each component, as far as the facts in `relations` tell. A run that `is_live` nests them all.
pub fn expected_heavy_keys(
    worker: &mut Worker,
    schedule: &Schedule,
    relations: &[Relation],
    is_live: bool,
) -> Vec<Vec<Cell>> {
    let Schedule { rules, components, .. } = schedule;
    if worker.job.total_workers() == 1 {
        return vec![Vec::new(); components.len()];
    }
    let all = components.iter().map(|(component, _)| component);
    let survey = Survey::new(rules, relations, &[], all, total_rows(relations), &worker.job);
    let of_component =
        |(component, form): &(Component, Form)| survey.heavy_keys(worker, component, is_live || *form == Form::Nested);
    components.iter().map(of_component).collect()
}

fn total_rows<'a>(relations: impl IntoIterator<Item = &'a Relation>) -> usize {
    relations.into_iter().map(Relation::len).sum()
}
