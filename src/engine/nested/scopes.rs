//! The loops of a component.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use timely::dataflow::operators::Inspect;

use super::collections::{Collections, Name};
use super::rule::{derive, reads};
use super::sets::settle;
use crate::analysis::Component;
use crate::analysis::ir::{Goal, PredicateId, Rule};
use crate::base::Map;
use crate::dataflow::updates::{Adjustment, Clock};
use crate::dataflow::{Collection, Feedback, Loop};
use crate::engine::relation::Bound;
use crate::plan::RulePlan;

/// A component's rules with their plans.
struct Definitions<'a> {
    component: &'a Component,
    by_head: Map<PredicateId, Vec<(&'a Rule, &'a RulePlan)>>,
    plans: &'a [RulePlan],
}

/// Adds the collections of `component`, whose inputs are in `collections`.
pub fn define(collections: &mut Collections<'_, '_, u32>, component: &Component, plans: &[RulePlan]) {
    let mut by_head: Map<_, Vec<_>> = Map::default();
    for (rule, plan) in component.rules.iter().zip(plans) {
        by_head.entry(rule.head.predicate).or_default().push((rule, plan));
    }
    let definitions = Definitions { component, by_head, plans };
    if component.has_inner_negation {
        return definitions.alternate(collections);
    }
    definitions.least_fixpoint(collections, Bound::Known);
    if collections.shape.three_valued.contains(&component.predicates[0]) {
        definitions.least_fixpoint(collections, Bound::Possible);
    }
}

fn next_round<T: Clock>() -> Adjustment {
    Adjustment { next_round: Some(T::DEPTH), ..Adjustment::default() }
}

impl Definitions<'_> {
    fn names(&self, bound: Bound) -> impl Iterator<Item = Name> {
        self.component.predicates.iter().map(move |predicate| (*predicate, bound.result()))
    }

    /// The outer scope. From an empty K, each round computes U from K and then the next K from U.
    fn alternate(&self, outer: &mut Collections<'_, '_, u32>) {
        let scope = outer.scope;
        scope.iterative::<u32, _, _>(|child| {
            let mut inner = Collections::new(child, outer.shape);
            for bound in [Bound::Known, Bound::Possible] {
                self.import(&mut inner, outer, bound, |goal| !self.component.is_inner(goal));
            }
            if self.component.has_positive_loop {
                let (handles, known): (Vec<_>, Vec<_>) =
                    self.names(Bound::Known).map(|_| Collection::loop_variable(child, &inner.shape.circuit)).unzip();
                for (name, known) in self.names(Bound::Known).zip(known) {
                    inner.insert(name, known);
                }
                self.least_fixpoint(&mut inner, Bound::Possible);
                for ((name, next), handle) in self.inner_scope(&mut inner, Bound::Known).into_iter().zip(handles) {
                    let next = next.arrange().collection();
                    inner.copy(next, name, next_round::<Loop<u32>>()).connect_loop(handle);
                }
            } else {
                // Without a positive loop U needs no scope, and K's positive goals can lag a round.
                let handles = self.declare(&mut inner, Bound::Known);
                self.least_fixpoint(&mut inner, Bound::Possible);
                self.connect(&mut inner, Bound::Known, handles);
            }
            self.count_rounds(&mut inner);
            for name in self.names(Bound::Known).chain(self.names(Bound::Possible)) {
                outer.insert_arranged(name, leave(&mut inner, outer, name).arrange());
            }
        });
    }

    fn count_rounds(&self, inner: &mut Collections<'_, '_, Loop<u32>>) {
        for name in self.names(Bound::Known) {
            let rounds = Rc::clone(&inner.shape.rounds);
            let job = Arc::clone(&inner.shape.job);
            inner.updates(name).updates.inspect_core(move |event| {
                if let Ok((stamp, _)) = event {
                    rounds.set(stamp.iter().map(|time| time.inner).fold(rounds.get(), u32::max));
                    job.control().round.fetch_max(rounds.get().into(), Relaxed);
                }
            });
        }
    }

    /// Defines the component's predicates on `bound`, given what its negated goals read.
    fn least_fixpoint<T: Clock>(&self, collections: &mut Collections<'_, '_, T>, bound: Bound) {
        if self.component.has_positive_loop {
            for (name, updates) in self.inner_scope(collections, bound) {
                collections.insert_arranged(name, updates.arrange());
            }
            return;
        }
        for name in self.names(bound) {
            let derived = self.derivations(collections, name, bound, Adjustment::default());
            collections.insert_arranged(name, settle(collections, name, derived));
        }
    }

    fn inner_scope<'scope, T: Clock>(
        &self,
        outer: &mut Collections<'scope, '_, T>,
        bound: Bound,
    ) -> Vec<(Name, Collection<'scope, T>)> {
        let scope = outer.scope;
        scope.iterative::<u32, _, _>(|child| {
            let mut inner = Collections::new(child, outer.shape);
            self.import(&mut inner, outer, bound, |goal| goal.negated || !self.component.is_inner(goal));
            let handles = self.declare(&mut inner, bound);
            self.connect(&mut inner, bound, handles);
            self.names(bound).map(|name| (name, leave(&mut inner, outer, name))).collect()
        })
    }

    fn import<T: Clock>(
        &self,
        inner: &mut Collections<'_, '_, Loop<T>>,
        outer: &mut Collections<'_, '_, T>,
        bound: Bound,
        is_wanted: impl Fn(&Goal) -> bool,
    ) {
        let reads = self.component.rules.iter().zip(self.plans).flat_map(|(rule, plan)| reads(rule, plan, bound));
        for (_, name, need) in reads.filter(|(goal, ..)| is_wanted(goal)) {
            inner.import(outer, name, need);
        }
    }

    /// Makes each predicate the set of what the round before derived.
    fn declare<'scope, T: Clock>(
        &self,
        inner: &mut Collections<'scope, '_, Loop<T>>,
        bound: Bound,
    ) -> Vec<Feedback<'scope, T>> {
        let declare = |name: Name| {
            let (handle, derived) = Collection::loop_variable(inner.scope, &inner.shape.circuit);
            inner.insert_arranged(name, settle(inner, name, derived));
            handle
        };
        self.names(bound).map(declare).collect()
    }

    fn connect<'scope, T: Clock>(
        &self,
        inner: &mut Collections<'scope, '_, Loop<T>>,
        bound: Bound,
        handles: Vec<Feedback<'scope, T>>,
    ) {
        for (name, handle) in self.names(bound).zip(handles) {
            self.derivations(inner, name, bound, next_round::<Loop<T>>()).connect_loop(handle);
        }
    }

    fn derivations<'scope, T: Clock>(
        &self,
        collections: &mut Collections<'scope, '_, T>,
        name: Name,
        bound: Bound,
        last: Adjustment,
    ) -> Collection<'scope, T> {
        let rules = self.by_head.get(&name.0).into_iter().flatten();
        let parts = rules.map(|(rule, plan)| derive(collections, rule, plan, bound, last)).collect();
        collections.sum(parts)
    }
}

/// The updates of all of a loop's rounds, which add up to its result.
fn leave<'scope, T: Clock>(
    inner: &mut Collections<'_, '_, Loop<T>>,
    outer: &Collections<'scope, '_, T>,
    name: Name,
) -> Collection<'scope, T> {
    let updates = inner.updates(name);
    inner.copy(updates, name, Adjustment { leave: Some(Loop::<T>::DEPTH), ..Adjustment::default() }).leave(outer.scope)
}
