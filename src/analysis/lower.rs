//! Written rules to flat rules, if they are safe.

use std::sync::Arc;

use super::constant::Constants;
use super::dependencies::Dependencies;
use super::ir::{Best, Constraint, Pattern, PredicateId, Role, Rule, Rules, Visibility};
use super::monotony::check_table_modes;
use super::scope::{Lowerer, Scope};
use crate::base::{Diagnostic, Map, Set, Signature, Truth};
use crate::syntax::Dialect;
use crate::syntax::ast::{self, Statement, StatementKind, stated_truth};

/// Checking stops after this many errors.
pub const MAX_ERRORS: usize = 50;

/// The rules among `statements`, and what is wrong with them.
pub fn lower(
    statements: &[Statement],
    dialect: Dialect,
    constants: &Constants,
    built_in: &Set<Signature>,
) -> (Rules, Vec<Diagnostic>) {
    let mut rules = Rules::new();
    let dependencies = Dependencies::new(statements, &mut rules);
    let mut lowerer =
        Lowerer { rules, dialect, constants, dependencies: &dependencies, built_in, exists: Map::default() };
    let mut errors = Vec::new();
    for (number, statement) in statements.iter().enumerate() {
        match &statement.kind {
            StatementKind::Rule { head, body } if stated_truth(head, body).is_none() => {
                errors.extend(lower_rule(&mut lowerer, number, statement, head, body));
            }
            StatementKind::Input(input) => drop(lowerer.rules.predicate(&input.signature())),
            StatementKind::Best(signature, column, function) => {
                let predicate = lowerer.rules.predicate(signature);
                let best = Best { column: *column, function: *function };
                if lowerer.rules.predicates[predicate].best.replace(best).is_some_and(|earlier| earlier != best) {
                    let problem = Diagnostic::error(format!("`{signature}` has another table mode already"));
                    errors.push(statement.source.place(statement.span, problem));
                }
            }
            _ => {}
        }
        if errors.len() >= MAX_ERRORS {
            break;
        }
    }
    let mut rules = lowerer.rules;
    if errors.is_empty() {
        errors = check_table_modes(&rules);
    }
    forbid_contradictions(&mut rules);
    (rules, errors)
}

/// Adds the rule, or says what is wrong with it.
fn lower_rule(
    lowerer: &mut Lowerer<'_>,
    number: usize,
    statement: &Statement,
    head: &ast::Atom,
    body: &[ast::Literal],
) -> Vec<Diagnostic> {
    let predicate = lowerer.rules.predicate(&head.signature());
    if body.iter().any(|literal| matches!(literal, ast::Literal::Constant(Truth::False))) {
        return Vec::new();
    }
    let errors = lowerer.dependencies.check_strata(statement, predicate, body, &lowerer.rules);
    let mut scope = Scope::new(lowerer, number, statement, head, body);
    scope.errors = errors;
    if head.name == ast::CONSTRAINT {
        scope.define_constraint(body);
    } else {
        scope.define(predicate, &head.arguments, Vec::new(), body);
    }
    scope.errors
}

fn forbid_contradictions(rules: &mut Rules) {
    let opposite = |predicate: PredicateId| {
        let Signature { name, arity } = &rules.predicates[predicate].signature;
        rules.named.get(&Signature::new(name.strip_prefix('-')?, *arity)).map(|positive| [*positive, predicate])
    };
    let mut pairs: Vec<[PredicateId; 2]> = rules.named.values().copied().filter_map(opposite).collect();
    pairs.sort_unstable();
    for pair in pairs {
        let width = rules.predicates[pair[0]].width;
        let both = rules.add_helper(pair[0], width, Role::Constraint(Arc::new(Constraint::Contradiction(pair[0]))));
        let goal = |predicate: PredicateId| Pattern::most_general(predicate, width).seeing(Visibility::True);
        rules.rules.push(Rule { head: Pattern::most_general(both, width), body: pair.map(goal).into(), origin: None });
    }
}
