//! A sequence of operations, divided at its reads.

use std::collections::BTreeSet;

use super::order::Operation;
use super::{Input, Query};
use crate::analysis::ir::{Variable, variables_of};
use crate::dataflow::{Order, identity};

/// A read, and the filters and assignments that follow it.
pub struct Stage<'a> {
    pub input: usize,
    pub rest: Vec<Operation<'a>>,
    /// The variables bound before the read.
    pub bound: BTreeSet<Variable>,
    /// The variables that are bound after the stage and needed later.
    pub live: BTreeSet<Variable>,
}

pub fn stages<'a>(query: &Query<'_>, operations: &[Operation<'a>]) -> Vec<Stage<'a>> {
    let mut stages = Vec::<Stage<'a>>::new();
    let mut bound = BTreeSet::new();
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

pub fn key_columns(input: &Input<'_>, stage: &Stage<'_>) -> Vec<usize> {
    let is_key =
        |column: &usize| input.arguments[*column].variable().is_none_or(|variable| stage.bound.contains(&variable));
    identity(input.arguments.len()).into_iter().filter(is_key).collect()
}

/// `key`, and then the other columns.
pub fn completed(key: &[usize], width: usize) -> Order {
    key.iter().copied().chain((0..width).filter(|column| !key.contains(column))).collect()
}
