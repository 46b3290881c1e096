//! Computed join keys, as columns that can be indexed.
//!
//! In `h(F,T) :- time(T), h(F,T-1).` a new `h` gives `T-1`, from which no plan finds `T`. A
//! predicate with the rows `T, T-1` can be joined from either side.

use super::each_rule::rewrite_each_rule;
use crate::analysis::Component;
use crate::analysis::ir::{
    Comparison, Expression, Literal, Pattern, PredicateId, Role, Rule, Rules, Structure, Term, Variable,
};
use crate::syntax::ast::Comparator;

pub fn store_computed_keys(rules: &mut Rules, roots: &[PredicateId]) -> Vec<String> {
    let mut notes = Vec::new();
    rewrite_each_rule(rules, roots, |rule, component, rules| {
        name_shared_values(rule);
        while let Some(key) = (0..rule.body.len()).find_map(|equation| find_key(rule, equation, component)) {
            let keyed = store(rule, &key, component, rules);
            let signature = &rules.predicates[keyed].signature;
            notes.push(format!(
                "computed key: {} has the rows of {signature} with their keys",
                rules.helper_name(keyed)
            ));
        }
    });
    notes
}

/// The positions in a body of `variable = expression`, and of the goal that has its operands.
struct Key {
    variable: Variable,
    equation: usize,
    source: usize,
}

/// Whether `literal` is a goal that binds variables in the rule as written.
fn is_own(literal: &Literal) -> bool {
    literal.goal().is_some_and(|goal| !goal.negated && !goal.is_guard)
}

/// The positive goal that has all of `variables`, unless there are none. A guard is the last choice.
fn source_of(rule: &Rule, variables: &[Variable]) -> Option<usize> {
    let is_source = |literal: &Literal| {
        let own = literal.variables();
        literal.goal().is_some_and(|goal| !goal.negated) && variables.iter().all(|variable| own.contains(variable))
    };
    let own = rule.body.iter().position(|literal| is_own(literal) && is_source(literal));
    own.or_else(|| rule.body.iter().position(is_source)).filter(|_| !variables.is_empty())
}

/// Turns `X+1 = 2*Y`, between two goals, into `V = X+1, V = 2*Y`.
fn name_shared_values(rule: &mut Rule) {
    for position in 0..rule.body.len() {
        let Some(test) = rule.body[position].comparison().cloned() else { continue };
        let is_join = |side: &Expression| side.leaf().is_none() && source_of(rule, &side.variables()).is_some();
        let joins_two_goals =
            is_join(&test.left) && is_join(&test.right) && source_of(rule, &test.variables()).is_none();
        if test.op == Comparator::Equal && joins_two_goals {
            let shared = Term::Variable(rule.unused_variable());
            rule.body[position] = Literal::from(Comparison::equation(shared, test.left));
            rule.body.push(Literal::from(Comparison::equation(shared, test.right)));
        }
    }
}

/// The variable and the expression of `variable = expression`.
fn definition(literal: &Literal) -> Option<(Variable, &Expression)> {
    // A term that is built can be taken apart, so it leads both ways already.
    let test =
        literal.comparison().filter(|test| test.binds && !matches!(test.structure(), Some((Structure::Build, _))))?;
    match (test.left.leaf(), test.right.leaf()) {
        (Some(term), None) => Some((term.variable()?, &test.right)),
        (None, Some(term)) => Some((term.variable()?, &test.left)),
        _ => None,
    }
}

/// A key is worth storing where a plan may have to reach its source from the value.
fn find_key(rule: &Rule, equation: usize, component: &Component) -> Option<Key> {
    let (variable, value) = definition(&rule.body[equation])?;
    let operands = value.variables();
    if source_of(rule, &[&operands[..], &[variable]].concat()).is_some() {
        return None;
    }
    let source = source_of(rule, &operands).filter(|source| has_own_values(rule, *source, component))?;
    let arrives_from = |(position, other): (usize, &Literal)| match other.goal() {
        Some(goal) => !goal.negated && component.is_inner(goal) && other.variables().contains(&variable),
        None => position != equation && definition(other).is_some_and(|(same, _)| same == variable),
    };
    // A key may lie deeper in this part.
    let is_taken_apart = |other: &Comparison| matches!(other.structure(), Some((Structure::Part { .. }, [_, whole])) if *whole == Term::Variable(variable));
    let may_hold_key = rule.positive_goals().count() > 1 && rule.comparisons().any(is_taken_apart);
    (may_hold_key || rule.body.iter().enumerate().any(arrives_from)).then_some(Key { variable, equation, source })
}

/// Whether `literal` is stored with a key whose source has `columns`, since it may spare the arithmetic a warning.
fn goes_along(literal: &Literal, columns: &[Variable], component: &Component) -> bool {
    let is_cheap = match literal {
        Literal::Goal(goal) => !component.is_inner(goal),
        Literal::Comparison(test) => test.is_type_test() || !test.has_arithmetic(),
    };
    is_cheap && literal.variables().iter().all(|variable| columns.contains(variable))
}

/// Whether the goal at `source` is the rule's own, or a guard whose values are all in own goals that go along.
fn has_own_values(rule: &Rule, source: usize, component: &Component) -> bool {
    if is_own(&rule.body[source]) {
        return true;
    }
    let columns = rule.body[source].variables();
    let companions = rule.body.iter().filter(|literal| is_own(literal) && goes_along(literal, &columns, component));
    let found: Vec<Variable> = companions.flat_map(Literal::variables).collect();
    columns.iter().all(|variable| found.contains(variable))
}

fn store(rule: &mut Rule, key: &Key, component: &Component, rules: &mut Rules) -> PredicateId {
    let mut columns = rule.body[key.source].variables();
    columns.sort_unstable();
    columns.dedup();
    let served = rule.body[key.source].goal().expect("a source is a goal").pattern.predicate;
    let mut moved = Vec::new();
    let mut kept = Vec::new();
    for (position, literal) in rule.body.drain(..).enumerate() {
        let moves = position == key.source || position == key.equation || goes_along(&literal, &columns, component);
        if moves { moved.push(literal) } else { kept.push(literal) }
    }
    columns.push(key.variable);
    let keyed = rules.add_helper(served, columns.len(), Role::Helper);
    let head = Pattern::new(keyed, columns.into_iter().map(Term::Variable).collect());
    kept.push(head.clone().positive());
    rule.body = kept;
    rules.rules.push(Rule { head, body: moved, origin: rule.origin.clone() });
    keyed
}
