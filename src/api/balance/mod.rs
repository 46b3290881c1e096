//! Finding the heavy keys of a run, from its facts and its rules, and the components that meet them.

mod frequent;
mod hubs;

use frequent::find_frequent;
use hubs::find_hubs;

use crate::analysis::ir::{PredicateId, Role, Rule, Term};
use crate::base::{Map, Set, Tuning};
use crate::cluster::Peers;
use crate::engine::batch::Bags;
use crate::plan::Schedule;
use crate::rows::{Cell, Run};

pub struct Survey<'a> {
    /// The facts of each local worker.
    pub bags: &'a [Bags],
    pub sizes: &'a Map<PredicateId, usize>,
    pub schedule: &'a Schedule,
    /// A larger table cannot be looked up.
    pub replica_cells: usize,
    pub tuning: &'a Tuning,
    pub peers: &'a Peers,
}

impl Survey<'_> {
    /// The heavy values, and whether each component may meet one. They are the same on every process.
    pub fn heavy_keys(&self, constants: &[Cell]) -> (Vec<Cell>, Vec<bool>) {
        if self.workers() == 1 {
            return (Vec::new(), vec![false; self.schedule.components.len()]);
        }
        let mut heavy = Vec::new();
        let mut skewed = Set::default();
        for (hubs, tables) in find_hubs(self) {
            heavy.extend(hubs);
            skewed.extend(tables);
        }
        if self.sizes.values().sum::<usize>() >= self.tuning.heavy_rows {
            for (head, constant) in self.rules().filter_map(constant_first) {
                heavy.push(constants[constant]);
                skewed.insert(head);
            }
            let frequent = find_frequent(self);
            skewed.extend(frequent.iter().filter(|column| column.may_come_first).map(|column| column.table));
            if !skewed.is_empty() {
                heavy.extend(frequent.iter().flat_map(|column| &column.values));
            }
        }
        (heavy, self.components_that_meet(skewed))
    }

    /// Whether each component has or reads one of the `skewed` predicates, or what comes of those.
    fn components_that_meet(&self, mut skewed: Set<PredicateId>) -> Vec<bool> {
        let Schedule { rules, components, .. } = self.schedule;
        let mut meeting = Vec::new();
        for (component, _) in components {
            let meets = component.inputs(rules).iter().chain(&component.predicates).any(|used| skewed.contains(used));
            let role = &rules.predicates[component.predicates[0]].role;
            let has_one_row_per_first_value = matches!(role, Role::Aggregate(aggregate) if aggregate.group_width == 1);
            if meets && !has_one_row_per_first_value {
                skewed.extend(&component.predicates);
            }
            meeting.push(meets);
        }
        meeting
    }

    fn workers(&self) -> usize {
        self.bags.len() * self.peers.count()
    }

    fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.schedule.components.iter().flat_map(|(component, _)| &component.rules)
    }

    fn width(&self, table: PredicateId) -> usize {
        self.schedule.rules.predicates[table].width
    }

    fn runs(&self, table: PredicateId) -> Vec<&Run> {
        self.bags.iter().map(|own| &own[&table]).collect()
    }
}

/// The head of a rule whose rows all start with one value, and that constant. An aggregate over everything has such a rule.
fn constant_first(rule: &Rule) -> Option<(PredicateId, usize)> {
    let [Term::Constant(first), rest @ ..] = &rule.head.arguments[..] else { return None };
    rest.iter().any(|term| term.variable().is_some()).then_some((rule.head.predicate, *first))
}
