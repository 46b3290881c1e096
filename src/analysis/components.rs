//! The strongly connected components of the predicate graph, in the order of evaluation.

use std::collections::BTreeSet;

use petgraph::algo::{kosaraju_scc, toposort};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::Dfs;

use super::ir::{Goal, PredicateId, Role, Rule, Rules, Visibility};
use crate::base::{Diagnostic, Map, Set, Signature};

/// Predicates that are evaluated together, and their rules.
#[derive(Clone, Debug)]
pub struct Component {
    /// Without a positive loop, each comes after those that it uses positively.
    pub predicates: Vec<PredicateId>,
    pub rules: Vec<Rule>,
    pub has_positive_loop: bool,
    pub has_inner_negation: bool,
    positions: Map<PredicateId, usize>,
}

/// The `given` predicates, and those of `components` that could have undefined atoms. The components are in order.
pub fn three_valued<'a>(
    given: impl IntoIterator<Item = PredicateId>,
    components: impl IntoIterator<Item = &'a Component>,
) -> Set<PredicateId> {
    let mut found: Set<PredicateId> = given.into_iter().chain([Rules::UNDEFINED]).collect();
    for component in components {
        if component.has_inner_negation || component.undefined_input(|input| found.contains(&input)).is_some() {
            found.extend(&component.predicates);
        }
    }
    found
}

/// The same for a live model, which must be ready for any facts. A table mode cannot take undefined atoms.
pub fn three_valued_if_live<'a>(
    rules: &Rules,
    mut components: impl Iterator<Item = &'a Component> + Clone,
) -> Result<Set<PredicateId>, Diagnostic> {
    let found = three_valued([], components.clone());
    components.try_for_each(|component| component.refuse_undefined_best(rules, |input| found.contains(&input)))?;
    Ok(found)
}

impl Component {
    fn new(mut predicates: Vec<PredicateId>, rules: Vec<Rule>) -> Self {
        predicates.sort_unstable();
        let mut positive = DiGraphMap::<PredicateId, ()>::new();
        for predicate in predicates.iter() {
            _ = positive.add_node(*predicate);
        }
        let mut has_inner_negation = false;
        for rule in &rules {
            for goal in rule.goals().filter(|goal| predicates.binary_search(&goal.pattern.predicate).is_ok()) {
                has_inner_negation |= goal.negated;
                if !goal.negated {
                    positive.add_edge(goal.pattern.predicate, rule.head.predicate, ());
                }
            }
        }
        let order = toposort(&positive, None).ok();
        let has_positive_loop = order.is_none();
        let predicates = order.unwrap_or(predicates);
        let positions = predicates.iter().enumerate().map(|(position, predicate)| (*predicate, position)).collect();
        Self { predicates, rules, has_positive_loop, has_inner_negation, positions }
    }

    /// Where `predicate` is among this component's, if it is.
    pub fn position(&self, predicate: PredicateId) -> Option<usize> {
        self.positions.get(&predicate).copied()
    }

    pub fn is_inner(&self, goal: &Goal) -> bool {
        self.positions.contains_key(&goal.pattern.predicate)
    }

    /// Whether one of its predicates has the table mode `min` or `max`.
    pub fn keeps_best(&self, rules: &Rules) -> bool {
        self.predicates.iter().any(|predicate| rules.predicates[*predicate].best.is_some())
    }

    /// A predicate whose undefined atoms the rules can pass on.
    fn undefined_input(&self, has_undefined: impl Fn(PredicateId) -> bool) -> Option<PredicateId> {
        let goals = self.rules.iter().flat_map(Rule::goals).filter(|goal| goal.visibility == Visibility::Plain);
        goals.map(|goal| goal.pattern.predicate).find(|predicate| has_undefined(*predicate))
    }

    pub fn refuse_undefined_best(
        &self,
        rules: &Rules,
        has_undefined: impl Fn(PredicateId) -> bool,
    ) -> Result<(), Diagnostic> {
        let Some(input) = self.undefined_input(has_undefined).filter(|_| self.keeps_best(rules)) else { return Ok(()) };
        let source = &rules.predicates[input].signature;
        let problem =
            format!("the best values of {} depend on `{source}`, which can have undefined atoms", self.label(rules));
        Err(Diagnostic::error(problem)
            .hint("write `#true` or `#undefined` before the atom, to say which of its values count"))
    }

    /// The earlier predicates that this reads, perhaps with repeats.
    pub fn inputs(&self, rules: &Rules) -> Vec<PredicateId> {
        let goals = self.rules.iter().flat_map(Rule::goals).filter(|goal| !self.is_inner(goal));
        let elements = self.predicates.iter().filter_map(|predicate| elements_of(rules, *predicate));
        goals.map(|goal| goal.pattern.predicate).chain(elements).collect()
    }

    /// The predicates' names, for messages.
    pub fn label(&self, rules: &Rules) -> String {
        abridged(self.predicates.iter().map(|id| &rules.predicates[*id].signature))
    }
}

/// The first few of `signatures`, in order.
pub fn abridged<'a>(signatures: impl Iterator<Item = &'a Signature>) -> String {
    let signatures: BTreeSet<&Signature> = signatures.collect();
    let names: Vec<String> = signatures.iter().take(6).map(ToString::to_string).collect();
    let more = signatures.len() - names.len();
    names.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

fn elements_of(rules: &Rules, predicate: PredicateId) -> Option<PredicateId> {
    match &rules.predicates[predicate].role {
        Role::Aggregate(aggregate) => Some(aggregate.elements),
        _ => None,
    }
}

/// Edges lead from a predicate to those that it is computed from.
fn graph(rules: &Rules) -> DiGraph<(), ()> {
    let predicates = 0..rules.predicates.len();
    let mut graph = DiGraph::with_capacity(predicates.len(), 0);
    for _ in predicates.clone() {
        graph.add_node(());
    }
    let mut edges: Vec<(PredicateId, PredicateId)> =
        predicates.filter_map(|predicate| Some((predicate, elements_of(rules, predicate)?))).collect();
    for rule in rules.rules.iter() {
        edges.extend(rule.goals().map(|goal| (rule.head.predicate, goal.pattern.predicate)));
    }
    // The last edge is followed first, and the order of the text should decide.
    for (from, to) in edges.into_iter().rev() {
        graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
    }
    graph
}

/// `roots` and everything that they depend on.
pub fn relevant(rules: &Rules, roots: impl IntoIterator<Item = PredicateId>) -> Set<PredicateId> {
    reachable(&graph(rules), roots)
}

fn reachable(graph: &DiGraph<(), ()>, roots: impl IntoIterator<Item = PredicateId>) -> Set<PredicateId> {
    let mut search = Dfs::empty(graph);
    search.stack.extend(roots.into_iter().map(NodeIndex::new));
    std::iter::from_fn(|| search.next(graph)).map(NodeIndex::index).collect()
}

/// The components that `roots` depend on, other than those of plain facts.
pub fn components(rules: &Rules, roots: impl IntoIterator<Item = PredicateId>) -> Vec<Component> {
    let graph = graph(rules);
    let relevant = reachable(&graph, roots);
    let mut by_head: Vec<Vec<&Rule>> = vec![Vec::new(); rules.predicates.len()];
    for rule in rules.rules.iter() {
        by_head[rule.head.predicate].push(rule);
    }
    let mut components = Vec::new();
    for members in kosaraju_scc(&graph).into_iter().filter(|members| relevant.contains(&members[0].index())) {
        let predicates: Vec<PredicateId> = members.into_iter().map(NodeIndex::index).collect();
        let own: Vec<Rule> = predicates.iter().flat_map(|predicate| &by_head[*predicate]).copied().cloned().collect();
        if !own.is_empty() || elements_of(rules, predicates[0]).is_some() {
            components.push(Component::new(predicates, own));
        }
    }
    components
}

/// Merges `components` as far as aggregates, table modes and two-valued tests allow: without them, into one.
pub fn merge_into_strata(rules: &Rules, components: Vec<Component>) -> Vec<Component> {
    let mut level_of: Map<PredicateId, usize> = Map::default();
    let mut strata: Vec<(Vec<Component>, Vec<PredicateId>, Vec<Rule>)> = Vec::new();
    for component in components {
        let after =
            |predicate: PredicateId, gap: bool| level_of.get(&predicate).map_or(0, |level| level + usize::from(gap));
        let elements = elements_of(rules, component.predicates[0]);
        let stands_alone = elements.is_some() || component.keeps_best(rules);
        let goals = component.rules.iter().flat_map(Rule::goals);
        let levels =
            goals.map(|goal| after(goal.pattern.predicate, stands_alone || goal.visibility != Visibility::Plain));
        let level = levels.chain(elements.map(|elements| after(elements, true))).max().unwrap_or(0);
        level_of.extend(component.predicates.iter().map(|predicate| (*predicate, level)));
        strata.resize_with(strata.len().max(level + 1), Default::default);
        let (aggregates, predicates, own) = &mut strata[level];
        if stands_alone {
            aggregates.push(component);
        } else {
            predicates.extend(component.predicates);
            own.extend(component.rules);
        }
    }
    let merged = strata.into_iter().flat_map(|(aggregates, predicates, own)| {
        aggregates.into_iter().chain((!own.is_empty()).then(|| Component::new(predicates, own)))
    });
    merged.collect()
}
