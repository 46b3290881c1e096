//! The way from an undefined atom to what leaves it open.
//!
//! An undefined atom has an instance with no false literal and at least one undefined one. Following
//! those always reaches a loop with a negation in it, or something that is undefined outright.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, EdgeIndex, NodeIndex};
use petgraph::visit::EdgeRef;

use super::atoms::{AtomId, Visited, slot};
use super::instances::{Searcher, Status};
use crate::analysis::ir::Rules;
use crate::base::{Map, Truth};

/// Each atom on the way with whether it is reached by a negation. The last is one of those before
/// it, or the built-in `undefined`.
pub type Way = Vec<(AtomId, bool)>;

/// Visits the undefined atoms in the undefined instances of `atom`, each with whether it is negated.
fn successors(searcher: &mut Searcher<'_>, atom: AtomId, mut visit: impl FnMut(AtomId, bool) -> ControlFlow<()>) {
    searcher.visit(atom, &mut |searcher, instance| {
        for (literal, whole) in searcher.rules.rules[instance.rule].body.iter().enumerate() {
            if let Some(goal) = whole.goal().filter(|_| instance.statuses[literal] == Status::Known(Truth::Undefined)) {
                searcher
                    .atom_of(instance, literal)
                    .map_or(ControlFlow::Continue(()), |next| visit(next, goal.negated))?;
            }
        }
        ControlFlow::Continue(())
    });
}

fn is_outright(searcher: &Searcher<'_>, atom: AtomId) -> bool {
    searcher.atoms.predicate(atom) == Rules::UNDEFINED
}

/// Edges that are searched for a shorter way than the one that a greedy walk found.
const SHORT_SEARCH: usize = 10_000;
const MAX_RESERVED_STEPS: usize = 1 << 24;

pub fn find_way(searcher: &mut Searcher<'_>, root: AtomId) -> Way {
    let walked = walk(searcher, root);
    let budget = match &walked {
        Some(way) if way.len() <= 3 => 0,
        Some(_) => SHORT_SEARCH,
        None => usize::MAX,
    };
    search(searcher, root, budget)
        .into_iter()
        .chain(walked)
        .min_by_key(Vec::len)
        .expect("an undefined atom leads to a loop through negation")
}

/// Follows one literal of each atom, a negated one if it can. `None` if that closes a positive loop.
fn walk(searcher: &mut Searcher<'_>, root: AtomId) -> Option<Way> {
    // Room that is never touched costs nothing, and a long walk would copy its vectors again and again.
    let room = searcher.database.undefined_atoms.min(MAX_RESERVED_STEPS) + 1;
    searcher.atoms.reserve(room);
    let mut way = Vec::with_capacity(room);
    let mut lengths = Vec::with_capacity(room);
    way.push((root, false));
    loop {
        let (last, _) = way[way.len() - 1];
        let earlier_length = std::mem::replace(slot(&mut lengths, last), way.len() as u32) as usize;
        if earlier_length > 0 {
            return way[earlier_length..].iter().any(|(_, negated)| *negated).then_some(way);
        }
        if is_outright(searcher, last) {
            return Some(way);
        }
        let mut best = None;
        successors(searcher, last, |next, negated| {
            best = if negated { Some((next, true)) } else { best.or(Some((next, false))) };
            if negated { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        way.push(best?);
    }
}

/// The nearest way among the first `budget` edges from `root`, breadth first.
fn search(searcher: &mut Searcher<'_>, root: AtomId, budget: usize) -> Option<Way> {
    let mut graph = DiGraph::<(), bool>::new();
    let mut visited = Visited::default();
    let mut next = visited.number(root);
    while let Some(atom) = visited.keys.get(next).copied().filter(|_| graph.edge_count() < budget) {
        successors(searcher, atom, |target, negated| {
            graph.extend_with_edges([(next as u32, visited.number(target) as u32, negated)]);
            ControlFlow::Continue(())
        });
        next += 1;
    }
    let mut component_of = vec![0; graph.node_count()];
    for (component, members) in kosaraju_scc(&graph).into_iter().enumerate() {
        for member in members {
            component_of[member.index()] = component;
        }
    }
    let is_on_loop = |from: NodeIndex, to: NodeIndex| component_of[from.index()] == component_of[to.index()];
    let ends = |to: NodeIndex| is_outright(searcher, visited.keys[to.index()]);
    let edge = graph
        .edge_references()
        .find(|edge| *edge.weight() && is_on_loop(edge.source(), edge.target()) || ends(edge.target()))?;

    let mut edges = path(&graph, NodeIndex::new(0), |node| node == edge.source());
    let on_way: crate::base::Set<NodeIndex> =
        edges.iter().map(|edge| graph.raw_edges()[edge.index()].target()).chain([NodeIndex::new(0)]).collect();
    edges.push(edge.id());
    edges.extend(path(&graph, edge.target(), |node| ends(node) && node == edge.target() || on_way.contains(&node)));
    let steps = edges
        .into_iter()
        .map(|edge| &graph.raw_edges()[edge.index()])
        .map(|edge| (visited.keys[edge.target().index()], edge.weight));
    Some(std::iter::once((root, false)).chain(steps).collect())
}

/// A shortest path from `start` to a node that `is_end`, which must exist.
fn path(graph: &DiGraph<(), bool>, start: NodeIndex, is_end: impl Fn(NodeIndex) -> bool) -> Vec<EdgeIndex> {
    let mut arrivals = Map::<NodeIndex, (NodeIndex, EdgeIndex)>::default();
    let mut queue = VecDeque::from([start]);
    while let Some(node) = queue.pop_front() {
        if is_end(node) {
            let mut edges: Vec<EdgeIndex> = std::iter::successors(arrivals.get(&node), |(from, _)| arrivals.get(from))
                .map(|(_, edge)| *edge)
                .collect();
            edges.reverse();
            return edges;
        }
        for edge in graph.edges(node).filter(|edge| edge.target() != start) {
            arrivals.entry(edge.target()).or_insert_with(|| {
                queue.push_back(edge.target());
                (node, edge.id())
            });
        }
    }
    unreachable!("the caller knows that there is a path")
}
