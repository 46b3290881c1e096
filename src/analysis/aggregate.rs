//! Aggregates as predicates.
//!
//! Each aggregate gets three: the groups that the rest of the body asks about, the elements of
//! those groups, and the value of each group that has elements. The rule itself becomes two, one
//! for a group with a value and one for an empty group.

use std::cmp::Ordering;
use std::sync::Arc;

use super::ir::{
    Aggregate, Comparison, Expression, Goal, Literal, Pattern, PredicateId, Role, Rules, Term, Variable, Visibility,
};
use super::lower::{Scope, UNBOUND_HINT};
use super::safety::{bound_variables, safe_part};
use crate::base::{Diagnostic, Set, Value};
use crate::syntax::ast::{self, Comparator, Function};

/// Each one doubles the rule.
const MAX_AGGREGATES: usize = 8;

const UNBOUND_INSIDE_HINT: &str =
    "bind it by a positive atom inside the braces, or by one outside them that does not depend on the rule's head";

impl Scope<'_, '_> {
    /// The bodies that together stand for `body` with `aggregates`.
    pub fn expand_aggregates(
        &mut self,
        body: Vec<Literal>,
        mut aggregates: Vec<&ast::Aggregate>,
        outer: &Set<Variable>,
    ) -> Vec<Vec<Literal>> {
        if let Some(excess) = aggregates.get(MAX_AGGREGATES) {
            let problem =
                Diagnostic::error(format!("this rule has more aggregates than the limit of {MAX_AGGREGATES}"));
            self.errors.push(self.origin.source.place(excess.span, problem));
            return Vec::new();
        }
        let mut bodies = vec![body];
        while let Some(first) = aggregates.first() {
            let bound = bound_variables(&bodies[0], Set::default());
            let is_ready = |aggregate: &&ast::Aggregate| {
                self.globals(aggregate, outer).iter().all(|global| bound.contains(global))
            };
            let Some(ready) = aggregates.iter().position(is_ready) else {
                let unbound = self.globals(first, outer).into_iter().filter(|global| !bound.contains(global));
                self.report_unbound(unbound, "it stands inside and outside the braces, so bind it outside them");
                return Vec::new();
            };
            let aggregate = aggregates.remove(ready);
            let cases = self.cases(aggregate, self.globals(aggregate, outer), &bodies);
            bodies = cases.iter().flat_map(|case| bodies.iter().map(move |body| [&body[..], case].concat())).collect();
        }
        bodies
    }

    /// The variables that `aggregate` shares with the rest of its rule.
    fn globals(&self, aggregate: &ast::Aggregate, outer: &Set<Variable>) -> Vec<Variable> {
        let mut globals = Vec::new();
        for term in aggregate.inner_terms() {
            term.visit_variables(&mut |name, _| {
                globals.extend(self.variable_named(name).filter(|variable| outer.contains(variable)))
            });
        }
        globals.sort_unstable();
        globals.dedup();
        globals
    }

    /// The literals that replace `aggregate`: for a group with elements, and for one without.
    fn cases(
        &mut self,
        aggregate: &ast::Aggregate,
        globals: Vec<Variable>,
        bodies: &[Vec<Literal>],
    ) -> Vec<Vec<Literal>> {
        let domain = self.domain(&globals, bodies);
        let group = Pattern::new(Rules::TRUE, globals.iter().copied().map(Term::Variable).collect()).arguments;
        let (elements, tuple_width, witnesses) = self.elements(aggregate, &group, &domain);
        let (function, span, origin, head) = (aggregate.function, aggregate.span, Arc::clone(&self.origin), self.head);
        let definition =
            Aggregate { function, elements, group_width: group.len(), tuple_width, witnesses, origin, span };
        let values = self.rules().add_helper(head, group.len() + 2, Role::Aggregate(Arc::new(definition)));

        let guards: Vec<(Comparator, Expression)> =
            aggregate.guards.iter().map(|(op, term)| (*op, self.expression(term))).collect();
        let guarded = |first: Literal, value: Term| {
            let guard = |(op, right): &(Comparator, Expression)| {
                let (left, right) = (Expression::Leaf(value), right.clone());
                Literal::Comparison(Comparison { op: *op, left, right, binds: *op == Comparator::Equal })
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
                Literal::Comparison(Comparison {
                    op: Comparator::Equal,
                    left: bound.clone(),
                    right: bound.clone(),
                    binds: false,
                })
            };
            let computed = guards.iter().filter(|(_, bound)| bound.leaf().is_none());
            cases.push(std::iter::once(is_empty).chain(computed.map(exists)).collect());
        }
        cases
    }

    /// A goal for the groups that `bodies` may ask about, as far as earlier components tell.
    fn domain(&mut self, globals: &[Variable], bodies: &[Vec<Literal>]) -> Literal {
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
        Literal::Goal(Goal { pattern, negated: false, visibility: Visibility::Possible })
    }

    fn is_recursive(&self, predicate: PredicateId) -> bool {
        let rules = &self.lowerer.rules;
        let written = match rules.predicates[predicate].role {
            Role::Exists { of, .. } => of,
            _ => predicate,
        };
        self.lowerer.dependencies.are_recursive(self.head, written)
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
            let mut body = self.body(&element.body);
            let tuple: Vec<Term> = element.tuple.iter().map(|term| self.argument(term, &mut body)).collect();
            body.push(domain.clone());
            lowered.push((tuple, body));
        }
        self.decimals = outer;
        let tuple_width = lowered.iter().map(|(tuple, _)| tuple.len()).max().unwrap_or(0);
        let goals = lowered.iter().flat_map(|(_, body)| body).filter_map(Literal::goal);
        let witness_width = goals.map(|goal| goal.pattern.arguments.len()).max().unwrap_or(0);
        let (served, width) = (self.head, group.len() + tuple_width + 2 + witness_width);
        let elements = self.rules().add_helper(served, width, Role::Helper);

        let mut witnesses = Vec::new();
        for (tuple, body) in lowered {
            let mut add = |witness: usize, arguments: &[Term], body: Vec<Literal>| {
                let mut row = [group, &tuple].concat();
                row.resize(group.len() + tuple_width, Rules::UNIT);
                row.extend([tuple.len(), witness].map(|number| self.rules().constant(Value::Integer(number as i64))));
                row.extend(arguments);
                row.resize(width, Rules::UNIT);
                self.add_rule(Pattern::new(elements, row), body, UNBOUND_INSIDE_HINT);
            };
            add(0, &[], two_valued(&body, Visibility::True, Visibility::Possible));
            for goal in body.iter().filter_map(Literal::goal).filter(|goal| goal.visibility == Visibility::Plain) {
                witnesses.push(goal.pattern.predicate);
                let mut possible = two_valued(&body, Visibility::Possible, Visibility::True);
                possible.push(Literal::Goal(Goal {
                    pattern: goal.pattern.clone(),
                    negated: false,
                    visibility: Visibility::Undefined,
                }));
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
