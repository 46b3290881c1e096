//! From a sequence of operations to the cells of each step's rows.
//!
//! A step's output starts with the key of the next probe, and then has only the variables that
//! something later still needs.

use std::collections::BTreeSet;

use super::order::{Operation, Sequence};
use super::{Input, Plan, Query};
use crate::analysis::ir::{Expression, Rules, Term, Variable, variables_of};
use crate::dataflow::{Action, Operand, Order, Probe, Route, Slot, Step, identity};
use crate::rows::Cell;
use crate::syntax::ast::Comparator;

/// A first column with fewer values than this spreads rows badly over the workers.
const FEW_VALUES: f64 = 64.0;

/// A read, and the filters and assignments that follow it.
struct Stage<'a> {
    input: usize,
    rest: Vec<Operation<'a>>,
    /// The variables bound before the read.
    bound: BTreeSet<Variable>,
    /// The variables that are bound after the stage and needed later.
    live: BTreeSet<Variable>,
}

pub fn lay_out(query: &Query<'_>, sequence: Sequence<'_>, constants: &[Cell]) -> Plan {
    let stages = stages(query, &sequence.operations);
    let (first, source) = (&stages[0], &query.inputs[stages[0].input]);
    let mut probes: Vec<Option<Probe>> = vec![None];
    probes.extend(stages[1..].iter().map(|stage| Some(probe(query, stage, key_orders(query, stage).swap_remove(0)))));

    let direct = stages.get(1).and_then(|second| direct_orders(query, first, second));
    let skipped = usize::from(direct.is_some());
    let order = direct.map_or(source.scan_order.clone(), |(source_order, probe_order)| {
        probes[1] = Some(probe(query, &stages[1], probe_order));
        source_order
    });

    let mut row: Vec<Term> = order.iter().map(|column| source.arguments[*column]).collect();
    let mut steps = Vec::new();
    for (number, stage) in stages.iter().enumerate().skip(skipped) {
        let next = probes.get(number + 1).and_then(Option::as_ref);
        let output = next.map_or(query.head.to_vec(), |next| keyed_row(query, next, &stage.live));
        let route = if next.is_some_and(|next| next.key == 0) { Route::Everyone } else { Route::Owner };
        steps.push(Step { route, ..step(query, stage, probes[number].clone(), &row, &output, constants) });
        row = output;
    }
    Plan { source: first.input, order, steps, statistics: sequence.statistics }
}

fn stages<'a>(query: &Query<'_>, operations: &[Operation<'a>]) -> Vec<Stage<'a>> {
    let (mut stages, mut bound) = (Vec::<Stage<'a>>::new(), BTreeSet::new());
    for operation in operations {
        match (operation, stages.last_mut()) {
            (Operation::Read(input), _) => {
                stages.push(Stage { input: *input, rest: Vec::new(), bound: bound.clone(), live: BTreeSet::new() });
            }
            (_, stage) => stage.expect("a sequence starts with a read").rest.push(*operation),
        }
        bound.extend(mentioned(query, operation));
    }
    let mut needed: BTreeSet<Variable> = variables_of(query.head).collect();
    for stage in stages.iter_mut().rev() {
        stage.live = &needed & &bound;
        needed.extend(
            stage.rest.iter().chain([&Operation::Read(stage.input)]).flat_map(|operation| mentioned(query, operation)),
        );
        bound.clone_from(&stage.bound);
    }
    stages
}

fn mentioned(query: &Query<'_>, operation: &Operation<'_>) -> Vec<Variable> {
    match operation {
        Operation::Read(input) => variables_of(query.inputs[*input].arguments).collect(),
        Operation::Filter(test) => test.variables(),
        Operation::Assign(variable, value) => [vec![*variable], value.variables()].concat(),
    }
}

fn key_columns(input: &Input<'_>, stage: &Stage<'_>) -> Vec<usize> {
    let is_key =
        |column: &usize| input.arguments[*column].variable().is_none_or(|variable| stage.bound.contains(&variable));
    identity(input.arguments.len()).into_iter().filter(is_key).collect()
}

/// `key`, and then the other columns.
fn completed(key: &[usize], width: usize) -> Order {
    key.iter().copied().chain((0..width).filter(|column| !key.contains(column))).collect()
}

/// The orders that could serve a stage's probe, the best first.
fn key_orders(query: &Query<'_>, stage: &Stage<'_>) -> Vec<Order> {
    let input = &query.inputs[stage.input];
    let mut key = key_columns(input, stage);
    let mut orders = input.indexes.clone();
    orders.retain(|order| order[..key.len()].iter().all(|column| key.contains(column)));
    let spread = |column: &usize| {
        input.arguments[*column].variable().map(|_| input.statistics.distinct[*column].min(FEW_VALUES) as u32)
    };
    key.sort_by_key(|column| std::cmp::Reverse(spread(column)));
    orders.push(completed(&key, input.arguments.len()));
    orders
}

fn probe(query: &Query<'_>, stage: &Stage<'_>, order: Order) -> Probe {
    let input = &query.inputs[stage.input];
    let key = key_columns(input, stage).len();
    Probe { input: stage.input, negated: input.negated, order, key, first_only: false }
}

/// Orders for the source and the first probe, if the source's own index can feed that probe.
fn direct_orders(query: &Query<'_>, first: &Stage<'_>, second: &Stage<'_>) -> Option<(Order, Order)> {
    let (source, probed) = (&query.inputs[first.input], &query.inputs[second.input]);
    let variables: BTreeSet<Variable> = variables_of(source.arguments).collect();
    let key = key_columns(probed, second).len();
    if !first.rest.is_empty() || key == 0 || variables.len() < source.arguments.len() {
        return None;
    }
    let mut candidates = Vec::new();
    for order in key_orders(query, second) {
        let position = |column: &usize| source.arguments.iter().position(|term| *term == probed.arguments[*column]);
        let prefix: Vec<usize> = order[..key].iter().map(position).collect::<Option<_>>()?;
        if BTreeSet::from_iter(&prefix).len() < key {
            return None;
        }
        if let Some(existing) = source.indexes.iter().find(|existing| existing.starts_with(&prefix)) {
            return Some((existing.clone(), order));
        }
        candidates.push((completed(&prefix, source.arguments.len()), order));
    }
    // A new index costs what the scan would, unless that drops columns, and later rounds reuse it.
    candidates.into_iter().next().filter(|_| query.delta != Some(first.input) && first.live == variables)
}

fn keyed_row(query: &Query<'_>, probe: &Probe, live: &BTreeSet<Variable>) -> Vec<Term> {
    let mut row: Vec<Term> =
        probe.order[..probe.key].iter().map(|column| query.inputs[probe.input].arguments[*column]).collect();
    let rest: Vec<Term> =
        live.iter().map(|variable| Term::Variable(*variable)).filter(|term| !row.contains(term)).collect();
    row.extend(rest);
    if row.is_empty() {
        row.push(Rules::UNIT);
    }
    row
}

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
                let (value, column) = (self.expression(value), self.slots.len());
                self.slots.push(Slot::Constant(0));
                self.assigned.push((Term::Variable(*variable), column));
                Action::Assign { column, value }
            }
            Operation::Read(_) => unreachable!("a read starts a stage"),
        }
    }
}

fn step(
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
