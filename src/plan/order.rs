//! The order of a rule's joins, filters and computations.
//!
//! From each possible start, the join with the smallest estimated result is taken next, and the
//! cheapest of those sequences wins. Where another join comes close, or closes a cycle with that one, a
//! *detour* tries it instead. How the body was written only breaks ties.

use super::{Input, Query, guards};
use crate::analysis::ir::{Comparison, Expression, Structure, Term, Variable, variables_of};
use crate::base::Map;
use crate::dataflow::{Profile, Statistics};

/// Longer bodies try only this many of their smallest relations as the start.
const MAX_STARTS: usize = 8;
/// Longer bodies get no detours.
const MAX_GOALS_FOR_DETOURS: usize = 8;
/// Estimates that are within this factor of each other may well be in the wrong order.
const CLOSE_RATIO: f64 = 2.0;
/// The share of rows that a comparison other than `!=` is taken to pass.
const SELECTIVITY: f64 = 0.5;

#[derive(Clone, Copy)]
pub enum Operation<'a> {
    /// A scan if it comes first, and else a join or an antijoin.
    Read(usize),
    Filter(&'a Comparison),
    Assign(Variable, &'a Expression),
}

pub struct Sequence<'a> {
    pub operations: Vec<Operation<'a>>,
    /// One for each read.
    pub estimates: Vec<Estimate>,
    pub cost: f64,
    pub statistics: Statistics,
}

/// The rows that go into a read, come out of it, and are distinct in what is needed later.
#[derive(Clone, Copy)]
pub struct Estimate {
    pub incoming: f64,
    pub matched: f64,
    pub distinct: f64,
    /// Whether the most frequent keys have more of the incoming rows than of the index's.
    pub rows_are_heavier: bool,
}

/// The sequences from each start that is worth trying.
pub fn candidates<'a>(query: &Query<'a>) -> Vec<Sequence<'a>> {
    let mut starts: Vec<usize> = (0..query.inputs.len()).filter(|input| !query.inputs[*input].negated).collect();
    starts.retain(|start| query.delta.is_none_or(|delta| delta == *start));
    starts.sort_by(|left, right| query.inputs[*left].statistics.rows.total_cmp(&query.inputs[*right].statistics.rows));
    let mut sequences = Vec::new();
    for start in starts.into_iter().take(MAX_STARTS) {
        let mut greedy = Search::new(query).run(start);
        let detours = std::mem::take(&mut greedy.detours);
        sequences.push(greedy.finish());
        sequences.extend(detours.into_iter().map(|(search, next)| search.run(next).finish()));
    }
    sequences
}

#[derive(Clone, Copy)]
struct Binding<'q> {
    distinct: f64,
    /// How much more crowded the variable's values are than if they were uniform.
    skew: f64,
    /// That of the scanned column, until a join repeats some rows more than others.
    profile: Option<&'q Profile>,
}

impl<'q> Binding<'q> {
    fn of(statistics: &'q Statistics, column: usize) -> Self {
        let distinct = statistics.distinct[column];
        let skew = statistics.crowding[column] * distinct / statistics.rows;
        Self { distinct, skew, profile: statistics.profiles.get(column) }
    }
}

#[derive(Clone)]
struct Search<'a, 'q> {
    query: &'q Query<'a>,
    inputs: Vec<usize>,
    /// Whether no skew is a guess.
    is_measured: bool,
    comparisons: Vec<&'a Comparison>,
    bound: Map<Variable, Binding<'q>>,
    rows: f64,
    cost: f64,
    operations: Vec<Operation<'a>>,
    estimates: Vec<Estimate>,
    /// This search as it was before each close choice, with the input that it did not take.
    detours: Vec<(Self, usize)>,
}

impl<'a, 'q> Search<'a, 'q> {
    fn new(query: &'q Query<'a>) -> Self {
        let inputs = (0..query.inputs.len()).collect();
        let comparisons = query.comparisons.clone();
        Self {
            query,
            inputs,
            is_measured: query.inputs.iter().all(|input| input.negated || input.statistics.is_measured()),
            comparisons,
            bound: Map::default(),
            rows: 1.0,
            cost: 0.0,
            operations: Vec::new(),
            estimates: Vec::new(),
            detours: Vec::new(),
        }
    }

    fn finish(self) -> Sequence<'a> {
        let distinct =
            self.query.head.iter().map(|term| term.variable().map_or(1.0, |variable| self.bound[&variable].distinct));
        let statistics = Statistics::uniform(self.rows.min(distinct.clone().product()), distinct.collect());
        Sequence { operations: self.operations, estimates: self.estimates, cost: self.cost, statistics }
    }

    fn run(mut self, next: usize) -> Self {
        self.read(next);
        // Cheap tests come before arithmetic, so that one such as `Y != 0` or `number(X)` can
        // spare a rule its warning.
        while !self.inputs.is_empty() || !self.comparisons.is_empty() {
            let progressed = self.filter(|_, test| test.is_type_test())
                || self.filter(|search, test| !test.has_arithmetic() && !search.may_be_spared(test))
                || self
                    .read_best(|search, input| variables_of(input.arguments).all(|variable| search.is_bound(variable)))
                || self.filter(|_, _| true)
                || self.assign(Self::restricts)
                || self.read_best(|search, input| {
                    !input.negated && variables_of(input.arguments).any(|variable| search.is_bound(variable))
                })
                || self.read_best(|_, input| !input.negated)
                || self.assign(|_, _| true);
            assert!(progressed, "a safe rule binds all its variables");
        }
        self
    }

    fn is_bound(&self, variable: Variable) -> bool {
        self.bound.contains_key(&variable)
    }

    fn unread(&self) -> impl Iterator<Item = &Input<'a>> {
        self.inputs.iter().map(|input| &self.query.inputs[*input])
    }

    fn must_wait(&self, test: &Comparison) -> bool {
        guards::must_wait(test, self.query, &self.inputs, &self.comparisons)
    }

    /// Whether `test` orders a value that an unread, fully bound goal could still rule out.
    fn may_be_spared(&self, test: &Comparison) -> bool {
        let tested = test.variables();
        test.op.is_ordering()
            && self.unread().map(|input| variables_of(input.arguments)).any(|mut variables| {
                variables.clone().all(|variable| self.is_bound(variable))
                    && variables.any(|variable| tested.contains(&variable))
            })
    }

    /// Whether binding `variable` could narrow a join or allow a comparison.
    fn restricts(&self, variable: Variable) -> bool {
        // A term that is built here has its parts whatever they are.
        let term = Term::Variable(variable);
        let is_built = self
            .comparisons
            .iter()
            .any(|test| test.left.leaf() == Some(term) && matches!(test.structure(), Some((Structure::Build, _))));
        let is_own_part = |test: &Comparison| {
            is_built && matches!(test.structure(), Some((Structure::Part { .. }, [_, whole])) if *whole == term)
        };
        self.unread().any(|input| !input.negated && input.arguments.contains(&Term::Variable(variable)))
            || self.comparisons.iter().filter(|test| test.variables().contains(&variable) && !is_own_part(test)).count()
                > 1
    }

    fn filter(&mut self, is_wanted: impl Fn(&Self, &Comparison) -> bool) -> bool {
        let is_ready = |test: &&Comparison| {
            test.variables().iter().all(|variable| self.is_bound(*variable))
                && is_wanted(self, test)
                && !self.must_wait(test)
        };
        let Some(position) = self.comparisons.iter().position(is_ready) else { return false };
        let test = self.comparisons.remove(position);
        if self.is_implied(test) {
            return true;
        }
        if test.op != crate::syntax::ast::Comparator::NotEqual {
            self.rows *= SELECTIVITY;
        }
        self.operations.push(Operation::Filter(test));
        true
    }

    /// A pattern is both built and taken apart. Once either has been done, the other can only agree.
    fn is_implied(&self, test: &Comparison) -> bool {
        let done = self.operations.iter().filter_map(|operation| match operation {
            Operation::Assign(variable, Expression::Structure(structure, leaves)) => {
                Some((Term::Variable(*variable), *structure, &leaves[..]))
            }
            Operation::Filter(other) => {
                other.left.leaf().zip(other.structure()).map(|(left, (own, leaves))| (left, own, leaves))
            }
            _ => None,
        });
        let done: Vec<(Term, Structure, &[Term])> = done.collect();
        match test.left.leaf().zip(test.structure()) {
            Some((whole, (Structure::Build, [name, arguments @ ..]))) => {
                arguments.iter().enumerate().all(|(position, part)| {
                    done.contains(&(*part, Structure::Part { position, arity: arguments.len() }, &[*name, whole]))
                })
            }
            Some((part, (Structure::Part { position, arity }, [name, whole]))) => {
                done.iter().any(|(built, structure, leaves)| {
                    (built, *structure, leaves.len()) == (whole, Structure::Build, arity + 1)
                        && [leaves[0], leaves[position + 1]] == [*name, part]
                })
            }
            _ => false,
        }
    }

    fn assign(&mut self, is_wanted: impl Fn(&Self, Variable) -> bool) -> bool {
        let wanted = self.comparisons.iter().copied().enumerate().find_map(|(position, test)| {
            let (variable, value) = test.assignment(|variable| self.is_bound(variable))?;
            (is_wanted(self, variable) && !self.must_wait(test)).then_some((position, variable, value))
        });
        let Some((position, variable, value)) = wanted else { return false };
        let distinct: f64 = value.variables().iter().map(|operand| self.bound[operand].distinct).product();
        self.bound.insert(variable, Binding { distinct: distinct.min(self.rows).max(1.0), skew: 1.0, profile: None });
        self.comparisons.remove(position);
        self.operations.push(Operation::Assign(variable, value));
        true
    }

    fn read_best(&mut self, is_wanted: impl Fn(&Self, &Input<'a>) -> bool) -> bool {
        let wanted = self.inputs.iter().filter(|input| is_wanted(self, &self.query.inputs[**input]));
        let scored = wanted.map(|input| (self.matches(&self.query.inputs[*input]), *input));
        let mut scored: Vec<(f64, usize)> = scored.collect();
        scored.sort_by(|left, right| left.0.total_cmp(&right.0));
        let Some((least, best)) = scored.first().copied() else { return false };
        if let Some((matches, second)) = scored.get(1).copied()
            && least > 1.0
            && (matches < CLOSE_RATIO * least || self.close_a_cycle(best, second))
            && self.is_measured
            && self.query.inputs.len() <= MAX_GOALS_FOR_DETOURS
        {
            self.detours.push((Self { detours: Vec::new(), ..self.clone() }, second));
        }
        self.read(best);
        true
    }

    /// Whether two inputs share a variable that is still free. A lookup may then intersect them, in either order.
    fn close_a_cycle(&self, left: usize, right: usize) -> bool {
        let variables = |input: usize| variables_of(self.query.inputs[input].arguments);
        variables(left).any(|variable| !self.is_bound(variable) && variables(right).any(|other| other == variable))
    }

    /// The rows that come out of reading `input`, for each that goes in.
    fn matches(&self, input: &Input<'_>) -> f64 {
        if input.negated {
            return 1.0;
        }
        let Statistics { rows, distinct, .. } = &input.statistics;
        let mut keys = 1.0;
        let mut present = 1.0;
        for (column, term) in input.arguments.iter().enumerate() {
            match term.variable().map(|variable| self.bound.get(&variable)) {
                Some(None) => {}
                None => keys *= distinct[column],
                Some(Some(binding)) => {
                    keys *= (distinct[column] / self.joint_skew(binding, &input.statistics, column)).max(1.0);
                    present *= (distinct[column] / binding.distinct).min(1.0);
                }
            }
        }
        let matches = rows / keys.min(*rows) * present;
        if variables_of(input.arguments).all(|variable| self.is_bound(variable)) { matches.min(1.0) } else { matches }
    }

    /// How many times more often the values of `binding` match those of `column` than if both were uniform.
    fn joint_skew(&self, binding: &Binding<'_>, statistics: &Statistics, column: usize) -> f64 {
        let own = Binding::of(statistics, column);
        if !self.is_measured {
            // A side that is only taken to be uniform rules nothing out.
            return (own.skew * binding.skew).sqrt();
        }
        let with_same_hot_keys = 1.0 + ((own.skew - 1.0) * (binding.skew - 1.0)).max(0.0).sqrt();
        let Some((left, right)) = own.profile.zip(binding.profile) else { return with_same_hot_keys };
        (left.agreement(right) * own.distinct.max(binding.distinct)).clamp(1.0, with_same_hot_keys)
    }

    fn read(&mut self, number: usize) {
        let input = &self.query.inputs[number];
        let statistics = &input.statistics;
        let is_key =
            |column: &usize| input.arguments[*column].variable().is_none_or(|variable| self.is_bound(variable));
        let key = (0..input.arguments.len()).filter(is_key).count();
        let keeps_profiles = self.estimates.is_empty() || input.negated || key == input.arguments.len();
        let has_index = input.indexes.iter().any(|order| order[..key].iter().all(is_key));
        let rows = self.rows * self.matches(input);
        let rows_are_heavier = self.are_rows_heavier(input);
        self.cost += self.rows + rows + if has_index { 0.0 } else { statistics.rows };
        self.inputs.retain(|other| *other != number);
        self.operations.push(Operation::Read(number));
        for (column, term) in input.arguments.iter().enumerate().filter(|_| !input.negated) {
            if let Some(variable) = term.variable() {
                let own = Binding::of(statistics, column);
                let binding = self.bound.entry(variable).or_insert(own);
                binding.distinct = binding.distinct.min(own.distinct);
                binding.skew = binding.skew.max(own.skew);
            }
        }
        for binding in self.bound.values_mut() {
            binding.distinct = binding.distinct.min(rows).max(1.0);
            binding.profile = binding.profile.filter(|_| keeps_profiles);
        }
        let distinct = rows.min(self.distinct_live_rows());
        self.estimates.push(Estimate { incoming: self.rows, matched: rows, distinct, rows_are_heavier });
        self.rows = distinct;
    }

    fn are_rows_heavier(&self, input: &Input<'_>) -> bool {
        let mut own = self.rows;
        let mut theirs = input.statistics.rows;
        for (term, crowding) in input.arguments.iter().zip(&input.statistics.crowding) {
            if let Some(binding) = term.variable().and_then(|variable| self.bound.get(&variable)) {
                own = own.min(binding.skew * self.rows / binding.distinct);
                theirs = theirs.min(*crowding);
            }
        }
        own * self.rows > theirs * input.statistics.rows
    }

    /// A bound on the rows that are left once dead variables are projected away.
    fn distinct_live_rows(&self) -> f64 {
        let mut live: Vec<Variable> = variables_of(self.query.head).collect();
        live.extend(self.unread().flat_map(|input| variables_of(input.arguments)));
        live.extend(self.comparisons.iter().flat_map(|test| test.variables()));
        live.sort_unstable();
        live.dedup();
        live.iter().filter_map(|variable| self.bound.get(variable)).map(|binding| binding.distinct).product()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dataflow::{Sketch, identity};
    use crate::rows::Cell;

    const Y: Term = Term::Variable(2);
    const Z: Term = Term::Variable(3);

    /// A goal whose columns have these cells.
    fn input<'a>(arguments: &'a [Term], columns: &[&[Cell]]) -> Input<'a> {
        let sketch = |cells: &&[Cell]| {
            let mut sketch = Sketch::default();
            sketch.add(cells.iter().map(|cell| (*cell, 1)));
            sketch
        };
        Input {
            arguments,
            negated: false,
            is_guard: false,
            statistics: Statistics::measured(columns[0].len(), &Vec::from_iter(columns.iter().map(sketch))),
            indexes: Vec::new(),
            scan_order: identity(arguments.len()),
            parts: 1,
            is_growing: false,
            replicated: Vec::new(),
        }
    }

    /// The orders that are tried for `a(X,W), b(X,Y), c(X,last)`, from the values of `X` in each.
    fn orders(last: Term, keys: [Vec<Cell>; 3]) -> Vec<Vec<usize>> {
        let [x, w] = [0, 1].map(Term::Variable);
        let arguments = [[x, w], [x, Y], [x, last]];
        let others = Vec::from_iter(0..10_000);
        let inputs = arguments.iter().zip(&keys).map(|(own, keys)| input(own, &[keys, &others[..keys.len()]]));
        let query =
            Query { head: &[w, Y, last], inputs: inputs.collect(), comparisons: vec![], delta: Some(0), origin: None };
        let read = |operation: &Operation<'_>| if let Operation::Read(input) = operation { Some(*input) } else { None };
        candidates(&query).iter().map(|sequence| sequence.operations.iter().filter_map(read).collect()).collect()
    }

    fn even(rows_per_key: usize) -> Vec<Cell> {
        Vec::from_iter(0..100).repeat(rows_per_key)
    }

    #[test]
    fn outside_cycles_the_second_best_join_is_tried_only_if_it_comes_close() {
        assert_eq!(orders(Z, [even(1), even(10), even(12)]), [[0, 1, 2], [0, 2, 1]]);
        assert_eq!(orders(Z, [even(1), even(10), even(8)]), [[0, 2, 1], [0, 1, 2]]);
        assert_eq!(orders(Z, [even(1), even(10), even(50)]), [[0, 1, 2]]);
    }

    #[test]
    fn joins_that_close_a_cycle_are_tried_in_both_orders() {
        assert_eq!(orders(Y, [even(1), even(10), even(50)]), [[0, 1, 2], [0, 2, 1]]);
    }

    #[test]
    fn a_hot_key_counts_against_a_join_only_if_both_sides_have_it() {
        let hot = |key: Cell, rows: usize| [even(1), vec![key; rows]].concat();
        assert_eq!(orders(Z, [hot(1, 900), hot(1, 900), hot(2, 1500)]), [[0, 2, 1]]);
        assert_eq!(orders(Z, [hot(2, 900), hot(1, 1500), hot(2, 900)]), [[0, 1, 2]]);
    }
}
