//! A rule whose goals have been given tables to read.

use std::rc::Rc;

use crate::analysis::ir::{Comparison, Goal, Rule, Term};
use crate::dataflow::{Order, Table, Worker, identity};
use crate::plan::{Input, Plan, Query};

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
    pub is_guard: bool,
    pub source: Source,
}

/// Copies share their goals, since a wide program has very many on each worker.
#[derive(Clone)]
pub struct Clause<'a> {
    pub target: usize,
    pub head: &'a [Term],
    pub goals: Rc<[BoundGoal<'a>]>,
    /// The goal that reads only the new rows of its target.
    pub delta: Option<usize>,
    rule: &'a Rule,
}

impl<'a> Clause<'a> {
    pub fn new(rule: &'a Rule, target: usize, source: impl Fn(&Goal) -> Source) -> Self {
        let bind = |goal: &'a Goal| BoundGoal {
            arguments: &goal.pattern.arguments,
            negated: goal.negated,
            is_guard: goal.is_guard,
            source: source(goal),
        };
        Self { target, head: &rule.head.arguments, goals: rule.goals().map(bind).collect(), delta: None, rule }
    }

    /// The instances in which the atom of goal number `goal`, negated or not, is in `table`.
    pub fn pinned(&self, goal: usize, table: Table) -> Self {
        let mut clause = self.clone();
        let pinned = &mut Rc::make_mut(&mut clause.goals)[goal];
        // As written, a negated goal binds nothing.
        pinned.is_guard |= pinned.negated;
        pinned.negated = false;
        pinned.source = table.into();
        clause
    }

    /// A clause for each growing goal, in which that goal reads only the `unseen` rows, and the others all that is `found`.
    pub fn delta_variants(&self, found: &[Table], unseen: &[Table]) -> impl Iterator<Item = Self> {
        let growing = || self.goals.iter().enumerate().filter_map(|(goal, own)| Some((goal, own.source.growing?)));
        growing().map(move |(delta, _)| {
            let mut variant = Self { delta: Some(delta), ..self.clone() };
            for (goal, target) in growing() {
                let own = &self.goals[goal].source.table;
                let table = if goal == delta { unseen[target].clone() } else { own.with(&found[target]) };
                if !(table.is_empty() && own.is_empty()) {
                    Rc::make_mut(&mut variant.goals)[goal].source.table = table;
                }
            }
            variant
        })
    }

    /// `variants`, with one clause over all rows for each step that is cheaper so. `None` if there is no such step.
    /// That clause follows no new rows, so its epoch must have only one round.
    pub fn united(variants: &[Self], thin_rows: usize) -> Option<Vec<Self>> {
        let steps = variants.chunk_by(|left, right| std::ptr::eq(left.rule, right.rule));
        let wholes: Vec<Option<Self>> = steps.clone().map(|step| Self::whole(step, thin_rows)).collect();
        if wholes.iter().all(Option::is_none) {
            return None;
        }
        let cheaper = |(step, whole): (&[Self], Option<Self>)| whole.map_or_else(|| step.to_vec(), |whole| vec![whole]);
        Some(steps.zip(wholes).flat_map(cheaper).collect())
    }

    /// Each of a step's `variants` does the share of its work that its new rows are of all. Together that may be more.
    fn whole(variants: &[Self], thin_rows: usize) -> Option<Self> {
        let [first, second, ..] = variants else { return None };
        // A goal reads all its rows in every variant but its own.
        let with_all_rows =
            |goal: usize| if first.delta == Some(goal) { &second.goals[goal] } else { &first.goals[goal] };
        let share = |variant: &Self| {
            let delta = variant.delta?;
            let new_rows = variant.goals[delta].source.table.len();
            (new_rows > thin_rows).then(|| new_rows as f64 / with_all_rows(delta).source.table.len() as f64)
        };
        if variants.iter().filter_map(share).sum::<f64>() <= 1.0 {
            return None;
        }
        let goals = (0..first.goals.len()).map(with_all_rows).cloned().collect();
        Some(Self { goals, delta: None, ..first.clone() })
    }

    /// Without the goals that cannot fail. `None` if one cannot hold.
    pub fn simplified(mut self) -> Option<Self> {
        let is_void = |goal: &BoundGoal<'_>| goal.source.table.is_empty() && goal.source.growing.is_none();
        let cannot_fail = |goal: &BoundGoal<'_>| goal.negated && is_void(goal);
        if self.goals.iter().any(cannot_fail) {
            self.goals = self.goals.iter().filter(|goal| !cannot_fail(goal)).cloned().collect();
        }
        (!self.goals.iter().any(is_void)).then_some(self)
    }

    pub fn comparisons(&self) -> impl Iterator<Item = &'a Comparison> + use<'a> {
        self.rule.comparisons()
    }

    /// Whether the order of the joins is open, so that distinct counts are worth having.
    pub fn has_choice(&self) -> bool {
        self.goals.iter().filter(|goal| !goal.negated).count() > 2
    }

    /// Whether each goal has rows now.
    pub fn can_fire(&self) -> bool {
        self.goals.iter().all(|goal| !goal.source.table.is_empty())
    }

    /// The target whose new rows it reads.
    pub fn followed(&self) -> Option<usize> {
        self.goals[self.delta?].source.growing
    }

    /// The rows of that target that it reads.
    pub fn new_rows(&self) -> Option<&Table> {
        Some(&self.goals[self.delta?].source.table)
    }

    /// Whether no more than one of its goals grows.
    pub fn is_linear(&self) -> bool {
        self.goals.iter().filter(|goal| goal.source.growing.is_some()).count() <= 1
    }

    /// Whether it joins new rows of which there are none yet, so that nothing tells which plan will suit them.
    pub fn is_planned_blindly(&self) -> bool {
        let joins = self.goals.iter().filter(|goal| !goal.negated).count() > 1;
        joins && self.new_rows().is_some_and(Table::is_empty)
    }

    /// Counts the distinct values that the plans of `clauses` depend on. All workers must take part.
    pub fn measure_all(worker: &mut Worker, clauses: &[Self], may_look_up: bool) {
        let has_heavy = worker.job.partitioner.has_heavy();
        let is_worth_measuring = |clause: &&Self| {
            let joins = clause.rule.positive_goals().count() > 1;
            let rows: usize = clause.goals.iter().map(|goal| goal.source.table.len()).sum();
            clause.has_choice()
                || has_heavy && clause.goals.len() > 1
                || may_look_up && joins && rows >= worker.job.tuning().thin_rows
        };
        let goals: Vec<&BoundGoal<'_>> =
            clauses.iter().filter(is_worth_measuring).flat_map(|clause| clause.goals.iter()).collect();
        Table::measure(worker, goals.into_iter().filter(|goal| !goal.negated).map(|goal| &goal.source.table));
    }

    /// The indexes that `plan` probes, or copies to look rows up in.
    pub fn probed_indexes<'c>(&'c self, plan: &Plan) -> impl Iterator<Item = (&'c Table, Order)> {
        plan.indexes().map(|(input, order)| (&self.goals[input].source.table, order))
    }

    /// For a plan that may start from any goal.
    pub(super) fn query_from_anywhere(&self) -> Query<'_> {
        Query { delta: None, ..self.query() }
    }

    pub(super) fn query(&self) -> Query<'_> {
        let input = |(number, goal): (usize, &BoundGoal<'a>)| {
            let Source { table, growing } = &goal.source;
            let is_plain = self.delta == Some(number) || growing.is_some() && table.is_empty();
            Input {
                arguments: goal.arguments,
                negated: goal.negated,
                is_guard: goal.is_guard,
                is_growing: growing.is_some(),
                statistics: table.statistics(),
                indexes: if is_plain { vec![identity(table.width)] } else { table.orders() },
                scan_order: table.scan_order(),
                parts: table.parts.len(),
                replicated: table.replicated_parts(),
            }
        };
        let inputs = self.goals.iter().enumerate().map(input).collect();
        let comparisons = self.comparisons().collect();
        Query { head: self.head, inputs, comparisons, delta: self.delta, origin: self.rule.origin.clone() }
    }
}
