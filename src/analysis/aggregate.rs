//! Aggregates as predicates.
//!
//! Each aggregate gets three: the groups that the rest of the body asks about, the elements of
//! those groups, and the value of each group that has elements. The rule itself becomes two, one
//! for a group with a value and one for an empty group.

use std::cmp::Ordering;
use std::sync::Arc;

use super::ir::{
    Aggregate, Comparison, Expression, Goal, Literal, Pattern, PredicateId, Role, Rules, Sweep, Term, Variable,
    Visibility, variables_of,
};
use super::safety::safe_part;
use super::scope::{Scope, UNBOUND_HINT};
use crate::base::{Datum, Set};
use crate::syntax::ast::{self, Comparator, Function, TermKind};

const UNBOUND_INSIDE_HINT: &str =
    "bind it by a positive atom inside the braces, or by one outside them that does not depend on the rule's head";

impl Scope<'_, '_> {
    /// The literals that replace `aggregate`: for a group with elements, and for one without.
    pub fn cases(
        &mut self,
        aggregate: &ast::Aggregate,
        globals: Vec<Variable>,
        bodies: &[Vec<Literal>],
    ) -> Vec<Vec<Literal>> {
        let (definition, group) = match self.swept(aggregate, &globals) {
            Some((limit, sweep, unlimited)) => self.define_sweep(&unlimited, &globals, limit, sweep, bodies),
            None => self.define_aggregate(aggregate, &globals, bodies),
        };
        let served = self.head;
        let function = aggregate.function;
        let values = self.rules().add_helper(served, group.len() + 2, Role::Aggregate(Arc::new(definition)));

        let mut equations = Vec::new();
        let guards: Vec<(Comparator, Expression)> =
            aggregate.guards.iter().map(|(op, term)| (*op, self.expression(term, &mut equations))).collect();
        let guarded = |first: Literal, value: Term| {
            let guard = |(op, right): &(Comparator, Expression)| {
                let (left, right) = (Expression::Leaf(value), right.clone());
                Literal::from(Comparison { op: *op, left, right, binds: *op == Comparator::Equal })
            };
            std::iter::once(first).chain(guards.iter().map(guard)).collect()
        };
        let value = Term::Variable(self.fresh_variable());
        let mut cases =
            vec![guarded(Pattern::new(values, [&group[..], &[Rules::UNIT, value]].concat()).positive(), value)];

        let any_value: Vec<Option<Term>> = group.iter().copied().map(Some).chain([None, None]).collect();
        let is_empty = self.none_matches(values, &any_value, Visibility::Plain);
        // The least of nothing is above every value, and the greatest below.
        let infinite = if function == Function::Min { Ordering::Greater } else { Ordering::Less };
        if matches!(function, Function::Count | Function::Sum) {
            cases.push(guarded(is_empty, Rules::UNIT));
        } else if guards.iter().all(|(op, _)| op.holds(infinite)) {
            // A bound still has to have a value.
            let exists = |(_, bound): &(Comparator, Expression)| {
                Literal::from(Comparison {
                    op: Comparator::Equal,
                    left: bound.clone(),
                    right: bound.clone(),
                    binds: false,
                })
            };
            let computed = guards.iter().filter(|(_, bound)| bound.leaf().is_none());
            cases.push(std::iter::once(is_empty).chain(computed.map(exists)).collect());
        }
        cases.into_iter().map(|case: Vec<Literal>| [case, equations.clone()].concat()).collect()
    }

    /// Adds the rules of the elements. Returns the aggregate, and the arguments that pick its group.
    fn define_aggregate(
        &mut self,
        aggregate: &ast::Aggregate,
        globals: &[Variable],
        bodies: &[Vec<Literal>],
    ) -> (Aggregate, Vec<Term>) {
        let domain = self.domain(globals, bodies);
        let group = Pattern::new(Rules::TRUE, globals.iter().copied().map(Term::Variable).collect()).arguments;
        let (elements, tuple_width, witnesses) = self.elements(aggregate, &group, &domain);
        let definition = Aggregate {
            function: aggregate.function,
            elements,
            group_width: group.len(),
            tuple_width,
            witnesses,
            sweep: None,
            origin: Arc::clone(&self.origin),
            span: aggregate.span,
        };
        (definition, group)
    }

    /// If a global only limits a value of the tuple, as in `#count{ Y : v(Y), Y < X }`: that global, and the
    /// aggregate without the comparison.
    fn swept(&mut self, aggregate: &ast::Aggregate, globals: &[Variable]) -> Option<(Variable, Sweep, ast::Aggregate)> {
        let [element] = &aggregate.elements[..] else { return None };
        let name = |term: &ast::Term| if let TermKind::Variable(name) = &term.kind { Some(name.clone()) } else { None };
        for (number, literal) in element.body.iter().enumerate() {
            let ast::Literal::Comparison { op, left, right, .. } = literal else { continue };
            let mut unlimited = aggregate.clone();
            unlimited.elements[0].body.remove(number);
            for (value, op, limit) in [(left, *op, right), (right, op.mirrored(), left)] {
                let position = element.tuple.iter().position(|term| name(term).is_some() && name(term) == name(value));
                let (Some(position), Some(limit), true) = (position, name(limit), op.is_ordering()) else { continue };
                let limit = self.variable(&limit, aggregate.span);
                if globals.contains(&limit) && !self.variables(unlimited.inner_terms()).contains(&limit) {
                    return Some((limit, Sweep { position, op }, unlimited));
                }
            }
        }
        None
    }

    fn define_sweep(
        &mut self,
        unlimited: &ast::Aggregate,
        globals: &[Variable],
        limit: Variable,
        sweep: Sweep,
        bodies: &[Vec<Literal>],
    ) -> (Aggregate, Vec<Term>) {
        let others: Vec<Variable> = globals.iter().copied().filter(|global| *global != limit).collect();
        let (definition, mut group) = self.define_aggregate(unlimited, &others, bodies);
        let mut row = group.clone();
        row.resize(self.rules().predicates[definition.elements].width, Rules::UNIT);
        row[group.len() + sweep.position] = Term::Variable(limit);
        let limits = self.domain(globals, bodies);
        self.add_rule(Pattern::new(definition.elements, row), vec![limits], UNBOUND_INSIDE_HINT);
        group.push(Term::Variable(limit));
        (Aggregate { sweep: Some(sweep), ..definition }, group)
    }

    /// A goal for the groups that `bodies` may ask about, as far as earlier components tell.
    pub fn domain(&mut self, globals: &[Variable], bodies: &[Vec<Literal>]) -> Literal {
        let is_earlier =
            |literal: &&Literal| literal.goal().is_none_or(|goal| !self.is_recursive(goal.pattern.predicate));
        let parts: Vec<(Vec<Literal>, Set<Variable>)> =
            bodies.iter().map(|body| safe_part(body.iter().filter(is_earlier).cloned().collect())).collect();
        // The bodies differ: an earlier aggregate binds its group only where that has elements.
        let is_known = |global: &&Variable| parts.iter().all(|(_, bound)| bound.contains(global));
        let known: Vec<Term> = globals.iter().filter(is_known).copied().map(Term::Variable).collect();
        let served = self.head;
        let pattern = Pattern::new(self.rules().add_helper(served, known.len(), Role::Helper), known);
        for (body, _) in parts {
            self.add_rule(pattern.clone(), body, UNBOUND_HINT);
        }
        pattern.seeing(Visibility::Possible)
    }

    /// The predicate of an aggregate's elements, the width of its tuples, and its witnesses.
    fn elements(
        &mut self,
        aggregate: &ast::Aggregate,
        group: &[Term],
        domain: &Literal,
    ) -> (PredicateId, usize, Vec<PredicateId>) {
        let mut lowered = Vec::new();
        let outer = self.decimals.clone();
        for element in &aggregate.elements {
            self.decimals = outer.within(&element.body);
            let mut shared: Set<Variable> = variables_of(group).collect();
            shared.extend(self.variables(&element.tuple));
            let bodies = self.expand(vec![vec![domain.clone()]], &element.body, &shared);
            let mut equations = Vec::new();
            let tuple: Vec<Term> = element.tuple.iter().map(|term| self.argument(term, &mut equations)).collect();
            lowered.extend(bodies.into_iter().map(|body| (tuple.clone(), [body, equations.clone()].concat())));
        }
        self.decimals = outer;
        let tuple_width = lowered.iter().map(|(tuple, _)| tuple.len()).max().unwrap_or(1);
        let goals = lowered.iter().flat_map(|(_, body)| body).filter_map(Literal::goal);
        let witness_width = goals.map(|goal| goal.pattern.arguments.len()).max().unwrap_or(0);
        let served = self.head;
        let width = group.len() + tuple_width + 2 + witness_width;
        let elements = self.rules().add_helper(served, width, Role::Helper);

        let mut witnesses = Vec::new();
        for (tuple, body) in lowered {
            let mut add = |witness: usize, arguments: &[Term], body: Vec<Literal>| {
                let mut row = [group, &tuple].concat();
                row.resize(group.len() + tuple_width, Rules::UNIT);
                row.extend([tuple.len(), witness].map(|number| self.rules().constant(Datum::Integer(number as i64))));
                row.extend(arguments);
                row.resize(width, Rules::UNIT);
                self.add_rule(Pattern::new(elements, row), body, UNBOUND_INSIDE_HINT);
            };
            add(0, &[], two_valued(&body, Visibility::True, Visibility::Possible));
            for goal in body.iter().filter_map(Literal::goal).filter(|goal| goal.visibility == Visibility::Plain) {
                witnesses.push(goal.pattern.predicate);
                let mut possible = two_valued(&body, Visibility::Possible, Visibility::True);
                possible.push(goal.pattern.clone().seeing(Visibility::Undefined));
                add(witnesses.len(), &goal.pattern.arguments, possible);
            }
        }
        (elements, tuple_width, witnesses)
    }
}

/// `body` with the given readings for its plain goals.
fn two_valued(body: &[Literal], positive: Visibility, negative: Visibility) -> Vec<Literal> {
    let mut body = body.to_vec();
    for literal in &mut body {
        if let Literal::Goal(goal @ Goal { visibility: Visibility::Plain, .. }) = literal {
            goal.visibility = if goal.negated { negative } else { positive };
        }
    }
    body
}
