//! What a search does at each literal of a rule, once its head is bound.

use std::rc::Rc;

use super::database::Database;
use crate::analysis::ir::{Goal, Literal, Rule, Term, variables_of};
use crate::base::Set;
use crate::dataflow::{Action, Actions, Job, Operand, Order, identity};

pub enum Move {
    /// Looks up a goal whose variables are all bound.
    Look,
    /// Tests a comparison, or binds the variable.
    Evaluate(usize, Option<usize>),
    /// Binds a goal's variables to each match in the index with that number, and its key and other columns.
    Expand(usize, Order, Order),
}

/// A rule's literals in the order of searching, each with its move.
pub type Moves = Rc<[(usize, Move)]>;

/// Adds the indexes that the moves need to `database`, and their comparisons to `actions`.
pub fn plan(rule: &Rule, order: Vec<usize>, job: &Job, database: &mut Database, actions: &mut Vec<Actions>) -> Moves {
    let mut bound: Set<usize> = variables_of(&rule.head.arguments).collect();
    let mut moves = Vec::new();
    for literal in order {
        moves.push((literal, choose_move(&rule.body[literal], &bound, job, database, actions)));
        bound.extend(rule.body[literal].variables());
    }
    moves.into()
}

fn choose_move(
    literal: &Literal,
    bound: &Set<usize>,
    job: &Job,
    database: &mut Database,
    actions: &mut Vec<Actions>,
) -> Move {
    match literal {
        Literal::Goal(Goal { pattern, .. }) => {
            let is_key =
                |column: &usize| pattern.arguments[*column].variable().is_none_or(|variable| bound.contains(&variable));
            let (key, free): (Order, Order) = identity(pattern.arguments.len()).into_iter().partition(is_key);
            if free.is_empty() { Move::Look } else { Move::Expand(database.index(pattern.predicate, &key), key, free) }
        }
        Literal::Comparison(test) => {
            let mut operand = |term: Term| match term {
                Term::Variable(variable) => Operand::Column(variable),
                Term::Constant(constant) => Operand::Constant(job.constants[constant]),
            };
            let assignment = test.assignment(|variable| bound.contains(&variable));
            let action = match assignment {
                Some((column, value)) => Action::Assign { column, value: value.map(&mut operand) },
                None => Action::Filter {
                    op: test.op,
                    left: test.left.map(&mut operand),
                    right: test.right.map(&mut operand),
                },
            };
            actions.push(Actions::new(job, vec![action], None));
            Move::Evaluate(actions.len() - 1, assignment.map(|(variable, _)| variable))
        }
    }
}
