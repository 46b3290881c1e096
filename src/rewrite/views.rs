//! Views: what a rule needs of a predicate, as a predicate of its own.

use super::each_rule::rewrite_each_rule;
use crate::analysis::ir::{Goal, Literal, Pattern, PredicateId, Role, Rule, Rules, Term, Variable, variables_of};
use crate::base::Map;

/// Moves the filtering and projection of each goal on an earlier component to a predicate of its
/// own. That is done once however many rounds read it, is shared, and has exact statistics.
///
/// Goals with constants get views within a recursion too, where they are joined with other recursive goals. Those joins
/// would else scan and index a whole table, such as one of triples, for a few of its rows.
pub fn extract_views(rules: &mut Rules, roots: &[PredicateId]) {
    let mut views = Map::default();
    rewrite_each_rule(rules, roots, |rule, component, rules| {
        let is_alone = rule.goals().count() == 1;
        let recursive = rule.goals().filter(|goal| component.is_inner(goal) && !goal.negated && !goal.is_guard);
        // A view would keep the rows that better ones have replaced.
        let may_select = recursive.count() > 1 && !component.keeps_best(rules);
        let needs_view = |goal: &Goal| !goal.negated && (!component.is_inner(goal) || may_select && selects(goal));
        let mut position = 0;
        while position < rule.body.len() && !is_alone {
            if rule.body[position].goal().is_some_and(needs_view) {
                position = extract_view(rule, position, rules, &mut views);
            }
            position += 1;
        }
    });
}

/// Whether it has both constants and variables.
fn selects(goal: &Goal) -> bool {
    let arguments = &goal.pattern.arguments;
    !goal.is_guard && (1..arguments.len()).contains(&variables_of(arguments).count())
}

/// A view's body and head, and the rule that it warns for.
type Views = Map<(Vec<Literal>, Vec<Term>, Option<usize>), PredicateId>;

/// Returns where the goal at `position` is afterwards.
fn extract_view(rule: &mut Rule, position: usize, rules: &mut Rules, views: &mut Views) -> usize {
    let goal: Goal = rule.body[position].goal().expect("the caller found a goal").clone();
    let is_guard = goal.is_guard;
    let mut variables: Vec<Variable> = Vec::new();
    for variable in variables_of(&goal.pattern.arguments) {
        variables.extend((!variables.contains(&variable)).then_some(variable));
    }
    let in_other_goal = |variable: &Variable| {
        let others =
            rule.body.iter().enumerate().filter(|(other, literal)| *other != position && literal.goal().is_some());
        others.map(|(_, literal)| literal.variables()).any(|others| others.contains(variable))
    };
    // An ordering stays behind if another goal might rule out a value that it would warn about.
    // Beside a guard all tests do, since the plan follows them to tell the rule's own values.
    let is_local = |literal: &Literal| {
        literal.comparison().filter(|_| !is_guard).is_some_and(|test| {
            let tested = test.variables();
            (test.is_type_test() || !test.has_arithmetic())
                && tested.iter().all(|variable| variables.contains(variable))
                && !(test.op.is_ordering() && tested.iter().any(in_other_goal))
        })
    };
    let others = rule.body.iter().enumerate().filter(|(other, _)| *other != position).map(|(_, literal)| literal);
    let (local, mut rest): (Vec<Literal>, Vec<Literal>) = others.cloned().partition(is_local);
    let needed: Vec<Variable> =
        rest.iter().flat_map(Literal::variables).chain(variables_of(&rule.head.arguments)).collect();
    let kept: Vec<Term> =
        variables.iter().filter(|variable| needed.contains(variable)).copied().map(Term::Variable).collect();
    let has_no_arguments =
        goal.pattern.arguments == [Rules::UNIT] && rules.predicates[goal.pattern.predicate].signature.arity == 0;
    if has_no_arguments || local.is_empty() && kept == goal.pattern.arguments {
        return position;
    }
    let position = position - rule.body[..position].iter().filter(|literal| is_local(literal)).count();

    let mut renumber = |term: Term| match term {
        Term::Variable(variable) => {
            Term::Variable(variables.iter().position(|other| *other == variable).unwrap_or_default())
        }
        constant => constant,
    };
    let warns_for = rule.origin.as_ref().filter(|_| !local.is_empty()).map(|origin| origin.number);
    let served = goal.pattern.predicate;
    let body = [vec![Literal::Goal(Goal { is_guard: false, ..goal })], local].concat();
    let mut shape = body.clone();
    for literal in shape.iter_mut() {
        literal.substitute(&mut renumber);
    }
    let view = *views.entry((shape, kept.iter().copied().map(renumber).collect(), warns_for)).or_insert_with(|| {
        let view = rules.add_helper(served, kept.len(), Role::Helper);
        rules.rules.push(Rule { head: Pattern::new(view, kept.clone()), body, origin: rule.origin.clone() });
        view
    });
    let viewed = Pattern::new(view, kept);
    rest.insert(position, if is_guard { viewed.guard() } else { viewed.positive() });
    rule.body = rest;
    position
}
