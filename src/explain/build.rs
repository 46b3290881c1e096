//! Building an explanation, breadth first, so that each atom is explained at its least depth.

use std::ops::ControlFlow;

use super::atoms::{AtomId, Visited};
use super::instances::{Instance, Searcher, Status};
use super::justify::{Ranks, candidates};
use super::open_loop::{Way, find_way};
use super::spell::Speller;
use super::tree::{Cause, Explanation, Loop, Node};
use crate::analysis::ir::{PredicateId, Role, Rules};
use crate::base::{Map, Truth};
use crate::dataflow::Job;
use crate::engine::History;
use crate::engine::batch::Extension;
use crate::rows::Cell;

/// How much of an explanation is built.
#[derive(Clone, Copy, Debug)]
pub struct Cutoff {
    /// Levels of atoms that are explained. With `None` there are up to 16, as far as a thousand atoms go.
    pub depth: Option<usize>,
    /// Failing instances that are listed for one false atom.
    pub siblings: usize,
}

impl Default for Cutoff {
    fn default() -> Self {
        Self { depth: None, siblings: 10 }
    }
}

const DEFAULT_DEPTH: usize = 16;
const DEFAULT_ATOMS: usize = 1000;
/// Atoms of a loop, and of the way to it, that its summary names.
const SUMMARY_ATOMS: usize = 12;

/// An instance, and which of its literals to show, each with whether to explain its atom.
type Choice = (Instance, Vec<(usize, bool)>);

struct Builder<'a> {
    searcher: Searcher<'a>,
    ranks: Ranks,
    siblings: usize,
    /// For each atom on an undefined atom's way, the next.
    way: Map<AtomId, (AtomId, bool)>,
    /// The ranks of the atoms that have been found to share theirs with an atom that they need.
    unfounded: Map<AtomId, u64>,
}

pub fn explain(
    rules: &Rules,
    job: &Job,
    model: Map<PredicateId, Extension>,
    history: History,
    predicate: PredicateId,
    row: &[Cell],
    cutoff: Cutoff,
) -> Explanation {
    let mut searcher = Searcher::new(rules, job, model);
    let root = searcher.atom(predicate, row);
    let mut speller = Speller::new(rules, job);
    let truth = searcher.atoms.truth(root);
    let way = if truth == Truth::Undefined { find_way(&mut searcher, root) } else { Vec::new() };
    let r#loop = (!way.is_empty()).then(|| summary(&way, &searcher, &speller));
    let (depth, limit) = cutoff.depth.map_or((DEFAULT_DEPTH, DEFAULT_ATOMS), |depth| (depth, usize::MAX));
    let way = way.windows(2).take(depth).map(|pair| (pair[0].0, pair[1])).collect();
    let mut builder = Builder {
        searcher,
        ranks: Ranks::new(history),
        siblings: cutoff.siblings.max(1),
        way,
        unfounded: Map::default(),
    };

    let mut visited = Visited::default();
    let mut nodes = Vec::new();
    let mut places = vec![(0, None)];
    visited.number(root);
    while let Some(atom) = visited.keys.get(nodes.len()).copied() {
        let number = nodes.len();
        let truth = builder.searcher.atoms.truth(atom);
        let (level, home) = places[number];
        let (cause, mut choices) = builder.cause(atom, level < depth && number < limit);
        let has_more = choices.len() > builder.siblings;
        choices.truncate(builder.siblings);
        let mut reasons = Vec::new();
        for (instance, literals) in choices {
            let mut reason = speller.reason(&instance);
            for (literal, is_explained) in literals {
                let Some(mut step) = speller.step(&instance, literal) else { continue };
                let child = is_explained.then(|| builder.searcher.atom_of(&instance, literal)).flatten();
                step.node = child.filter(|_| speller.leads_on(&instance, literal)).map(|child| visited.number(child));
                if step.node == Some(places.len()) {
                    places.push((level + 1, Some((number, reasons.len(), reason.literals.len()))));
                }
                reason.literals.push(step);
            }
            reasons.push(reason);
        }
        nodes.push(Node {
            atom: speller.atom(&builder.searcher.atoms, atom),
            truth,
            cause,
            reasons,
            has_more,
            unfounded_set: None,
            home,
        });
    }
    builder.mark_unfounded(&mut nodes, &visited.keys);
    Explanation { atom: nodes[0].atom.clone(), truth, r#loop, nodes }
}

fn summary(way: &Way, searcher: &Searcher<'_>, speller: &Speller<'_>) -> Loop {
    let (last, _) = way[way.len() - 1];
    let start = way.iter().position(|(atom, _)| *atom == last).unwrap_or_default();
    let spell = |steps: &[(AtomId, bool)]| {
        let step = |(position, (atom, negated)): (usize, &(AtomId, bool))| {
            format!(
                "{}{}",
                searcher.rules.notation.sign(*negated && position > 0),
                speller.atom(&searcher.atoms, *atom)
            )
        };
        steps.iter().take(SUMMARY_ATOMS).enumerate().map(step).collect()
    };
    // A way that is no loop ends in the built-in atom, which says nothing new.
    let (before, cycle) =
        if start + 1 == way.len() { (&way[..start], &way[..0]) } else { (&way[..=start], &way[start..]) };
    Loop {
        way: spell(before),
        way_length: before.len(),
        cycle: spell(cycle),
        cycle_length: cycle.len().saturating_sub(1),
    }
}

impl Builder<'_> {
    fn cause(&mut self, atom: AtomId, is_within_cutoff: bool) -> (Cause, Vec<Choice>) {
        let rules = self.searcher.rules;
        let truth = self.searcher.atoms.truth(atom);
        let is_false = truth == Truth::False;
        let choices = match truth {
            _ if !self.searcher.has_rules(self.searcher.atoms.predicate(atom)) => Vec::new(),
            _ if !is_within_cutoff => return (Cause::Cut, Vec::new()),
            Truth::True => vec![self.proof(atom)],
            Truth::Undefined => Vec::from_iter(self.next_on_way(atom)),
            Truth::False => match self.beaten(atom) {
                Some(choice) => return (Cause::Beaten, vec![choice]),
                None => self.failures(atom),
            },
        };
        let reads_facts = |(instance, _): &Choice| {
            rules.rules[instance.rule]
                .goals()
                .any(|goal| matches!(rules.predicates[goal.pattern.predicate].role, Role::Facts))
        };
        let choices: Vec<Choice> = choices.into_iter().filter(|choice| !reads_facts(choice)).collect();
        match (choices.is_empty(), is_false) {
            (true, false) => (Cause::Fact, choices),
            (true, true) => (Cause::Absent, choices),
            (false, false) => (Cause::Derived, choices),
            (false, true) => (Cause::Refuted, choices),
        }
    }

    /// Whether the atom of `literal` was decided before `atom` or, if `or_with`, together with it.
    fn precedes(
        searcher: &mut Searcher<'_>,
        ranks: &mut Ranks,
        instance: &Instance,
        literal: usize,
        atom: AtomId,
        or_with: bool,
    ) -> bool {
        let order = searcher.atom_of(instance, literal).and_then(|other| ranks.compare(&searcher.atoms, other, atom));
        order.is_some_and(|order| order.is_lt() || or_with && order.is_eq())
    }

    /// The first instances of `atom`, up to `count`.
    fn instances(&mut self, atom: AtomId, count: usize) -> Vec<Instance> {
        let mut instances = Vec::new();
        self.searcher.visit(atom, &mut |_, instance| {
            instances.push(instance.clone());
            if instances.len() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        instances
    }

    fn proof(&mut self, atom: AtomId) -> Choice {
        let mut first = self.instances(atom, 2);
        // An only instance cannot be circular, and neither can one without a recursive goal.
        if first.len() > 1 && !candidates(&self.searcher, &first[0], Truth::True).is_empty() {
            self.ranks.rank(&mut self.searcher, atom);
        }
        if self.ranks.get(atom).is_some() {
            first.clear();
            self.searcher.visit(atom, &mut |searcher, instance| {
                let recursive = candidates(searcher, instance, Truth::True);
                if recursive
                    .into_iter()
                    .all(|(literal, _)| Self::precedes(searcher, &mut self.ranks, instance, literal, atom, false))
                {
                    first.push(instance.clone());
                    return ControlFlow::Break(());
                }
                ControlFlow::Continue(())
            });
        }
        let instance = first.into_iter().next().expect("a true atom has a proof");
        let literals = (0..instance.statuses.len()).map(|literal| (literal, true)).collect();
        (instance, literals)
    }

    /// An instance that holds although `atom` is false, as it can under a table mode.
    fn beaten(&mut self, atom: AtomId) -> Option<Choice> {
        self.searcher.rules.predicates[self.searcher.atoms.predicate(atom)].best?;
        let mut choice = None;
        self.searcher.visit(atom, &mut |_, instance| {
            if instance.statuses.iter().any(|status| status.fails()) {
                return ControlFlow::Continue(());
            }
            choice = Some((instance.clone(), (0..instance.statuses.len()).map(|literal| (literal, false)).collect()));
            ControlFlow::Break(())
        });
        choice
    }

    fn failures(&mut self, atom: AtomId) -> Vec<Choice> {
        // A few more, for those that only say that the atom is no fact.
        let instances = self.instances(atom, self.siblings.saturating_add(3));
        let needs_rank = |instance: &Instance| {
            matches!(candidates(&self.searcher, instance, Truth::False)[..], [(_, false)] | [_, _, ..])
        };
        if instances.iter().any(needs_rank) {
            self.ranks.rank(&mut self.searcher, atom);
        }
        let choose = |instance: Instance| {
            let Self { searcher, ranks, unfounded, .. } = self;
            let recursive = candidates(searcher, &instance, Truth::False);
            let forced = recursive.first().filter(|_| ranks.get(atom).is_none()).map(|(only, _)| *only);
            let mut failing = (0..instance.statuses.len()).filter(|literal| instance.statuses[*literal].fails());
            let earlier = failing.clone().find(|literal| {
                searcher.fails_outright(&instance, *literal)
                    || forced == Some(*literal)
                    || Self::precedes(searcher, ranks, &instance, *literal, atom, false)
            });
            let literal = earlier.unwrap_or_else(|| {
                let literal = failing.find(|literal| Self::precedes(searcher, ranks, &instance, *literal, atom, true));
                let literal = literal.expect("each instance of a false atom fails no later than the atom");
                unfounded.extend(ranks.get(atom).map(|rank| (atom, rank)));
                literal
            });
            (instance, vec![(literal, true)])
        };
        instances.into_iter().map(choose).collect()
    }

    /// The instance that leads on along the way. Its other undefined atoms are not explained.
    fn next_on_way(&mut self, atom: AtomId) -> Option<Choice> {
        let (next, negated) = *self.way.get(&atom)?;
        let mut choice = None;
        self.searcher.visit(atom, &mut |searcher, instance| {
            let body = &searcher.rules.rules[instance.rule].body;
            let is_open = |literal: usize| instance.statuses[literal] == Status::Known(Truth::Undefined);
            let mut leads = |literal: &usize| {
                is_open(*literal)
                    && body[*literal].goal().is_some_and(|goal| goal.negated == negated)
                    && searcher.atom_of(instance, *literal) == Some(next)
            };
            let Some(leading) = (0..body.len()).find(&mut leads) else { return ControlFlow::Continue(()) };
            let is_explained = |literal: usize| literal == leading || !is_open(literal);
            choice =
                Some((instance.clone(), (0..body.len()).map(|literal| (literal, is_explained(literal))).collect()));
            ControlFlow::Break(())
        });
        choice
    }

    fn mark_unfounded(&self, nodes: &mut [Node], atoms: &[AtomId]) {
        let mut sets = Map::default();
        for (node, rank) in
            nodes.iter_mut().zip(atoms).filter_map(|(node, atom)| Some((node, self.unfounded.get(atom)?)))
        {
            let next = sets.len();
            node.cause = Cause::Unfounded;
            node.unfounded_set = Some(*sets.entry(rank).or_insert(next));
        }
    }
}
