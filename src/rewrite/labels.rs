//! A predicate whose recursion always names one of its arguments, as rules over `triple(S,P,O)` name `P`.
//!
//! Each such *label* gets a predicate of its own, and the written one is their union. The parts have narrower rows and
//! statistics of their own, and often no longer depend on each other. Only positive rules are put between heads and
//! goals, so no value changes.

use std::collections::{BTreeMap, BTreeSet};

use crate::analysis::Component;
use crate::analysis::components::components;
use crate::analysis::ir::{Literal, Pattern, Predicate, PredicateId, Role, Rule, Rules, Term};
use crate::base::Map;

/// More labels are data, as in a ground program.
const MOST_LABELS: usize = 256;

/// How the rules of its own component use a predicate.
#[derive(Default)]
struct Uses<'a> {
    heads: Vec<&'a [Term]>,
    goals: Vec<&'a [Term]>,
    /// Whether one of those goals is joined with another recursive one.
    is_joined: bool,
}

struct Split {
    column: usize,
    parts: BTreeMap<Term, PredicateId>,
    /// For the rules whose heads have no label.
    rest: Option<PredicateId>,
}

/// The parts may have labels too.
pub fn split_by_labels(rules: &mut Rules, roots: &[PredicateId]) -> Vec<String> {
    let mut notes = Vec::new();
    loop {
        let splits = find_splits(rules, roots);
        if splits.is_empty() {
            return notes;
        }
        for rule in &mut rules.rules {
            redirect(rule, &splits);
        }
        for (whole, split) in &splits {
            split.connect(*whole, rules);
            notes.push(split.note(*whole, rules));
        }
    }
}

fn find_splits(rules: &mut Rules, roots: &[PredicateId]) -> BTreeMap<PredicateId, Split> {
    let mut splits = BTreeMap::new();
    let may_have_label = |arguments: &[Term]| arguments.len() > 1 && arguments.iter().any(is_constant);
    // Most wide programs are spared the search for components.
    if !rules.rules.iter().flat_map(Rule::goals).any(|goal| may_have_label(&goal.pattern.arguments)) {
        return splits;
    }
    for component in components(rules, roots.iter().copied()) {
        // A part would keep the rows that better ones have replaced.
        if component.keeps_best(rules) {
            continue;
        }
        let mut uses = uses(&component);
        for whole in &component.predicates {
            let split = uses.remove(whole).and_then(|uses| Split::new(*whole, &uses, rules));
            splits.extend(split.map(|split| (*whole, split)));
        }
    }
    splits
}

fn is_constant(term: &Term) -> bool {
    term.variable().is_none()
}

fn uses(component: &Component) -> Map<PredicateId, Uses<'_>> {
    let mut uses: Map<PredicateId, Uses<'_>> = Map::default();
    for rule in &component.rules {
        uses.entry(rule.head.predicate).or_default().heads.push(&rule.head.arguments);
        let recursive = Vec::from_iter(rule.goals().filter(|goal| component.is_inner(goal)));
        for goal in &recursive {
            let own = uses.entry(goal.pattern.predicate).or_default();
            own.goals.push(&goal.pattern.arguments);
            own.is_joined |= recursive.len() > 1;
        }
    }
    uses
}

impl Uses<'_> {
    /// No head of a rest has a label, so that is not split again.
    fn has_labels_at(&self, column: usize) -> bool {
        let has_label = |arguments: &&[Term]| is_constant(&arguments[column]);
        self.goals.iter().all(has_label) && self.heads.iter().any(has_label)
    }
}

impl Split {
    /// `None` if there are no labels, or if nothing would pay for the union.
    fn new(whole: PredicateId, uses: &Uses<'_>, rules: &mut Rules) -> Option<Self> {
        let width = uses.goals.first().map(|goal| goal.len()).filter(|width| *width > 1)?;
        let labelled = (0..width).filter(|column| uses.has_labels_at(*column));
        let labels_at = |column: usize| {
            let terms = uses.goals.iter().chain(&uses.heads).map(|arguments| arguments[column]);
            (column, BTreeSet::from_iter(terms.filter(is_constant)))
        };
        let pays = |labels: &BTreeSet<Term>| (uses.is_joined || labels.len() > 1) && labels.len() <= MOST_LABELS;
        let (column, labels) = labelled.map(labels_at).find(|(_, labels)| pays(labels))?;
        let parts = labels.into_iter().map(|label| (label, rules.add_helper(whole, width - 1, Role::Helper))).collect();
        let has_rest = uses.heads.iter().any(|head| !is_constant(&head[column]));
        Some(Self { column, parts, rest: has_rest.then(|| rules.add_helper(whole, width, Role::Helper)) })
    }

    /// The same atom in the part for its label.
    fn in_part(&self, atom: &Pattern) -> Option<Pattern> {
        let mut arguments = atom.arguments.clone();
        let label = arguments.remove(self.column);
        Some(Pattern::new(*self.parts.get(&label)?, arguments))
    }

    /// Each part gets its rows of the rest, and the `whole` gets all.
    fn connect(&self, whole: PredicateId, rules: &mut Rules) {
        let any_atom = Pattern::most_general(whole, rules.predicates[whole].width);
        let mut copy = |head: Pattern, goal: Pattern| {
            rules.rules.push(Rule { head, body: vec![goal.positive()], origin: None });
        };
        if let Some(rest) = self.rest {
            copy(any_atom.clone(), Pattern { predicate: rest, ..any_atom.clone() });
        }
        for label in self.parts.keys() {
            let mut atom = any_atom.clone();
            atom.arguments[self.column] = *label;
            let in_part = self.in_part(&atom).expect("each label has a part");
            if let Some(rest) = self.rest {
                copy(in_part.clone(), Pattern { predicate: rest, ..atom.clone() });
            }
            copy(atom, in_part);
        }
    }

    fn note(&self, whole: PredicateId, rules: &Rules) -> String {
        let parts = Vec::from_iter(self.parts.values().map(|part| rules.helper_name(*part)));
        let Predicate { signature, role, .. } = &rules.predicates[whole];
        let name = if matches!(role, Role::Named) { signature.to_string() } else { rules.helper_name(whole) };
        format!("labels: {name} is split by argument {} into {}", self.column + 1, parts.join(", "))
    }
}

fn redirect(rule: &mut Rule, splits: &BTreeMap<PredicateId, Split>) {
    if let Some(split) = splits.get(&rule.head.predicate) {
        match split.in_part(&rule.head) {
            Some(head) => rule.head = head,
            None => rule.head.predicate = split.rest.expect("a head without a label has been counted"),
        }
    }
    for literal in &mut rule.body {
        if let Literal::Goal(goal) = literal
            && let Some(atom) = splits.get(&goal.pattern.predicate).and_then(|split| split.in_part(&goal.pattern))
        {
            goal.pattern = atom;
        }
    }
}
