//! A written body as the flat bodies that together stand for it.
//!
//! Alternatives and aggregates multiply the bodies. Once they are many, they become the rules of one
//! predicate, so that their number never grows exponentially.

use std::sync::Arc;

use super::built_in::definition;
use super::ir::{Constraint, Literal, Pattern, PredicateId, Role, Term, Variable};
use super::safety::{add_inverses, bound_variables, safe_part};
use super::scope::{Scope, UNBOUND_HINT};
use crate::base::{Diagnostic, Set};
use crate::syntax::ast::{self, Comparator};
use crate::syntax::{Dialect, any_of};

pub type Bodies = Vec<Vec<Literal>>;

/// With more bodies than this, they are folded into one before they multiply again.
const FOLDED_BODIES: usize = 8;
const MAX_BODIES: usize = 4096;

/// The variables that every one of `bodies` binds.
pub fn bound_in_all(bodies: &[Vec<Literal>]) -> Set<Variable> {
    bodies.iter().map(|body| bound_variables(body, Set::default())).reduce(|all, own| &all & &own).unwrap_or_default()
}

impl Scope<'_, '_> {
    /// Adds `predicate(arguments) :- start, body`.
    pub fn define(
        &mut self,
        predicate: PredicateId,
        arguments: &[ast::Term],
        start: Vec<Literal>,
        body: &[ast::Literal],
    ) {
        let outside = self.decimals.clone();
        self.decimals = outside.within(body);
        let mut shared: Set<Variable> = self.variables(arguments).into_iter().collect();
        shared.extend(start.iter().flat_map(Literal::variables));
        let bodies = self.expand(vec![start], body, &shared);
        let mut equations = Vec::new();
        let head = Pattern::new(predicate, arguments.iter().map(|term| self.argument(term, &mut equations)).collect());
        for body in bodies {
            self.add_rule(head.clone(), [body, equations.clone()].concat(), UNBOUND_HINT);
        }
        self.decimals = outside;
    }

    pub fn define_constraint(&mut self, body: &[ast::Literal]) {
        let outer = self.variables(body.iter().flat_map(ast::Literal::outer_terms));
        for flat in self.expand(vec![Vec::new()], body, &Set::default()) {
            let bound = bound_variables(&flat, Set::default());
            let shown: Vec<Variable> = outer.iter().copied().filter(|variable| bound.contains(variable)).collect();
            let names = shown.iter().map(|variable| self.origin.variable_name(*variable).to_owned()).collect();
            let role = Role::Constraint(Arc::new(Constraint::Written(Arc::clone(&self.origin), names)));
            let served = self.head;
            let predicate = self.rules().add_helper(served, shown.len(), role);
            self.add_rule(Pattern::new(predicate, shown.into_iter().map(Term::Variable).collect()), flat, UNBOUND_HINT);
        }
    }

    /// Each of `bodies` with `literals`. The variables in `shared` also stand outside those.
    pub fn expand(&mut self, mut bodies: Bodies, literals: &[ast::Literal], shared: &Set<Variable>) -> Bodies {
        let outside = self.decimals.clone();
        self.decimals = outside.within(literals);
        let literals: Vec<ast::Literal> = literals.iter().flat_map(|literal| self.normalised(literal)).collect();
        let mut outer = shared.clone();
        outer.extend(self.variables(literals.iter().flat_map(ast::Literal::outer_terms)));
        let mut simple = Vec::new();
        for literal in &literals {
            self.push_simple(literal, &mut simple);
        }
        for body in &mut bodies {
            body.extend_from_slice(&simple);
            if self.lowerer.dialect == Dialect::Clingo {
                add_inverses(body);
            }
        }
        let is_nested = |literal: &&ast::Literal| {
            !matches!(literal, ast::Literal::Atom { .. } | ast::Literal::Constant(_) | ast::Literal::Comparison { .. })
        };
        let mut pending: Vec<&ast::Literal> = literals.iter().filter(is_nested).collect();
        while !pending.is_empty() && !bodies.is_empty() {
            if bodies.len() > FOLDED_BODIES {
                let mut needed = shared.clone();
                needed.extend(self.variables(pending.iter().flat_map(|literal| literal.terms())));
                bodies = self.fold(bodies, &needed);
            }
            bodies = self.take_next(bodies, &mut pending, &outer);
            if bodies.len() > MAX_BODIES {
                let problem =
                    Diagnostic::error(format!("this rule stands for more rules than the limit of {MAX_BODIES}"));
                self.report(self.origin.span, problem.hint("move a part of it to a rule of its own"));
                bodies.clear();
            }
        }
        self.decimals = outside;
        bodies
    }

    /// Writes built-in predicates as comparisons, and patterns with `_` under negation as negated conjunctions.
    /// Outside a recursion, two negations cancel. A negated aggregate gets the opposite guards.
    pub fn normalised(&self, literal: &ast::Literal) -> Vec<ast::Literal> {
        let has_wildcard = |term: &ast::Term| term.is_structure() && term.has(&|inner| self.is_wildcard(inner));
        match literal {
            ast::Literal::Atom { atom, negated, test } => {
                let defined = definition(atom).filter(|_| self.lowerer.built_in.contains(&atom.signature()));
                match defined {
                    Some(literals) if *negated => vec![ast::Literal::Not(literals, atom.span)],
                    Some(literals) => literals,
                    None if *negated && atom.arguments.iter().any(has_wildcard) => {
                        vec![ast::Literal::Not(
                            vec![ast::Literal::Atom { atom: atom.clone(), negated: false, test: *test }],
                            atom.span,
                        )]
                    }
                    None => vec![literal.clone()],
                }
            }
            ast::Literal::Comparison { op: Comparator::NotEqual, left, right, .. }
                if has_wildcard(left) || has_wildcard(right) =>
            {
                let equation = ast::Literal::compare(left.clone(), Comparator::Equal, right.clone());
                vec![ast::Literal::Not(vec![equation], left.span.to(right.span))]
            }
            ast::Literal::Not(inner, _) => match &inner[..] {
                [ast::Literal::Atom { atom, negated: true, test }] if !self.is_recursive_atom(atom) => {
                    self.normalised(&ast::Literal::Atom { atom: atom.clone(), negated: false, test: *test })
                }
                [ast::Literal::Aggregate(aggregate)] if !aggregate.guards.is_empty() => {
                    let opposite = |(op, limit): &(Comparator, ast::Term)| {
                        vec![ast::Literal::Aggregate(ast::Aggregate {
                            guards: vec![(op.negated(), limit.clone())],
                            ..aggregate.clone()
                        })]
                    };
                    any_of(aggregate.guards.iter().map(opposite).collect())
                }
                _ => vec![literal.clone()],
            },
            _ => vec![literal.clone()],
        }
    }

    /// Takes a literal whose shared variables are bound, or else one that may bind them.
    fn take_next(&mut self, bodies: Bodies, pending: &mut Vec<&ast::Literal>, outer: &Set<Variable>) -> Bodies {
        let bound = bound_in_all(&bodies);
        let mut ranked = Vec::new();
        for (position, literal) in pending.iter().enumerate() {
            let mut globals = match literal {
                ast::Literal::Aggregate(aggregate) => self.variables(aggregate.inner_terms()),
                _ => self.variables(literal.terms()),
            };
            globals.retain(|variable| outer.contains(variable));
            let rank = match literal {
                _ if globals.iter().all(|global| bound.contains(global)) => 0,
                ast::Literal::Or(_) => 1,
                ast::Literal::Not(..) | ast::Literal::Conditional(..) => 2,
                _ => 3,
            };
            ranked.push((rank, position, globals));
        }
        let (_, position, globals) = ranked.into_iter().min().expect("a literal is pending");
        let (globals, unbound): (Vec<Variable>, Vec<Variable>) =
            globals.into_iter().partition(|global| bound.contains(global));
        match pending.remove(position) {
            ast::Literal::Or(alternatives) => {
                alternatives.iter().flat_map(|literals| self.expand(bodies.clone(), literals, outer)).collect()
            }
            ast::Literal::Not(literals, span) => self.negate(bodies, literals, &globals, *span, outer),
            ast::Literal::Conditional(literal, condition, span) => {
                self.require(bodies, literal, condition, &globals, *span, outer)
            }
            ast::Literal::Aggregate(aggregate) if unbound.is_empty() => {
                let cases = self.cases(aggregate, globals, &bodies);
                cases.iter().flat_map(|case| bodies.iter().map(move |body| [&body[..], case].concat())).collect()
            }
            _ => {
                self.report_unbound(
                    unbound.into_iter(),
                    "it stands inside and outside the braces, so bind it outside them",
                );
                Vec::new()
            }
        }
    }

    /// One body in place of `bodies`, if they differ only in what is safe so far, and bind the same of what is `needed`.
    fn fold(&mut self, bodies: Bodies, needed: &Set<Variable>) -> Bodies {
        let parts: Vec<(Vec<Literal>, Set<Variable>)> = bodies.iter().cloned().map(safe_part).collect();
        let rest = |number: usize| -> Vec<Literal> {
            bodies[number].iter().filter(|literal| !parts[number].0.contains(literal)).cloned().collect()
        };
        let mut kept = rest(0);
        let mut needed = needed.clone();
        needed.extend(kept.iter().flat_map(Literal::variables));
        let columns = &parts[0].1 & &needed;
        if (1..bodies.len()).any(|number| rest(number) != kept || &parts[number].1 & &needed != columns) {
            return bodies;
        }
        // A later aggregate or negation takes its domain from what does not depend on the head.
        let is_earlier =
            |literal: &&Literal| literal.goal().is_none_or(|goal| !self.is_recursive(goal.pattern.predicate));
        let is_common = |literal: &&Literal| bodies.iter().all(|body| body.contains(literal));
        let (common, bound) = safe_part(parts[0].0.iter().filter(is_earlier).filter(is_common).cloned().collect());
        kept.extend(common);
        let columns = &columns | &bound;
        let mut columns: Vec<Variable> = columns.into_iter().collect();
        columns.sort_unstable();
        let pattern = self.add_part("the alternatives so far", &columns);
        for (body, _) in parts {
            self.add_rule(pattern.clone(), body, UNBOUND_HINT);
        }
        kept.push(pattern.positive());
        vec![kept]
    }
}
