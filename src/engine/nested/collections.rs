//! The collections of one scope, and their shared arrangements.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use timely::dataflow::Scope;

use crate::analysis::ir::{PredicateId, Rules, Visibility};
use crate::base::{Map, Set};
use crate::dataflow::circuit::Circuit;
use crate::dataflow::updates::{Adjustment, Clock};
use crate::dataflow::{Arrangement, Collection, Errands, Job, Loop, Order, Route, SharedCopy, Step, Worker, identity};

/// A predicate, and which of its atoms.
pub type Name = (PredicateId, Visibility);

/// What a rule needs of a collection.
pub enum Need {
    Updates,
    /// Sorted so, on the workers that the route names.
    Arrangement(Order, Route),
    Copy(Order),
}

/// What holds for every scope of a dataflow.
pub struct Shape<'a> {
    pub job: Arc<Job>,
    pub rules: &'a Rules,
    /// The predicates that may have undefined atoms. The others have one collection, not two.
    pub three_valued: Set<PredicateId>,
    /// The latest alternation that this worker has seen.
    pub rounds: Rc<Cell<u32>>,
    pub circuit: Circuit,
    pub errands: Errands,
    /// The workers take turns in keeping them.
    copies: Cell<usize>,
}

impl<'a> Shape<'a> {
    pub fn new(worker: &Worker, rules: &'a Rules, three_valued: Set<PredicateId>) -> Self {
        Self {
            job: Arc::clone(&worker.job),
            rules,
            three_valued,
            rounds: Rc::default(),
            circuit: Circuit::default(),
            errands: worker.errands.clone(),
            copies: Cell::new(0),
        }
    }
}

pub struct Collections<'scope, 'a, T: Clock> {
    pub scope: Scope<'scope, T>,
    pub shape: &'a Shape<'a>,
    /// Each is a set. Its runs have their columns in their own order.
    updates: Map<Name, Collection<'scope, T>>,
    arrangements: Map<(Name, Order, Route), Arrangement<'scope, T>>,
    copies: Map<(Name, Order), SharedCopy<'scope, T>>,
}

impl<'scope, 'a, T: Clock> Collections<'scope, 'a, T> {
    pub fn new(scope: Scope<'scope, T>, shape: &'a Shape<'a>) -> Self {
        Self { scope, shape, updates: Map::default(), arrangements: Map::default(), copies: Map::default() }
    }

    fn canonical(&self, (predicate, visibility): Name) -> Name {
        let is_same = visibility == Visibility::Possible && !self.shape.three_valued.contains(&predicate);
        (predicate, if is_same { Visibility::True } else { visibility })
    }

    pub fn width(&self, (predicate, _): Name) -> usize {
        self.shape.rules.predicates[predicate].width
    }

    pub fn has(&self, name: Name) -> bool {
        self.updates.contains_key(&self.canonical(name))
    }

    pub fn insert(&mut self, name: Name, updates: Collection<'scope, T>) {
        self.updates.insert(self.canonical(name), updates);
    }

    pub fn insert_arranged(&mut self, name: Name, arranged: Arrangement<'scope, T>) {
        self.insert(name, arranged.collection());
        self.arrangements.insert((self.canonical(name), identity(self.width(name)), Route::Owner), arranged);
    }

    pub fn updates(&mut self, name: Name) -> Collection<'scope, T> {
        let name @ (predicate, visibility) = self.canonical(name);
        if !self.has(name) {
            let updates = if visibility == Visibility::Undefined && self.shape.three_valued.contains(&predicate) {
                let [known, possible] =
                    [Visibility::True, Visibility::Possible].map(|visibility| self.updates((predicate, visibility)));
                let known = self.copy(known, name, Adjustment { negate: true, ..Adjustment::default() });
                self.sum(vec![self.copy(possible, name, Adjustment::default()), known]).arrange().collection()
            } else {
                self.sum(Vec::new())
            };
            self.insert(name, updates);
        }
        self.updates[&name].clone()
    }

    /// Without heavy keys, every route but the copying of all rows leads to the owner.
    fn key(&self, name: Name, order: &Order, route: Route) -> (Name, Order, Route) {
        let differs = self.shape.job.partitioner.has_heavy() || route == Route::Copied { key: 0 };
        (self.canonical(name), order.clone(), if differs { route } else { Route::Owner })
    }

    pub fn arrangement(&mut self, name: Name, order: &Order, route: Route) -> Arrangement<'scope, T> {
        let key = self.key(name, order, route);
        if !self.arrangements.contains_key(&key) {
            let updates = self.updates(name);
            let step = Step { route: key.2, ..Step::picking(order.len(), order.clone()) };
            self.arrangements
                .insert(key.clone(), updates.scan(&self.shape.job, &step, Adjustment::default()).arrange());
        }
        self.arrangements[&key].clone()
    }

    pub fn shared_copy(&mut self, name: Name, order: &Order) -> SharedCopy<'scope, T> {
        let key = (self.canonical(name), order.clone());
        if !self.copies.contains_key(&key) {
            let Shape { job, errands, copies, .. } = self.shape;
            let keeper = copies.replace(copies.get() + 1) % job.workers;
            let copy = self.updates(name).shared_copy(order, keeper, job, errands);
            self.copies.insert(key.clone(), copy);
        }
        self.copies[&key].clone()
    }

    pub fn sum(&self, parts: Vec<Collection<'scope, T>>) -> Collection<'scope, T> {
        Collection::concat(self.scope, &self.shape.circuit, parts)
    }

    /// The updates of a collection like `name`, adjusted and addressed to their owners.
    pub fn copy(&self, updates: Collection<'scope, T>, name: Name, adjustment: Adjustment) -> Collection<'scope, T> {
        updates.scan(&self.shape.job, &Step::picking(self.width(name), identity(self.width(name))), adjustment)
    }
}

impl<Outer: Clock> Collections<'_, '_, Loop<Outer>> {
    /// Brings in a collection of the enclosing scope, or an arrangement of it.
    pub fn import(&mut self, outer: &mut Collections<'_, '_, Outer>, name: Name, need: Need) {
        let name = self.canonical(name);
        let scope = self.scope;
        match need {
            Need::Updates => drop(self.updates.entry(name).or_insert_with(|| outer.updates(name).enter(scope))),
            Need::Copy(order) => {
                self.copies
                    .entry((name, order.clone()))
                    .or_insert_with(|| outer.shared_copy(name, &order).enter(scope));
            }
            Need::Arrangement(order, route) => {
                self.arrangements
                    .entry(self.key(name, &order, route))
                    .or_insert_with(|| outer.arrangement(name, &order, route).enter(scope));
            }
        }
    }
}
