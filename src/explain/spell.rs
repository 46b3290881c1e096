//! Atoms, literals and rules in the words of the program that they come from.

use std::collections::BTreeMap;

use super::atoms::{AtomId, Atoms};
use super::instances::{Instance, Status};
use super::tree::{Reason, Step};
use crate::analysis::ir::{Aggregate, Goal, Literal, Origin, PredicateId, Role, Rules, Structure, Term, Visibility};
use crate::base::text::printable;
use crate::base::{Map, Span, Truth};
use crate::dataflow::Job;
use crate::rows::{Cell, cell};

pub struct Speller<'a> {
    rules: &'a Rules,
    job: &'a Job,
    /// The line and text of each written rule that has been shown.
    written: Map<usize, (usize, String)>,
}

/// The text at `span`, on one line.
fn excerpt(origin: &Origin, span: Span) -> String {
    let lines: Vec<&str> = origin.source.slice(span).lines().map(str::trim).collect();
    printable(&lines.join(" ")).into_owned()
}

impl<'a> Speller<'a> {
    pub fn new(rules: &'a Rules, job: &'a Job) -> Self {
        Self { rules, job, written: Map::default() }
    }

    fn value(&self, cell: Cell) -> String {
        cell::to_integer(cell).map_or_else(
            || self.rules.notation.value(self.job.dictionary.values(&[cell])[0].as_ref()),
            |integer| integer.to_string(),
        )
    }

    pub fn atom(&self, atoms: &Atoms, atom: AtomId) -> String {
        self.rules.spell(
            atoms.predicate(atom),
            &atoms.row(atom).iter().map(|cell| self.value(*cell)).collect::<Vec<String>>(),
        )
    }

    fn term(&self, term: Term, instance: &Instance) -> String {
        match term {
            Term::Constant(constant) => self.rules.notation.value(self.rules.constants[constant].as_ref()),
            Term::Variable(variable) if instance.is_bound[variable] => self.value(instance.cells[variable]),
            Term::Variable(variable) => self.rules.rules[instance.rule]
                .origin
                .as_ref()
                .map_or("_", |origin| origin.variable_name(variable))
                .to_owned(),
        }
    }

    /// A reason without its literals.
    pub fn reason(&mut self, instance: &Instance) -> Reason {
        let mut reason = Reason { file: None, line: None, rule: None, bindings: BTreeMap::new(), literals: Vec::new() };
        if let Some(origin) = &self.rules.rules[instance.rule].origin {
            let (line, text) = self
                .written
                .entry(origin.number)
                .or_insert_with(|| (origin.source.line_of(origin.span), excerpt(origin, origin.span)));
            reason.file = Some(printable(&origin.source.name).into_owned());
            reason.line = Some(*line);
            reason.rule = Some(text.clone());
            let named = origin
                .variables
                .iter()
                .enumerate()
                .filter(|(variable, name)| *name != "_" && instance.is_bound.get(*variable) == Some(&true));
            reason.bindings =
                named.map(|(variable, name)| (name.clone(), self.value(instance.cells[variable]))).collect();
        }
        reason
    }

    /// The aggregate whose value `predicate` holds, or whose groups it lists.
    fn aggregate(&self, predicate: PredicateId) -> Option<&'a Aggregate> {
        match &self.rules.predicates[predicate].role {
            Role::Aggregate(aggregate) => Some(aggregate),
            Role::Exists { of, .. } => self.aggregate(*of),
            _ => None,
        }
    }

    /// Whether the literal has an atom that users wrote, and that can be explained in turn.
    pub fn leads_on(&self, instance: &Instance, literal: usize) -> bool {
        self.rules.rules[instance.rule].body[literal].goal().is_some_and(|Goal { pattern, visibility, .. }| {
            let is_test = *visibility != Visibility::Plain || matches!(self.rules.predicates[pattern.predicate].role, Role::Exists { visibility, .. } if visibility != Visibility::Plain);
            pattern.predicate > Rules::UNDEFINED && self.aggregate(pattern.predicate).is_none() && !is_test
        })
    }

    /// `None` for a literal that users did not write and that says nothing.
    pub fn step(&self, instance: &Instance, literal: usize) -> Option<Step> {
        let truth = if let Status::Known(truth) = instance.statuses[literal] { truth } else { Truth::False };
        let term = |term: Term| self.term(term, instance);
        let (literal, negated) = match &self.rules.rules[instance.rule].body[literal] {
            // The atoms show their terms whole.
            Literal::Comparison(test)
                if truth == Truth::True
                    && test.structure().is_some_and(|(structure, _)| structure != Structure::Interval) =>
            {
                return None;
            }
            Literal::Goal(Goal { visibility: Visibility::Possible, .. }) => return None,
            Literal::Comparison(test) => {
                let text = test.spell(&term);
                let is_trivial = truth == Truth::True
                    && !test.has_arithmetic()
                    && text.split_once(" = ").is_some_and(|(left, right)| left == right);
                (Some(text).filter(|_| !is_trivial)?, false)
            }
            Literal::Goal(Goal { pattern, negated, visibility, .. }) => {
                let columns: Vec<String> = pattern.arguments.iter().copied().map(term).collect();
                match self.aggregate(pattern.predicate) {
                    Some(aggregate) if *negated => {
                        (format!("{} has no element", excerpt(&aggregate.origin, aggregate.span)), false)
                    }
                    Some(aggregate) => (
                        format!("{} = {}", excerpt(&aggregate.origin, aggregate.span), columns[columns.len() - 1]),
                        false,
                    ),
                    None => (
                        format!(
                            "{}{}{}",
                            self.rules.notation.sign(*negated),
                            visibility.prefix(),
                            self.rules.spell(pattern.predicate, &columns)
                        ),
                        *negated,
                    ),
                }
            }
        };
        Some(Step { literal, truth, node: None, negated })
    }
}
