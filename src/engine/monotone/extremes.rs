//! Goals with a variable that is only compared, as `Y` in `beaten(X) :- v(X), v(Y), X < Y`.
//!
//! If any of its values passes the test, so does the least or the greatest. So the goal needs only two rows for each
//! key, and the join no longer grows with the square of a group. With both, a mix of numbers and texts still warns.

use std::rc::Rc;

use super::Clause;
use super::outdated::keep_best;
use crate::analysis::ir::{Best, Comparison, Expression, Term, variables_of};
use crate::dataflow::{Job, Table, Worker, project};
use crate::plan::{plan, price};
use crate::rows::{Run, RunBuilder, cell};
use crate::syntax::ast::{Comparator, Function};

/// The columns of such a goal that matter.
struct Columns {
    key: Vec<usize>,
    compared: usize,
}

/// Gives such goals tables of only their extremes, where that pays. The `clauses` must have been measured.
pub fn keep_extremes(worker: &mut Worker, clauses: &mut [Clause<'_>]) {
    for clause in clauses.iter_mut().filter(|clause| clause.comparisons().next().is_some() && clause.can_fire()) {
        let all = (0..clause.goals.len()).filter_map(|goal| Some((goal, Columns::of(clause, goal)?)));
        let paying = Vec::from_iter(all.filter(|(goal, columns)| pays(&worker.job, clause, *goal, &columns.key)));
        for (goal, columns) in paying {
            let table = &mut Rc::make_mut(&mut clause.goals)[goal].source.table;
            *table = extremes(worker, table, &columns);
            Table::measure(worker, [&*table]);
        }
    }
}

impl Columns {
    /// `None` unless goal `number` reads a finished table, and has a variable that is only compared.
    fn of(clause: &Clause<'_>, number: usize) -> Option<Self> {
        let goal = &clause.goals[number];
        if goal.negated || goal.source.growing.is_some() || clause.goals.len() == 1 {
            return None;
        }
        let in_atoms = clause.goals.iter().map(|goal| goal.arguments).chain([clause.head]).flat_map(variables_of);
        let all = Vec::from_iter(in_atoms.chain(clause.comparisons().flat_map(Comparison::variables)));
        let uses = |term: Term| term.variable().map(|own| all.iter().filter(|other| **other == own).count());
        let is_compared = |term: Term| clause.comparisons().any(|test| is_decided_by_extremes(test, term));
        let compared = goal.arguments.iter().position(|term| uses(*term) == Some(2) && is_compared(*term))?;
        let is_key = |column: &usize| *column != compared && uses(goal.arguments[*column]) != Some(1);
        Some(Self { key: (0..goal.arguments.len()).filter(is_key).collect(), compared })
    }
}

fn is_decided_by_extremes(test: &Comparison, term: Term) -> bool {
    let is_side = [&test.left, &test.right].into_iter().filter_map(Expression::leaf).any(|side| side == term);
    is_side && test.op != Comparator::Equal && test.structure().is_none()
}

/// Whether the `key` of that `goal` has many rows, and the clause would cost much more than finding their extremes.
fn pays(job: &Job, clause: &Clause<'_>, goal: usize, key: &[usize]) -> bool {
    let ratio = job.tuning().extreme_ratio as f64;
    let statistics = clause.goals[goal].source.table.statistics();
    let shares = key.iter().map(|column| statistics.crowding[*column] / statistics.rows);
    let most_per_key = statistics.rows * shares.clone().fold(1.0, f64::min);
    let likely_per_key = statistics.rows * shares.product::<f64>();
    // Columns may depend on each other. Only a far dearer clause is worth that bet.
    let margin = if likely_per_key >= ratio { ratio } else { ratio * ratio };
    let price = margin * price::EXCHANGE * statistics.rows;
    let mut room = job.budget.replica_cells;
    most_per_key >= ratio && plan(&clause.query(), job, &mut room).running_cost >= price
}

/// The rows have any cells in the other columns, which nothing reads.
fn extremes(worker: &mut Worker, table: &Table, Columns { key, compared }: &Columns) -> Table {
    let columns = [&key[..], &[*compared]].concat();
    let projected = project(worker, table, &columns);
    let mut bag = RunBuilder::new(table.width);
    let mut whole = vec![cell::UNIT; table.width];
    for function in [Function::Min, Function::Max] {
        let best = keep_best(worker, projected.clone(), Best { column: key.len(), function }, true);
        Run::concat(best.plain_runs()).for_each_row(|row| {
            for (column, cell) in columns.iter().zip(row) {
                whole[*column] = *cell;
            }
            bag.push::<0>(&whole);
        });
    }
    Table::of_bags(worker, vec![(table.width, bag.finish())]).remove(0)
}
