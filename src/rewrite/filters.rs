//! A recursion computes only those rows of a predicate that its one use there lets through.
//!
//! Say `alias(P,Q)` feeds its loop only beside `pointer(P)` and `pointer(Q)`. The loop then gets a copy of its rules
//! with those goals in them. If all of `alias` is needed too, it follows in one pass, and not again in each round.
//! The copy has the value of `alias` wherever the goals hold, in K and in U alike, so the use is unchanged.

use std::collections::BTreeSet;

use super::Circumstances;
use super::variety::Variety;
use crate::analysis::components::{abridged, components};
use crate::analysis::ir::{Goal, Literal, Pattern, PredicateId, Role, Rule, Rules, Term, Visibility};
use crate::base::Map;

/// A goal, by the number of its rule and its place in the body.
#[derive(Clone, Copy)]
struct Use {
    rule: usize,
    position: usize,
}

/// A predicate that is worth filtering, if the goals beside its one use are narrow enough.
struct Candidate {
    used: Use,
    pattern: Pattern,
    /// The numbers of its rules.
    definition: Vec<usize>,
    /// The positive goals of earlier components that share a variable with `pattern`.
    filters: Vec<Goal>,
}

pub fn push_filters(rules: &mut Rules, roots: &[PredicateId], run: &Circumstances<'_>) -> Vec<String> {
    let mut candidates = candidates(rules, roots);
    if candidates.is_empty() {
        return Vec::new();
    }
    let variety = Variety::new(rules, &(run.count_distinct)());
    candidates.retain_mut(|candidate| candidate.keep_narrow_filters(&variety, run.tuning.filter_percent));
    candidates.iter().map(|candidate| candidate.split(rules)).collect()
}

fn candidates(rules: &Rules, roots: &[PredicateId]) -> Vec<Candidate> {
    let multiplying = rules.rules.iter().filter(|rule| rule.may_multiply());
    let multiplying: BTreeSet<PredicateId> = multiplying.map(|rule| rule.head.predicate).collect();
    if multiplying.is_empty() {
        return Vec::new();
    }
    let components = components(rules, roots.iter().copied());
    let mut component_of = Map::default();
    for component in components.iter().filter(|component| !component.keeps_best(rules)) {
        component_of.extend(component.predicates.iter().map(|predicate| (*predicate, component)));
    }
    let mut definitions: Map<PredicateId, Vec<usize>> = Map::default();
    let mut inner_uses: Map<PredicateId, Vec<Use>> = Map::default();
    for (number, rule) in rules.rules.iter().enumerate() {
        let Some(component) = component_of.get(&rule.head.predicate) else { continue };
        definitions.entry(rule.head.predicate).or_default().push(number);
        for (position, literal) in rule.body.iter().enumerate() {
            if let Some(goal) = literal.goal().filter(|goal| component.is_inner(goal)) {
                inner_uses.entry(goal.pattern.predicate).or_default().push(Use { rule: number, position });
            }
        }
    }
    let candidate = |predicate: PredicateId| {
        let [used] = inner_uses.get(&predicate)?[..] else { return None };
        let user = &rules.rules[used.rule];
        let Goal { pattern, negated, visibility, .. } = user.body[used.position].goal()?.clone();
        let is_shared = |term: &Term| term.variable().is_some() && pattern.arguments.contains(term);
        let earlier = user.goals().filter(|goal| !goal.negated && !component_of[&predicate].is_inner(goal));
        let filters: Vec<Goal> = earlier.filter(|goal| goal.pattern.arguments.iter().any(is_shared)).cloned().collect();
        let is_plain_use = !negated && visibility == Visibility::Plain && user.head.predicate != predicate;
        let definition = definitions.remove(&predicate)?;
        (is_plain_use && !filters.is_empty()).then_some(Candidate { used, pattern, definition, filters })
    };
    multiplying.into_iter().filter_map(candidate).collect()
}

impl Candidate {
    /// Keeps the narrowest filter of each column, if it helps. Returns whether at most `percent` of the rows should pass.
    fn keep_narrow_filters(&mut self, variety: &Variety, percent: usize) -> bool {
        let most = percent as f64 / 100.0;
        let mut kept = BTreeSet::new();
        let mut passing = 1.0;
        for (column, term) in self.pattern.arguments.iter().enumerate() {
            let shares = self.filters.iter().enumerate().filter_map(|(number, filter)| {
                let own = filter.pattern.arguments.iter().position(|own| own == term && own.variable().is_some())?;
                Some((number, variety.share((filter.pattern.predicate, own), (self.pattern.predicate, column))))
            });
            let Some((number, share)) = shares.min_by(|left, right| left.1.total_cmp(&right.1)) else { continue };
            // A filter helps if two as narrow would be enough.
            if share * share <= most {
                kept.insert(number);
                passing *= share;
            }
        }
        self.filters = kept.into_iter().map(|number| self.filters[number].clone()).collect();
        !self.filters.is_empty() && passing <= most
    }

    /// The copy takes the place of the rules, so other candidates find their uses where they were.
    fn split(&self, rules: &mut Rules) -> String {
        let whole = self.pattern.predicate;
        let filtered = rules.add_helper(whole, self.pattern.arguments.len(), Role::Helper);
        for number in &self.definition {
            rules.rules.push(rules.rules[*number].clone());
            let rule = &mut rules.rules[*number];
            rule.head.predicate = filtered;
            for filter in &self.filters {
                rule.body.push(self.on_head(filter, rule));
            }
        }
        let Use { rule, position } = self.used;
        rules.rules[rule].body[position] = Pattern::new(filtered, self.pattern.arguments.clone()).positive();
        let filters = abridged(self.filters.iter().map(|filter| &rules.predicates[filter.pattern.predicate].signature));
        let signature = &rules.predicates[whole].signature;
        let name = rules.helper_name(filtered);
        format!("filters: within its recursion {signature} is {name}, which is filtered by {filters}")
    }

    /// `filter` with the terms of the head of `rule`, and new variables for its others.
    fn on_head(&self, filter: &Goal, rule: &Rule) -> Literal {
        let unused = rule.unused_variable();
        let mut literal = Literal::Goal(Goal { is_guard: true, ..filter.clone() });
        literal.substitute(&mut |term| match (term, self.pattern.arguments.iter().position(|own| *own == term)) {
            (Term::Variable(_), Some(column)) => rule.head.arguments[column],
            (Term::Variable(variable), None) => Term::Variable(unused + variable),
            (constant, _) => constant,
        });
        literal
    }
}
