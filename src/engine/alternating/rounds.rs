//! The halves of an alternation, whose cost follows what is still undecided.
//!
//! K only grows and U only shrinks, so only K and the open atoms U − K are kept. An instance can
//! newly make its head true only if one of its negated atoms has just become false. It can keep
//! its head open only if one of its literals is open. So each round starts its joins from those
//! atoms. A component without inner negation is the special case of one round.

use std::sync::atomic::Ordering::Relaxed;

use crate::analysis::Component;
use crate::analysis::ir::{Goal, Rule, Rules, Visibility};
use crate::dataflow::{Table, Worker};
use crate::engine::journal::Phase;
use crate::engine::monotone::{Clause, Course, Fixpoint, Midway, Source, Target};
use crate::engine::relation::{Bound, Relation};
use crate::engine::{History, Journal};

pub struct Alternation<'a> {
    rules: &'a Rules,
    pub component: &'a Component,
    /// Every predicate's relation. Those of the component are filled in as the rounds go.
    pub relations: &'a mut [Relation],
    pub rounds: u64,
    history: Option<&'a mut History>,
    journal: &'a mut Journal,
    /// The rules with negation within the component, and those without.
    negating: Vec<&'a Rule>,
    definite: Vec<&'a Rule>,
    /// What the last U lost, for each predicate. `None` after the first.
    newly_false: Option<Vec<Table>>,
}

impl<'a> Alternation<'a> {
    pub fn new(
        rules: &'a Rules,
        component: &'a Component,
        relations: &'a mut [Relation],
        history: Option<&'a mut History>,
        journal: &'a mut Journal,
    ) -> Self {
        let negates = |rule: &&Rule| rule.goals().any(|goal| goal.negated && component.is_inner(goal));
        let (negating, definite) = component.rules.iter().partition(negates);
        Self { rules, component, relations, rounds: 0, history, journal, negating, definite, newly_false: None }
    }

    /// What is true if every negation within the component fails.
    pub fn first_known(&mut self, worker: &mut Worker) {
        if self.resumes_after(Phase::FirstKnown) {
            return;
        }
        let seeds = self.definite.iter().map(|rule| self.clause(rule, Bound::Known)).collect();
        let known = self.saturate(worker, Phase::FirstKnown, seeds, &self.definite.clone());
        self.update(known, |relation, known| relation.known = known);
    }

    pub fn first_possible(&mut self, worker: &mut Worker) {
        if self.resumes_after(Phase::FirstPossible) {
            return;
        }
        let mut seeds: Vec<Clause<'_>> = self.negating.iter().map(|rule| self.clause(rule, Bound::Possible)).collect();
        seeds.extend(self.definite.iter().flat_map(|rule| self.uncertain_instances(rule)));
        let open = self.saturate(worker, Phase::FirstPossible, seeds, &self.all_rules());
        self.update(open, |relation, open| relation.open = open);
        if let Some(history) = &mut self.history {
            history.record_rest(self.component);
        }
    }

    pub fn may_decide_more(&self) -> bool {
        !self.negating.is_empty() && self.open_rows() > 0
    }

    /// Returns whether K has gained anything.
    pub fn grow_known(&mut self, worker: &mut Worker) -> bool {
        if self.resumes_after(Phase::GrowKnown) {
            return true;
        }
        self.count_round(worker);
        let seeds = match self.newly_false.take() {
            None => self.negating.iter().map(|rule| self.clause(rule, Bound::Known)).collect(),
            Some(newly_false) => {
                self.negating.iter().flat_map(|rule| self.freed_instances(rule, &newly_false)).collect()
            }
        };
        let newly_true = self.saturate(worker, Phase::GrowKnown, seeds, &self.all_rules());
        let has_grown = !newly_true.iter().all(Table::is_empty);
        self.update(newly_true, |relation, new| {
            relation.open = relation.open.without(&new);
            relation.known.absorb(new);
        });
        has_grown
    }

    /// Returns whether U has lost anything.
    pub fn shrink_possible(&mut self, worker: &mut Worker) -> bool {
        if self.resumes_after(Phase::ShrinkPossible) {
            return true;
        }
        let seeds = self.component.rules.iter().flat_map(|rule| self.uncertain_instances(rule)).collect();
        let still_open = self.saturate(worker, Phase::ShrinkPossible, seeds, &self.all_rules());
        let mut newly_false = Vec::new();
        self.update(still_open, |relation, open| {
            newly_false.push(relation.open.without(&open));
            relation.open = open;
        });
        self.record(worker, &newly_false);
        !self.newly_false.insert(newly_false).iter().all(Table::is_empty)
    }

    /// Forgets the component's relations, for another form to compute them.
    pub fn abandon(&mut self, worker: &mut Worker) {
        self.record(worker, &self.open());
        self.update(self.nothing(), |relation, nothing| *relation = Relation::certain(nothing));
    }

    /// Whether a resumed run was in a later fixpoint, so that this one has been done.
    fn resumes_after(&self, phase: Phase) -> bool {
        self.journal.interrupted.as_ref().is_some_and(|(interrupted, _)| *interrupted != phase)
    }

    fn all_rules(&self) -> Vec<&'a Rule> {
        self.component.rules.iter().collect()
    }

    fn count_round(&mut self, worker: &Worker) {
        self.rounds += 1;
        if worker.local_index() == 0 {
            worker.job.control().round.fetch_add(1, Relaxed);
        }
    }

    pub fn record(&mut self, worker: &mut Worker, decided: &[Table]) {
        if let Some(history) = &mut self.history {
            history.record(worker, self.component, decided);
        }
    }

    pub fn own(&self) -> impl Iterator<Item = &Relation> {
        self.component.predicates.iter().map(|predicate| &self.relations[*predicate])
    }

    pub fn open_rows(&self) -> usize {
        self.own().map(|relation| relation.open.len()).sum()
    }

    pub fn open(&self) -> Vec<Table> {
        self.own().map(|relation| relation.open.clone()).collect()
    }

    fn nothing(&self) -> Vec<Table> {
        self.own().map(|relation| Table::empty(relation.known.width)).collect()
    }

    pub fn update<T>(&mut self, tables: impl IntoIterator<Item = T>, mut apply: impl FnMut(&mut Relation, T)) {
        for (predicate, table) in self.component.predicates.iter().zip(tables) {
            apply(&mut self.relations[*predicate], table);
        }
    }

    fn target(&self, rule: &Rule) -> usize {
        self.component.position(rule.head.predicate).expect("a component has the heads of its rules")
    }

    /// On either bound, the component's own positive goals start from K.
    fn table(&self, goal: &Goal, bound: Bound) -> Table {
        let visibility =
            if self.component.is_inner(goal) && !goal.negated { Visibility::True } else { bound.visibility(goal) };
        self.relations[goal.pattern.predicate].read(visibility)
    }

    fn clause(&self, rule: &'a Rule, bound: Bound) -> Clause<'a> {
        Clause::new(rule, self.target(rule), |goal| self.table(goal, bound).into())
    }

    /// The instances of `rule` that are possible only because a negated or earlier atom is open.
    fn uncertain_instances(&self, rule: &'a Rule) -> Vec<Clause<'a>> {
        let clause = self.clause(rule, Bound::Possible);
        self.pin_open(rule, &clause, |goal| goal.negated || !self.component.is_inner(goal))
    }

    /// A copy of `clause` for each wanted goal of `rule`, in which that goal's atom is open.
    pub fn pin_open(&self, rule: &Rule, clause: &Clause<'a>, is_wanted: impl Fn(&Goal) -> bool) -> Vec<Clause<'a>> {
        let goals =
            rule.goals().enumerate().filter(|(_, goal)| goal.visibility == Visibility::Plain && is_wanted(goal));
        let open = goals.map(|(number, goal)| (number, &self.relations[goal.pattern.predicate].open));
        open.filter(|(_, open)| !open.is_empty()).map(|(number, open)| clause.pinned(number, open.clone())).collect()
    }

    /// The true instances of `rule` that negate one of the `newly_false` atoms.
    fn freed_instances(&self, rule: &'a Rule, newly_false: &[Table]) -> Vec<Clause<'a>> {
        let clause = self.clause(rule, Bound::Known);
        let negated = rule.goals().enumerate().filter(|(_, goal)| goal.negated);
        let inner =
            negated.filter_map(|(number, goal)| Some((number, self.component.position(goal.pattern.predicate)?)));
        inner.map(|(number, position)| clause.pinned(number, newly_false[position].clone())).collect()
    }

    /// The atoms outside K that follow in `phase` from `seeds`, through `rules`.
    fn saturate(
        &mut self,
        worker: &mut Worker,
        phase: Phase,
        seeds: Vec<Clause<'a>>,
        rules: &[&'a Rule],
    ) -> Vec<Table> {
        let bound = if matches!(phase, Phase::FirstKnown | Phase::GrowKnown) { Bound::Known } else { Bound::Possible };
        let resumed = self.journal.interrupted.take().map(|(_, midway)| midway);
        if seeds.is_empty() && resumed.is_none() {
            return self.nothing();
        }
        let growing = |goal: &Goal| self.component.position(goal.pattern.predicate).filter(|_| !goal.negated);
        let step = |rule: &&'a Rule| {
            Clause::new(rule, self.target(rule), |goal| Source {
                table: self.table(goal, bound),
                growing: growing(goal),
            })
        };
        let mut steps = Vec::with_capacity(rules.len());
        steps.extend(rules.iter().filter(|rule| rule.goals().any(|goal| growing(goal).is_some())).map(step));
        let may_be_bag = !self.component.has_inner_negation;
        let target = |predicate: &usize| Target {
            known: self.relations[*predicate].known.clone(),
            may_be_bag,
            best: self.rules.predicates[*predicate].best,
            novelty: Default::default(),
            rent: Default::default(),
        };
        let targets = self.component.predicates.iter().map(target).collect();
        let fixpoint = Fixpoint { targets, seeds, steps };
        let mut stages = Vec::new();
        let history = (self.history.is_some() && bound == Bound::Known).then_some(&mut stages);
        let is_saving = self.journal.is_saving();
        let mut observer =
            |worker: &mut Worker, midway: &Midway| self.journal.end_epoch(worker, self.relations, phase, midway);
        let observer = is_saving.then_some(&mut observer as _);
        let (found, rounds) = fixpoint.solve(worker, Course { history, resumed, observer });
        for stage in &stages {
            self.record(worker, stage);
        }
        if !self.component.has_inner_negation {
            self.rounds += rounds;
        }
        found
    }
}
