//! Computing one component of a batch run in its form, and freeing what no later one needs.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::aggregate::Aggregator;
use super::alternating::{Alternation, alternate};
use super::relation::Relation;
use super::{ComponentReport, History, Journal, constraints, naive, nested};
use crate::analysis::Component;
use crate::analysis::ir::{PredicateId, Role, Rules, Visibility};
use crate::base::Result;
use crate::dataflow::{Worker, build_plain_indexes};
use crate::plan::{Form, Schedule};

/// Its methods know each by its number.
pub struct Components<'a> {
    rules: &'a Arc<Rules>,
    all: &'a [(Component, Form)],
    /// For each predicate, the last component that needs it.
    last_use: Vec<usize>,
}

impl<'a> Components<'a> {
    /// The `kept` predicates are never freed.
    pub fn new(Schedule { rules, components, .. }: &'a Schedule, kept: &[PredicateId]) -> Self {
        let mut last_use = vec![0; rules.predicates.len()];
        for (number, (component, _)) in components.iter().enumerate() {
            for used in component.inputs(rules).iter().chain(&component.predicates) {
                last_use[*used] = number;
            }
        }
        for predicate in kept {
            last_use[*predicate] = usize::MAX;
        }
        Self { rules, all: components, last_use }
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn goals(&self, number: usize) -> usize {
        self.all[number].0.rules.iter().map(|rule| rule.goals().count()).sum()
    }

    /// One for each goal that reads it.
    pub fn inputs(&self, number: usize) -> Vec<PredicateId> {
        self.all[number].0.inputs(self.rules)
    }

    /// The predicates of those components that are still needed after them.
    pub fn results(&self, numbers: Range<usize>) -> impl Iterator<Item = PredicateId> {
        let own = self.all[numbers.clone()].iter().flat_map(|(component, _)| &component.predicates);
        own.copied().filter(move |predicate| self.last_use[*predicate] >= numbers.end)
    }

    pub fn compute(
        &self,
        worker: &mut Worker,
        number: usize,
        relations: &mut [Relation],
        history: Option<&mut History>,
        journal: &mut Journal,
    ) -> Result<ComponentReport> {
        let start = Instant::now();
        let (component, form) = &self.all[number];
        let predicates = component.label(self.rules);
        if worker.local_index() == 0 {
            let control = worker.job.control();
            control.set_activity(format!("computing {predicates} (component {} of {})", number + 1, self.len()));
            control.round.store(0, Relaxed);
        }
        let (form, rounds) = evaluate_component(worker, self.rules, component, *form, relations, history, journal)?;
        let is_constraint = |own: &&PredicateId| matches!(self.rules.predicates[**own].role, Role::Constraint(_));
        for constraint in component.predicates.iter().filter(is_constraint) {
            let Relation { known, open } = &relations[*constraint];
            build_plain_indexes(worker, [known, open]);
            constraints::check(worker, self.rules, *constraint, &known.plain_runs(), &open.plain_runs())?;
        }
        let own = || component.predicates.iter().map(|predicate| &relations[*predicate]);
        Ok(ComponentReport {
            predicates,
            strategy: form.name().to_owned(),
            rounds,
            r#true: own().map(|own| own.known.len()).sum(),
            undefined: own().map(|own| own.open.len()).sum(),
            seconds: start.elapsed().as_secs_f64(),
        })
    }

    /// For a component that is done.
    pub fn release(&self, number: usize, relations: &mut [Relation]) {
        for used in self.inputs(number).iter().chain(&self.all[number].0.predicates) {
            relations[*used].read(Visibility::Possible).drop_copies();
            if self.last_use[*used] == number {
                relations[*used].clear();
            }
        }
    }

    /// For one that has been given up.
    pub fn undo(&self, number: usize, relations: &mut [Relation]) {
        for predicate in &self.all[number].0.predicates {
            relations[*predicate].clear();
        }
    }
}

/// Returns the form that finished the component, and its rounds.
fn evaluate_component(
    worker: &mut Worker,
    rules: &Arc<Rules>,
    component: &Component,
    form: Form,
    relations: &mut [Relation],
    history: Option<&mut History>,
    journal: &mut Journal,
) -> Result<(Form, u64)> {
    component.refuse_undefined_best(rules, |input| !relations[input].open.is_empty())?;
    let first = &rules.predicates[component.predicates[0]];
    Ok(match (&first.role, form) {
        (Role::Aggregate(definition), _) => {
            let elements = &relations[definition.elements].known;
            build_plain_indexes(worker, [elements]);
            let aggregator = Aggregator::new(&worker.job, rules, definition);
            relations[component.predicates[0]].known = aggregator.reduce_table(worker, elements)?;
            (form, 1)
        }
        (_, Form::Naive) => (form, naive::evaluate(worker, component, relations)),
        (_, Form::Nested) => (form, nested::evaluate(worker, rules, component, relations)),
        _ => {
            let history = history.filter(|_| form != Form::SinglePass && !component.keeps_best(rules));
            let mut alternation = Alternation::new(rules, component, relations, history, journal);
            match alternate(worker, &mut alternation, form) {
                Some(form) => (form, alternation.rounds),
                None => (Form::Nested, nested::evaluate(worker, rules, component, relations)),
            }
        }
    })
}
