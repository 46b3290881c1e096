//! The graph of written predicates, which says what may be aggregated or tested where.

use std::collections::VecDeque;

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

use super::ir::{PredicateId, Rules};
use crate::base::{Diagnostic, Map};
use crate::syntax::ast::{Literal, Statement, StatementKind};

pub struct Dependencies {
    graph: DiGraphMap<PredicateId, ()>,
    component_of: Map<PredicateId, usize>,
}

impl Dependencies {
    /// Also gives each predicate of a rule its number in `rules`.
    pub fn new(statements: &[Statement], rules: &mut Rules) -> Self {
        let mut graph = DiGraphMap::new();
        for statement in statements {
            if let StatementKind::Rule { head, body } = &statement.kind {
                let head = graph.add_node(rules.predicate(&head.signature()));
                for (atom, _) in body.iter().flat_map(Literal::atoms) {
                    graph.add_edge(head, rules.predicate(&atom.signature()), ());
                }
            } else if let StatementKind::Facts(held) = &statement.kind {
                for (signature, _) in held {
                    rules.predicate(signature);
                }
            }
        }
        let components = kosaraju_scc(&graph).into_iter().enumerate();
        let component_of =
            components.flat_map(|(number, members)| members.into_iter().map(move |member| (member, number)));
        Self { component_of: component_of.collect(), graph }
    }

    pub fn are_recursive(&self, head: PredicateId, other: PredicateId) -> bool {
        self.component_of.get(&head) == self.component_of.get(&other)
    }

    /// An error for each aggregate or two-valued test in `body` that depends on `head`.
    pub fn check_strata(
        &self,
        statement: &Statement,
        head: PredicateId,
        body: &[Literal],
        rules: &Rules,
    ) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for literal in body {
            let construct = if literal.inner().is_empty() { "`#true` or `#undefined`" } else { "an aggregate" };
            let early = literal.atoms().into_iter().filter(|(_, must_be_earlier)| *must_be_earlier);
            let mut early = early.map(|(atom, _)| (atom, rules.named[&atom.signature()]));
            if let Some((atom, predicate)) = early.find(|(_, predicate)| self.are_recursive(head, *predicate)) {
                let cycle = std::iter::once(head).chain(self.path(predicate, head));
                let cycle: Vec<String> = cycle.map(|member| rules.predicates[member].signature.to_string()).collect();
                let problem = Diagnostic::error(format!("recursion through {construct}: {}", cycle.join(" -> ")));
                errors.push(
                    statement.source.place(atom.span, problem.hint("this atom must not depend on the rule's head")),
                );
            }
        }
        errors
    }

    /// A shortest path, with both its ends.
    fn path(&self, from: PredicateId, to: PredicateId) -> Vec<PredicateId> {
        let mut previous = Map::default();
        let mut queue = VecDeque::from([from]);
        while let Some(node) = queue.pop_front() {
            for next in self.graph.neighbors(node).filter(|next| *next != from) {
                previous.entry(next).or_insert_with(|| {
                    queue.push_back(next);
                    node
                });
            }
        }
        let mut path: Vec<PredicateId> = std::iter::successors(Some(to), |node| previous.get(node).copied()).collect();
        path.reverse();
        path
    }
}
