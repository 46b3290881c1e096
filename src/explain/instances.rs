//! The instances of the rules that could derive one atom, with the value of each literal.

use std::ops::ControlFlow;

use super::atoms::{AtomId, Atoms};
use super::database::Database;
use super::moves::{Move, Moves, plan};
use crate::analysis::components::components;
use crate::analysis::ir::{Goal, Literal, PredicateId, Rule, Rules, Term, variables_of};
use crate::analysis::search_order::search_order;
use crate::base::{Map, Truth};
use crate::dataflow::{Actions, Job};
use crate::rows::Cell;

/// What is known of one literal of an instance.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// The search stopped before it.
    Unreached,
    Known(Truth),
    /// A positive goal that has unbound variables and matches no atom.
    Unmatched,
}

impl Status {
    pub fn fails(self) -> bool {
        matches!(self, Self::Known(Truth::False) | Self::Unmatched)
    }
}

/// An instance or, if it fails before all its variables are bound, the instances that agree with it.
#[derive(Clone, Default)]
pub struct Instance {
    pub rule: usize,
    pub cells: Vec<Cell>,
    pub is_bound: Vec<bool>,
    pub statuses: Vec<Status>,
}

pub struct Searcher<'a> {
    pub rules: &'a Rules,
    pub job: &'a Job,
    pub database: Database,
    pub atoms: Atoms,
    by_head: Vec<Vec<usize>>,
    component_of: Vec<usize>,
    /// For each rule, once needed.
    moves: Vec<Option<Moves>>,
    actions: Vec<Actions>,
    /// Matches in progress, as a stack, and one row of scratch.
    matches: Vec<Cell>,
    row: Vec<Cell>,
    /// For each rule, an instance to reuse.
    spares: Vec<Instance>,
}

type Visit<'v, 'a> = &'v mut dyn FnMut(&mut Searcher<'a>, &Instance) -> ControlFlow<()>;

impl<'a> Searcher<'a> {
    pub fn new(rules: &'a Rules, job: &'a Job, extensions: Map<PredicateId, crate::engine::batch::Extension>) -> Self {
        let mut by_head = vec![Vec::new(); rules.predicates.len()];
        let mut component_of = vec![usize::MAX; rules.predicates.len()];
        // Facts come first, since they are the shortest reason.
        for has_origin in [false, true] {
            let wanted = rules.rules.iter().enumerate().filter(|(_, rule)| rule.origin.is_some() == has_origin);
            wanted.for_each(|(number, rule)| by_head[rule.head.predicate].push(number));
        }
        for (number, component) in components(rules, extensions.keys().copied()).iter().enumerate() {
            for predicate in component.predicates.iter() {
                component_of[*predicate] = number;
            }
        }
        let (actions, matches, row) = Default::default();
        let spares = vec![Instance::default(); rules.rules.len()];
        let database = Database::new(rules, extensions);
        let atoms = Atoms::new(rules);
        let moves = vec![None; rules.rules.len()];
        Self { rules, job, database, atoms, by_head, component_of, moves, actions, matches, row, spares }
    }

    pub fn has_rules(&self, predicate: PredicateId) -> bool {
        !self.by_head[predicate].is_empty()
    }

    /// Whether `goal` may depend on the head of `rule`.
    pub fn is_recursive(&self, rule: &Rule, goal: &Goal) -> bool {
        self.component_of[rule.head.predicate] == self.component_of[goal.pattern.predicate]
    }

    pub fn atom(&mut self, predicate: PredicateId, row: &[Cell]) -> AtomId {
        self.atoms.id(&mut self.database, predicate, row)
    }

    /// The atom of literal `literal`, if that is a goal with a known value.
    pub fn atom_of(&mut self, instance: &Instance, literal: usize) -> Option<AtomId> {
        let goal = self.rules.rules[instance.rule].body[literal]
            .goal()
            .filter(|_| matches!(instance.statuses[literal], Status::Known(_)))?;
        self.fill_row(goal.pattern.arguments.iter().copied(), instance);
        Some(self.atoms.id(&mut self.database, goal.pattern.predicate, &self.row))
    }

    /// Whether literal `literal` fails for a reason that cannot rest on the head.
    pub fn fails_outright(&self, instance: &Instance, literal: usize) -> bool {
        let rule = &self.rules.rules[instance.rule];
        let status = instance.statuses[literal];
        status == Status::Unmatched
            || status.fails() && rule.body[literal].goal().is_none_or(|goal| !self.is_recursive(rule, goal))
    }

    fn cell(&self, term: Term, instance: &Instance) -> Cell {
        match term {
            Term::Variable(variable) => instance.cells[variable],
            Term::Constant(constant) => self.job.constants[constant],
        }
    }

    fn fill_row(&mut self, terms: impl Iterator<Item = Term>, instance: &Instance) {
        let mut row = std::mem::take(&mut self.row);
        row.clear();
        row.extend(terms.map(|term| self.cell(term, instance)));
        self.row = row;
    }

    /// Visits the instances that account for the value of `atom`: all of them if it is false, and
    /// else those that have its value.
    pub fn visit(&mut self, atom: AtomId, visit: Visit<'_, 'a>) {
        self.job.control().check();
        let predicate = self.atoms.predicate(atom);
        let truth = self.atoms.truth(atom);
        for position in 0..self.by_head[predicate].len() {
            let number = self.by_head[predicate][position];
            let rule = &self.rules.rules[number];
            let moves = self.moves_of(number);
            let mut instance = std::mem::take(&mut self.spares[number]);
            if instance.cells.is_empty() {
                let variables = rule
                    .body
                    .iter()
                    .flat_map(Literal::variables)
                    .chain(variables_of(&rule.head.arguments))
                    .max()
                    .map_or(1, |last| last + 1);
                instance = Instance {
                    rule: number,
                    cells: vec![0; variables],
                    is_bound: vec![false; variables],
                    statuses: Vec::new(),
                };
            }
            instance.is_bound.fill(false);
            instance.statuses.clear();
            instance.statuses.resize(rule.body.len(), Status::Unreached);
            let head = rule.head.arguments.iter().copied().zip(self.atoms.row(atom).iter().copied());
            let is_done =
                self.unify(head, &mut instance) && self.search(&moves, &mut instance, truth, visit).is_break();
            self.spares[number] = instance;
            if is_done {
                break;
            }
        }
        self.matches.clear();
    }

    fn moves_of(&mut self, number: usize) -> Moves {
        self.moves[number].clone().unwrap_or_else(|| {
            let rule = &self.rules.rules[number];
            let order = search_order(rule, |goal| self.is_recursive(rule, goal));
            self.moves[number].insert(plan(rule, order, self.job, &mut self.database, &mut self.actions)).clone()
        })
    }

    fn unify(&self, mut pairs: impl Iterator<Item = (Term, Cell)>, instance: &mut Instance) -> bool {
        pairs.all(|(term, cell)| match term {
            Term::Variable(variable) if !instance.is_bound[variable] => {
                instance.cells[variable] = cell;
                instance.is_bound[variable] = true;
                true
            }
            _ => self.cell(term, instance) == cell,
        })
    }

    fn search(
        &mut self,
        moves: &[(usize, Move)],
        instance: &mut Instance,
        wanted: Truth,
        visit: Visit<'_, 'a>,
    ) -> ControlFlow<()> {
        let Some(((literal, next), rest)) = moves.split_first() else { return visit(self, instance) };
        let goal = self.rules.rules[instance.rule].body[*literal].goal();
        let flow = match (next, goal) {
            (Move::Look, Some(goal)) => {
                self.fill_row(goal.pattern.arguments.iter().copied(), instance);
                let truth = self.database.truth(goal.pattern.predicate, &self.row, goal.visibility);
                self.proceed(
                    *literal,
                    Status::Known(if goal.negated { !truth } else { truth }),
                    rest,
                    instance,
                    wanted,
                    visit,
                )
            }
            (Move::Expand(index, key, free), Some(goal)) => {
                let terms = &goal.pattern.arguments;
                self.fill_row(key.iter().map(|column| terms[*column]), instance);
                let start = self.matches.len();
                let mut has_match = false;
                let true_end = self.database.matches(*index, &self.row, goal.visibility, &mut self.matches);
                let unbind = |instance: &mut Instance| {
                    free.iter()
                        .filter_map(|column| terms[*column].variable())
                        .for_each(|variable| instance.is_bound[variable] = false)
                };
                for at in (start..self.matches.len()).step_by(terms.len()) {
                    if self.unify(free.iter().map(|column| (terms[*column], self.matches[at + column])), instance) {
                        has_match = true;
                        self.proceed(
                            *literal,
                            Status::Known(if at < true_end { Truth::True } else { Truth::Undefined }),
                            rest,
                            instance,
                            wanted,
                            visit,
                        )?;
                    }
                    unbind(instance);
                }
                self.matches.truncate(start);
                if has_match {
                    ControlFlow::Continue(())
                } else {
                    self.proceed(*literal, Status::Unmatched, rest, instance, wanted, visit)
                }
            }
            (Move::Evaluate(action, assigned), _) => {
                self.row.clone_from(&instance.cells);
                self.actions[*action].apply(&mut self.row, instance.cells.len());
                self.evaluated(*literal, *assigned, rest, instance, wanted, visit)
            }
            (_, None) => unreachable!("only goals are looked up"),
        };
        instance.statuses[*literal] = Status::Unreached;
        flow
    }

    /// Goes on from each row that a comparison has left. An interval can leave many.
    fn evaluated(
        &mut self,
        literal: usize,
        assigned: Option<usize>,
        rest: &[(usize, Move)],
        instance: &mut Instance,
        wanted: Truth,
        visit: Visit<'_, 'a>,
    ) -> ControlFlow<()> {
        let truth = if self.row.is_empty() { Truth::False } else { Truth::True };
        let Some(variable) = assigned.filter(|_| truth == Truth::True) else {
            return self.proceed(literal, Status::Known(truth), rest, instance, wanted, visit);
        };
        let values: Vec<Cell> = self.row.chunks_exact(instance.cells.len()).map(|row| row[variable]).collect();
        instance.is_bound[variable] = true;
        let flow = values.into_iter().try_for_each(|value| {
            instance.cells[variable] = value;
            self.proceed(literal, Status::Known(truth), rest, instance, wanted, visit)
        });
        instance.is_bound[variable] = false;
        flow
    }

    fn proceed(
        &mut self,
        literal: usize,
        status: Status,
        rest: &[(usize, Move)],
        instance: &mut Instance,
        wanted: Truth,
        visit: Visit<'_, 'a>,
    ) -> ControlFlow<()> {
        instance.statuses[literal] = status;
        match status {
            // A recursive literal that fails may do so because of the head, so the search goes on for a better one.
            _ if wanted == Truth::False && self.fails_outright(instance, literal) => visit(self, instance),
            Status::Known(truth) if truth >= wanted => self.search(rest, instance, wanted, visit),
            _ => ControlFlow::Continue(()),
        }
    }
}
