//! Finding the values with too many rows for one worker: in what a component reads, and in what it will derive.

use std::collections::BTreeMap;

use super::survey::{Origins, Place, Survey};
use crate::analysis::Component;
use crate::analysis::ir::{Goal, Role, Rule, Rules, Term, variables_of};
use crate::dataflow::Density;
use crate::dataflow::skew::heavy_values;
use crate::rows::Cell;

/// A recursion may derive one of so many pairs of the values that it reads.
const PAIRS_PER_ROW: usize = 16;
/// A worker may have this many times the usual excess of rows, where they would have to move.
const MOVING_TOLERANCE: usize = 16;

/// The columns that may have such values.
#[derive(Default)]
pub struct Suspects {
    /// Each with whether it may come first in an index. If not, it has a say only after a heavy value.
    columns: BTreeMap<Column, bool>,
    /// With which all rows of some rule start, as those of an aggregate over everything do.
    constants: Vec<Cell>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Column {
    Finished(Place),
    /// Of about so many `rows`, whose values are as frequent as in the `origins`.
    Expected {
        origins: Origins,
        rows: usize,
    },
}

impl Suspects {
    pub fn new(survey: &Survey<'_>, component: &Component) -> Self {
        let mut suspects = Self::default();
        let inputs = component.inputs(survey.rules);
        let columns = |input: usize| (0..survey.rules.predicates[input].width).map(move |column| (input, column));
        let read = survey.origins(inputs.into_iter().flat_map(columns));
        let most_read = read.iter().map(|place| survey.rows(*place)).max().unwrap_or(0);
        if !survey.is_large(pairs(component, most_read, most_read)) {
            return suspects;
        }
        let keys = key_places(survey.rules, component);
        for may_come_first in [false, true] {
            let places = keys.iter().filter(|(_, own)| *own == may_come_first).map(|(place, _)| *place);
            let large = survey.origins(places).into_iter().filter(|place| survey.is_large(survey.rows(*place)));
            suspects.columns.extend(large.map(|place| (Column::Finished(place), may_come_first)));
        }
        for rule in &component.rules {
            suspects.add_head(survey, component, rule);
        }
        if survey.is_large(most_read) {
            let constants = component.rules.iter().filter_map(constant_first);
            suspects.constants = constants.map(|constant| survey.job.constants[constant]).collect();
        }
        suspects
    }

    /// A small table can give its few values to a large head, as in `move(G,X,Y) :- game(G), edge(X,Y)`.
    fn add_head(&mut self, survey: &Survey<'_>, component: &Component, rule: &Rule) {
        let head = &rule.head.arguments;
        let has_whole_head =
            |goal: &Goal| variables_of(head).all(|variable| goal.pattern.arguments.contains(&Term::Variable(variable)));
        if rule.positive_goals().any(has_whole_head) {
            return;
        }
        let mut rows = 0;
        for column in (0..head.len()).rev() {
            let origins = survey.origins(survey.source(rule, column));
            let own_rows = origins.iter().map(|place| survey.rows(*place)).sum();
            if survey.is_large(rows) && !survey.is_large(own_rows) && !origins.is_empty() {
                *self.columns.entry(Column::Expected { origins, rows }).or_default() |= column == 0;
            }
            rows = pairs(component, rows, own_rows);
        }
    }

    /// Those that must be sampled.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.columns.keys().flat_map(|column| column.origins())
    }

    /// With those that are `heavy` for another reason.
    pub fn heavy_keys(&self, survey: &Survey<'_>, mut heavy: Vec<Cell>) -> Vec<Cell> {
        let values = |first: bool| {
            let columns = self.columns.iter().filter(move |(_, may_come_first)| **may_come_first == first);
            columns.flat_map(|(column, _)| column.heavy_values(survey))
        };
        heavy.extend(&self.constants);
        heavy.extend(values(true));
        if !heavy.is_empty() {
            heavy.extend(values(false));
        }
        heavy
    }
}

impl Column {
    fn origins(&self) -> Origins {
        match self {
            Self::Finished(place) => Origins::from([*place]),
            Self::Expected { origins, .. } => origins.clone(),
        }
    }

    fn heavy_values(&self, survey: &Survey<'_>) -> Vec<Cell> {
        let mut tuning = survey.job.tuning().clone();
        let rows = match self {
            Self::Finished(place) => {
                if survey.would_move(*place) {
                    tuning.heavy_rows = tuning.heavy_rows.saturating_mul(MOVING_TOLERANCE);
                }
                survey.rows(*place)
            }
            Self::Expected { rows, .. } => {
                // With more values than this, a recursion is better off in groups.
                tuning.heavy_ratio = tuning.heavy_ratio.min(tuning.groups_per_worker);
                *rows
            }
        };
        let frequencies = survey.frequencies(&self.origins(), Density::Rows);
        heavy_values(&frequencies, rows, survey.job.total_workers(), &tuning)
    }
}

/// How many rows `component` may make of two columns with so many.
fn pairs(component: &Component, left: usize, right: usize) -> usize {
    let product = if component.has_positive_loop { left.saturating_mul(right) / PAIRS_PER_ROW } else { 0 };
    product.max(left).max(right)
}

fn constant_first(rule: &Rule) -> Option<usize> {
    let [Term::Constant(first), rest @ ..] = &rule.head.arguments[..] else { return None };
    variables_of(rest).next().map(|_| *first)
}

/// The places that may be in a key, each with whether it may come first.
fn key_places(rules: &Rules, component: &Component) -> Vec<(Place, bool)> {
    let mut places = Vec::new();
    if let Role::Aggregate(aggregate) = &rules.predicates[component.predicates[0]].role {
        for column in 0..rules.predicates[aggregate.elements].width {
            places.push(((aggregate.elements, column), column == 0));
        }
    }
    for rule in &component.rules {
        for goal in rule.goals() {
            for column in 0..goal.pattern.arguments.len() {
                if let Some(may_come_first) = use_as_key(rule, goal, column) {
                    places.push(((goal.pattern.predicate, column), may_come_first));
                }
            }
        }
    }
    places
}

/// Whether rows may be partitioned by that column of `goal` first. `None` if it is only tested.
fn use_as_key(rule: &Rule, goal: &Goal, column: usize) -> Option<bool> {
    let term = goal.pattern.arguments[column];
    let mut others = rule.goals().filter(|other| !std::ptr::eq(*other, goal));
    let is_joined = term.variable().is_some() && others.any(|other| other.pattern.arguments.contains(&term));
    // Lookups group their rows by the first of these.
    let mut passed = variables_of(&rule.head.arguments).map(Term::Variable);
    let is_group = passed.clone().find(|own| goal.pattern.arguments.contains(own)) == Some(term);
    let may_come_first = column == 0 || is_joined || is_group;
    (may_come_first || passed.any(|own| own == term)).then_some(may_come_first)
}
