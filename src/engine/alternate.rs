//! The alternating fixpoint, in rounds whose cost follows what is still undecided.
//!
//! K only grows and U only shrinks, so only K and the open atoms U − K are kept. An instance can
//! newly make its head true only if one of its negated atoms has just become false. It can keep
//! its head open only if one of its literals is open. So each round starts its joins from those
//! atoms. A component without inner negation is the special case of one round.

use std::sync::atomic::Ordering::Relaxed;

use super::monotone::{Clause, Fixpoint, Source, Target};
use super::relation::{Relation, Side};
use super::table::Table;
use super::{Chronicle, Worker, residual};
use crate::analysis::Component;
use crate::analysis::ir::{Goal, Reading, Rule};
use crate::plan::Form;

/// A round has stalled if it decides less than one in this many open atoms.
const STALL_RATIO: usize = 4;

pub struct Alternation<'a> {
    pub component: &'a Component,
    /// Every predicate's relation. Those of the component are filled in as the rounds go.
    pub relations: &'a mut [Relation],
    pub rounds: u64,
    pub chronicle: Option<&'a mut Chronicle>,
}

impl<'a> Alternation<'a> {
    /// Returns the form that finished the component, or `None` if it is too deep for these rounds
    /// and too large to ground.
    pub fn run(&mut self, worker: &mut Worker, form: Form) -> Option<Form> {
        let component = self.component;
        let (negating, definite): (Vec<&Rule>, Vec<&Rule>) =
            component.rules.iter().partition(|rule| rule.goals().any(|goal| goal.negated && component.is_inner(goal)));
        let seeds = definite.iter().map(|rule| self.clause(rule, Side::Known)).collect();
        let known = self.saturate(worker, Side::Known, seeds, &definite);
        self.update(known, |relation, known| relation.known = known);

        let all: Vec<&Rule> = component.rules.iter().collect();
        let mut seeds: Vec<Clause<'_>> = negating.iter().map(|rule| self.clause(rule, Side::Possible)).collect();
        seeds.extend(definite.iter().flat_map(|rule| self.uncertain_instances(rule)));
        let open = self.saturate(worker, Side::Possible, seeds, &all);
        self.update(open, |relation, open| relation.open = open);
        if let Some(chronicle) = &mut self.chronicle {
            chronicle.record_rest(component);
        }
        if negating.is_empty() || self.open_rows() == 0 {
            return Some(form);
        }

        let tuning = worker.job.tuning().clone();
        let (mut seeds, mut stalled, mut too_large) =
            (negating.iter().map(|rule| self.clause(rule, Side::Known)).collect(), 0, usize::MAX);
        loop {
            let before = self.open_rows();
            self.count_round(worker);
            let newly_true = self.saturate(worker, Side::Known, seeds, &all);
            if newly_true.iter().all(Table::is_empty) {
                return Some(form);
            }
            self.update(newly_true, |relation, new| {
                relation.open = relation.open.without(&new);
                relation.known.absorb(new);
            });

            let open = self.open_rows();
            if open > 0 && (stalled >= tuning.stalled_rounds || open < 16 * tuning.thin_rows) && open < too_large / 2 {
                let undecided = self.open();
                if residual::finish(worker, self) {
                    self.record(worker, &undecided);
                    return Some(Form::Residual);
                }
                too_large = open;
            }
            if stalled >= tuning.patience_rounds {
                self.record(worker, &self.open());
                self.update(self.nothing(), |relation, nothing| *relation = Relation::certain(nothing));
                return None;
            }

            let still_open = self.saturate(
                worker,
                Side::Possible,
                all.iter().flat_map(|rule| self.uncertain_instances(rule)).collect(),
                &all,
            );
            let mut newly_false = Vec::new();
            self.update(still_open, |relation, open| {
                newly_false.push(relation.open.without(&open));
                relation.open = open;
            });
            self.record(worker, &newly_false);
            if newly_false.iter().all(Table::is_empty) || self.open_rows() == 0 {
                return Some(form);
            }
            stalled += usize::from((before - self.open_rows()) * STALL_RATIO < before);
            seeds = negating.iter().flat_map(|rule| self.freed_instances(rule, &newly_false)).collect();
        }
    }

    fn count_round(&mut self, worker: &Worker) {
        self.rounds += 1;
        if worker.local_index() == 0 {
            worker.job.control().round.fetch_add(1, Relaxed);
        }
    }

    fn record(&mut self, worker: &mut Worker, decided: &[Table]) {
        if let Some(chronicle) = &mut self.chronicle {
            chronicle.record(worker, self.component, decided);
        }
    }

    pub fn own(&self) -> impl Iterator<Item = &Relation> {
        self.component.predicates.iter().map(|predicate| &self.relations[*predicate])
    }

    pub fn open_rows(&self) -> usize {
        self.own().map(|relation| relation.open.len()).sum()
    }

    fn open(&self) -> Vec<Table> {
        self.own().map(|relation| relation.open.clone()).collect()
    }

    fn nothing(&self) -> Vec<Table> {
        self.own().map(|relation| Table::empty(relation.known.width)).collect()
    }

    pub fn update<T>(&mut self, tables: impl IntoIterator<Item = T>, mut apply: impl FnMut(&mut Relation, T)) {
        self.component
            .predicates
            .iter()
            .zip(tables)
            .for_each(|(predicate, table)| apply(&mut self.relations[*predicate], table));
    }

    fn target(&self, rule: &Rule) -> usize {
        self.component.position(rule.head.predicate).expect("a component has the heads of its rules")
    }

    /// On either side, the component's own positive goals start from K.
    fn table(&self, goal: &Goal, side: Side) -> Table {
        let reading = if self.component.is_inner(goal) && !goal.negated { Reading::True } else { side.reading(goal) };
        self.relations[goal.pattern.predicate].read(reading)
    }

    fn clause(&self, rule: &'a Rule, side: Side) -> Clause<'a> {
        Clause::new(rule, self.target(rule), |goal| self.table(goal, side).into())
    }

    /// The instances of `rule` that are possible only because a negated or earlier atom is open.
    fn uncertain_instances(&self, rule: &'a Rule) -> Vec<Clause<'a>> {
        let clause = self.clause(rule, Side::Possible);
        self.pin_open(rule, &clause, |goal| goal.negated || !self.component.is_inner(goal))
    }

    /// A copy of `clause` for each wanted goal of `rule`, in which that goal's atom is open.
    pub fn pin_open(&self, rule: &Rule, clause: &Clause<'a>, is_wanted: impl Fn(&Goal) -> bool) -> Vec<Clause<'a>> {
        let goals = rule.goals().enumerate().filter(|(_, goal)| goal.reading == Reading::Plain && is_wanted(goal));
        let open = goals.map(|(number, goal)| (number, &self.relations[goal.pattern.predicate].open));
        open.filter(|(_, open)| !open.is_empty()).map(|(number, open)| clause.pinned(number, open.clone())).collect()
    }

    /// The true instances of `rule` that negate one of the `newly_false` atoms.
    fn freed_instances(&self, rule: &'a Rule, newly_false: &[Table]) -> Vec<Clause<'a>> {
        let clause = self.clause(rule, Side::Known);
        let negated = rule.goals().enumerate().filter(|(_, goal)| goal.negated);
        let inner =
            negated.filter_map(|(number, goal)| Some((number, self.component.position(goal.pattern.predicate)?)));
        inner.map(|(number, position)| clause.pinned(number, newly_false[position].clone())).collect()
    }

    /// The atoms outside K that follow on `side` from `seeds`, through `rules`.
    fn saturate(&mut self, worker: &mut Worker, side: Side, seeds: Vec<Clause<'a>>, rules: &[&'a Rule]) -> Vec<Table> {
        if seeds.is_empty() {
            return self.nothing();
        }
        let growing = |goal: &Goal| self.component.position(goal.pattern.predicate).filter(|_| !goal.negated);
        let step = |rule: &&'a Rule| {
            Clause::new(rule, self.target(rule), |goal| Source {
                table: self.table(goal, side),
                growing: growing(goal),
            })
        };
        let steps = rules.iter().filter(|rule| rule.goals().any(|goal| growing(goal).is_some())).map(step).collect();
        let may_be_bag = !self.component.has_inner_negation;
        let targets = self.own().map(|relation| Target { known: relation.known.clone(), may_be_bag }).collect();
        let (fixpoint, mut history) = (Fixpoint { targets, seeds, steps }, Vec::new());
        let (found, rounds) = if self.chronicle.is_some() && side == Side::Known {
            fixpoint.solve_stepwise(worker, &mut history)
        } else {
            fixpoint.solve(worker)
        };
        history.iter().for_each(|round| self.record(worker, round));
        if !self.component.has_inner_negation {
            self.rounds += rounds;
        }
        found
    }
}
