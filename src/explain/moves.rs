//! The order in which a rule's literals are searched, once its head is bound.

use std::rc::Rc;

use super::instances::Searcher;
use crate::analysis::ir::{Goal, Literal, Term, variables_of};
use crate::base::Set;
use crate::engine::Actions;
use crate::plan::{Action, Operand, Order, identity};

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

impl Searcher<'_> {
    /// Takes literals in the order written as soon as they are bound. To bind more, it prefers
    /// goals that share a variable, and goals that are not recursive, which keeps loops visible.
    pub fn plan(&mut self, number: usize) -> Moves {
        let rule = &self.rules.rules[number];
        let mut bound: Set<usize> = variables_of(&rule.head.arguments).collect();
        let (mut left, mut moves): (Vec<usize>, _) = ((0..rule.body.len()).collect(), Vec::new());
        while !left.is_empty() {
            let is_bound = |variable: usize| bound.contains(&variable);
            let priority = |literal: &usize| match &rule.body[*literal] {
                whole if whole.variables().into_iter().all(is_bound) => Some(0),
                Literal::Comparison(test) => test.assignment(is_bound).map(|_| 0),
                Literal::Goal(goal) if goal.negated => None,
                Literal::Goal(goal) => Some(
                    1 + 2 * u8::from(!variables_of(&goal.pattern.arguments).any(is_bound))
                        + u8::from(self.is_recursive(rule, goal)),
                ),
            };
            let (_, position) = left
                .iter()
                .enumerate()
                .filter_map(|(position, literal)| Some((priority(literal)?, position)))
                .min()
                .expect("the rule is safe");
            let literal = left.remove(position);
            moves.push((literal, self.choose_move(&rule.body[literal], &bound)));
            bound.extend(rule.body[literal].variables());
        }
        Rc::clone(self.moves[number].insert(moves.into()))
    }

    fn choose_move(&mut self, literal: &Literal, bound: &Set<usize>) -> Move {
        let job = self.job;
        match literal {
            Literal::Goal(Goal { pattern, .. }) => {
                let is_key = |column: &usize| {
                    pattern.arguments[*column].variable().is_none_or(|variable| bound.contains(&variable))
                };
                let (key, free): (Order, Order) = identity(pattern.arguments.len()).into_iter().partition(is_key);
                if free.is_empty() {
                    Move::Look
                } else {
                    Move::Expand(self.database.index(pattern.predicate, &key), key, free)
                }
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
                self.actions.push(Actions::new(job, vec![action], None));
                Move::Evaluate(self.actions.len() - 1, assignment.map(|(variable, _)| variable))
            }
        }
    }
}
