//! `p(X,Z) :- p(X,Y), p(Y,Z).` need only join `p` with what its other rules derive.
//!
//! The written rule finds a pair once for each point between its ends, and the linear one only once
//! for each last step. Both have the same least fixpoint whatever the negations say, so K and U are
//! unchanged.

use crate::analysis::components::relevant;
use crate::analysis::ir::{Literal, Pattern, PredicateId, Role, Rule, Rules, Term, Visibility};
use crate::base::{Map, Set};
use crate::syntax::ast::Comparator;

/// A transitive rule. The head's other columns are its context, and are the same in both goals.
#[derive(Clone, Copy)]
struct Chain {
    rule: usize,
    /// The columns of `X` and `Z`.
    ends: [usize; 2],
    /// Where `p(Y,Z)` is in the body.
    last_step: usize,
    /// Whether it holds in every context.
    is_general: bool,
}

pub fn linearise(rules: &mut Rules, roots: &[PredicateId]) -> Vec<String> {
    let needed = relevant(rules, roots.iter().copied());
    let mut chains: Map<PredicateId, Vec<Chain>> = Map::default();
    let mut heads = Vec::new();
    for (number, rule) in rules.rules.iter().enumerate() {
        if let Some(chain) = chain(number, rule)
            .filter(|_| needed.contains(&rule.head.predicate) && rules.predicates[rule.head.predicate].best.is_none())
        {
            let same_head = chains.entry(rule.head.predicate).or_default();
            heads.extend(same_head.is_empty().then_some(rule.head.predicate));
            // A chain along other columns is one of the other rules.
            if same_head.first().is_none_or(|first| first.ends == chain.ends) {
                same_head.push(chain);
            }
        }
    }
    heads.into_iter().map(|closure| split_off_steps(rules, closure, &chains[&closure])).collect()
}

fn split_off_steps(rules: &mut Rules, closure: PredicateId, chains: &[Chain]) -> String {
    let width = rules.predicates[closure].width;
    let steps = rules.add_helper(closure, width, Role::Helper);
    let is_general = chains.iter().any(|chain| chain.is_general);
    let contexts = Vec::from_iter(chains.iter().map(|chain| rules.rules[chain.rule].head.clone()));
    for (number, rule) in rules.rules.iter_mut().enumerate().filter(|(_, rule)| rule.head.predicate == closure) {
        if let Some(chain) = chains.iter().find(|chain| chain.rule == number) {
            redirect(&mut rule.body[chain.last_step], steps);
            continue;
        }
        // No chain reads its rows, so they need not be stored twice.
        if contexts.iter().all(|context| are_disjoint(context, &rule.head)) {
            continue;
        }
        // The closure of a symmetric relation is symmetric.
        if is_general && is_symmetry(rule, chains[0].ends) {
            redirect(&mut rule.body[0], steps);
        }
        rule.head.predicate = steps;
    }
    let body = vec![Pattern::most_general(steps, width).positive()];
    rules.rules.push(Rule { head: Pattern::most_general(closure, width), body, origin: None });
    let signature = &rules.predicates[closure].signature;
    format!("transitivity: {signature} is extended only by {}, which its other rules derive", rules.helper_name(steps))
}

/// Whether they have different constants in some column.
fn are_disjoint(left: &Pattern, right: &Pattern) -> bool {
    let mut pairs = left.arguments.iter().zip(&right.arguments);
    pairs.any(|pair| matches!(pair, (Term::Constant(left), Term::Constant(right)) if left != right))
}

fn redirect(literal: &mut Literal, predicate: PredicateId) {
    if let Literal::Goal(goal) = literal {
        goal.pattern.predicate = predicate;
    }
}

/// The arguments of `literal`, if it is a plain positive goal on the head's predicate.
fn own_arguments<'a>(rule: &Rule, literal: &'a Literal) -> Option<&'a [Term]> {
    let goal = literal.goal().filter(|goal| !goal.negated && goal.visibility == Visibility::Plain)?;
    (goal.pattern.predicate == rule.head.predicate).then_some(&goal.pattern.arguments)
}

fn has_distinct_variables(terms: impl Iterator<Item = Term>) -> bool {
    let mut seen = Set::default();
    terms.filter_map(Term::variable).all(|variable| seen.insert(variable))
}

fn chain(number: usize, rule: &Rule) -> Option<Chain> {
    let head = &rule.head.arguments;
    let goals = rule.body.iter().enumerate().filter(|(_, literal)| literal.goal().is_some());
    let goals: Vec<(usize, &[Term])> =
        goals.map(|(position, literal)| Some((position, own_arguments(rule, literal)?))).collect::<Option<_>>()?;
    let [(_, first), (last_step, last)] = goals[..] else { return None };
    let differing: Vec<usize> =
        (0..head.len()).filter(|column| first[*column] != head[*column] || last[*column] != head[*column]).collect();
    let [left, right] = differing[..] else { return None };
    // Either goal may be written first, and the chain may be read from either end.
    let (from, to) = if first[left] == head[left] { (left, right) } else { (right, left) };
    let middle = first[to];
    let is_chain = first[from] == head[from] && last[from] == middle && last[to] == head[to];
    let are_variables = [head[from], middle, head[to]].iter().all(|term| term.variable().is_some());
    // A shortest path never comes back to its start, so this test drops no needed step.
    let only_ends_differ = rule.comparisons().all(|test| {
        let sides = [test.left.leaf(), test.right.leaf()];
        test.op == Comparator::NotEqual && [from, to].iter().all(|end| sides.contains(&Some(head[*end])))
    });
    let is_free = are_variables && has_distinct_variables(head.iter().copied().chain([middle]));
    let is_general = head.iter().all(|term| term.variable().is_some());
    (is_chain && is_free && only_ends_differ).then_some(Chain { rule: number, ends: [from, to], last_step, is_general })
}

fn is_symmetry(rule: &Rule, [from, to]: [usize; 2]) -> bool {
    let mut mirrored = rule.head.arguments.clone();
    mirrored.swap(from, to);
    let are_free =
        mirrored.iter().all(|term| term.variable().is_some()) && has_distinct_variables(mirrored.iter().copied());
    are_free && matches!(&rule.body[..], [only] if own_arguments(rule, only) == Some(&mirrored))
}
