//! The cells of one step's rows: those that it reads, those that its actions see, and its output.

use super::Query;
use super::order::Operation;
use super::stages::Stage;
use crate::analysis::ir::{Expression, Term};
use crate::dataflow::{Action, Operand, Probe, Route, Slot, Step};
use crate::rows::Cell;
use crate::syntax::ast::Comparator;

/// Gives the terms of one step their columns in its frame.
struct Frame<'a> {
    /// Where each term that the step reads is first found.
    sources: Vec<(Term, Slot)>,
    slots: Vec<Slot>,
    assigned: Vec<(Term, usize)>,
    constants: &'a [Cell],
}

impl Frame<'_> {
    fn source(&self, term: Term) -> Option<Slot> {
        match term {
            Term::Constant(constant) => Some(Slot::Constant(self.constants[constant])),
            Term::Variable(_) => self.sources.iter().find(|(other, _)| *other == term).map(|(_, slot)| *slot),
        }
    }

    fn column(&mut self, slot: Slot) -> Operand {
        if let Slot::Constant(cell) = slot {
            return Operand::Constant(cell);
        }
        Operand::Column(self.slots.iter().position(|other| *other == slot).unwrap_or_else(|| {
            self.slots.push(slot);
            self.slots.len() - 1
        }))
    }

    fn operand(&mut self, term: Term) -> Operand {
        match self.assigned.iter().find(|(other, _)| *other == term) {
            Some((_, column)) => Operand::Column(*column),
            None => self.column(self.source(term).expect("a variable is bound before it is used")),
        }
    }

    fn expression(&mut self, expression: &Expression) -> Expression<Operand> {
        expression.map(&mut |term| self.operand(term))
    }

    /// Records that `slot` holds `term`. If that is known already, the two must be equal.
    fn read(&mut self, term: Term, slot: Slot) -> Option<Action> {
        let Some(known) = self.source(term) else {
            self.sources.push((term, slot));
            return None;
        };
        let (left, right) = (Expression::Leaf(self.column(slot)), Expression::Leaf(self.column(known)));
        Some(Action::Filter { op: Comparator::Equal, left, right })
    }

    fn action(&mut self, operation: &Operation<'_>) -> Action {
        match operation {
            Operation::Filter(test) => {
                Action::Filter { op: test.op, left: self.expression(&test.left), right: self.expression(&test.right) }
            }
            Operation::Assign(variable, value) => {
                let value = self.expression(value);
                let column = self.slots.len();
                self.slots.push(Slot::Constant(0));
                self.assigned.push((Term::Variable(*variable), column));
                Action::Assign { column, value }
            }
            Operation::Read(_) => unreachable!("a read starts a stage"),
        }
    }
}

/// The step of `stage`, from rows of the terms `row` to rows of the terms `output`.
pub fn step(
    query: &Query<'_>,
    stage: &Stage<'_>,
    mut probe: Option<Probe>,
    row: &[Term],
    output: &[Term],
    constants: &[Cell],
) -> Step {
    let mut frame = Frame { sources: Vec::new(), slots: Vec::new(), assigned: Vec::new(), constants };
    let mut actions = Vec::new();
    for (column, term) in row.iter().enumerate() {
        match probe {
            None => actions.extend(frame.read(*term, Slot::Left(column))),
            Some(_) => frame.sources.push((*term, Slot::Left(column))),
        }
    }
    if let Some(probe) = &probe {
        for (position, column) in probe.order.iter().enumerate().skip(probe.key) {
            actions.extend(frame.read(query.inputs[probe.input].arguments[*column], Slot::Right(position)));
        }
    }
    actions.extend(stage.rest.iter().map(|operation| frame.action(operation)));
    let projects = frame.sources.iter().any(|(term, _)| term.variable().is_some() && !output.contains(term));
    let output: Vec<Slot> = if actions.is_empty() {
        frame.slots = output.iter().map(|term| frame.source(*term).expect("the output is bound")).collect();
        frame.slots.clone()
    } else {
        let slot = |term: &Term| match frame.operand(*term) {
            Operand::Column(column) => Slot::Left(column),
            Operand::Constant(cell) => Slot::Constant(cell),
        };
        output.iter().map(slot).collect()
    };
    if frame.slots.is_empty() {
        frame.slots.push(Slot::Constant(0));
    }
    if let Some(probe) = &mut probe {
        probe.first_only = !frame.slots.iter().any(|slot| matches!(slot, Slot::Right(_)));
    }
    let origin = query.origin.clone();
    Step { probe, input_width: row.len(), frame: frame.slots, actions, output, route: Route::Owner, projects, origin }
}
