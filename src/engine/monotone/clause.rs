//! A rule whose goals have been given tables to read.

use crate::analysis::ir::{Goal, Rule, Term};
use crate::dataflow::{Table, Worker, identity};
use crate::plan::{Input, Plan, Query, plan};

/// What a goal reads.
#[derive(Clone)]
pub struct Source {
    pub table: Table,
    /// The target of the fixpoint whose rows it also reads, as they are found.
    pub growing: Option<usize>,
}

impl From<Table> for Source {
    fn from(table: Table) -> Self {
        Self { table, growing: None }
    }
}

#[derive(Clone)]
pub struct BoundGoal<'a> {
    pub arguments: &'a [Term],
    pub negated: bool,
    pub source: Source,
}

#[derive(Clone)]
pub struct Clause<'a> {
    pub target: usize,
    pub head: Vec<Term>,
    pub goals: Vec<BoundGoal<'a>>,
    /// The goal that reads only the new rows of its target.
    pub delta: Option<usize>,
    rule: &'a Rule,
}

impl<'a> Clause<'a> {
    pub fn new(rule: &'a Rule, target: usize, source: impl Fn(&Goal) -> Source) -> Self {
        let bind = |goal: &'a Goal| BoundGoal {
            arguments: &goal.pattern.arguments,
            negated: goal.negated,
            source: source(goal),
        };
        Self { target, head: rule.head.arguments.clone(), goals: rule.goals().map(bind).collect(), delta: None, rule }
    }

    /// The instances in which the atom of goal number `goal`, negated or not, is in `table`.
    pub fn pinned(&self, goal: usize, table: Table) -> Self {
        let mut clause = self.clone();
        clause.goals[goal] = BoundGoal { arguments: self.goals[goal].arguments, negated: false, source: table.into() };
        clause
    }

    /// Without the goals that cannot fail. `None` if one cannot hold.
    pub fn simplified(mut self) -> Option<Self> {
        let is_void = |goal: &BoundGoal<'_>| goal.source.table.is_empty() && goal.source.growing.is_none();
        self.goals.retain(|goal| !(goal.negated && is_void(goal)));
        (!self.goals.iter().any(is_void)).then_some(self)
    }

    /// Whether the order of the joins is open, so that distinct counts are worth having.
    pub fn has_choice(&self) -> bool {
        self.goals.iter().filter(|goal| !goal.negated).count() > 2
    }

    pub fn plan_all(worker: &mut Worker, clauses: &[Self]) -> Vec<Plan> {
        let goals = clauses.iter().filter(|clause| clause.has_choice()).flat_map(|clause| &clause.goals);
        Table::measure(worker, goals.filter(|goal| !goal.negated).map(|goal| &goal.source.table));
        clauses.iter().map(|clause| plan(&clause.query(), &worker.job.constants)).collect()
    }

    fn query(&self) -> Query<'_> {
        let input = |(number, goal): (usize, &BoundGoal<'a>)| {
            let Source { table, growing } = &goal.source;
            let is_plain = self.delta == Some(number) || growing.is_some() && table.is_empty();
            Input {
                arguments: goal.arguments,
                negated: goal.negated,
                statistics: table.statistics(),
                indexes: if is_plain { vec![identity(table.width)] } else { table.orders() },
                scan_order: table.scan_order(),
            }
        };
        let (inputs, comparisons) =
            (self.goals.iter().enumerate().map(input).collect(), self.rule.comparisons().collect());
        Query { head: &self.head, inputs, comparisons, delta: self.delta, origin: self.rule.origin.clone() }
    }
}
