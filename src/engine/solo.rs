//! Many rules on little data, which worker 0 computes alone.
//!
//! Each worker sets up each rule in each epoch, and waits for the others several times in each component. With few rows
//! that is nearly all of the work. Small inputs can still have large results, so a *solo* runs on credit. Where that is
//! used up, the component starts again on all workers.

use std::collections::BTreeSet;
use std::ops::Range;

use super::components::Components;
use super::relation::Relation;
use super::{ComponentReport, Journal};
use crate::analysis::ir::PredicateId;
use crate::dataflow::{Credit, Job, Table, Worker, build_plain_indexes, gather_tables};
use crate::rows::Run;

/// When to try the next one.
pub struct Solos<'a> {
    components: &'a Components<'a>,
    /// The components before this one are left to all workers.
    next: usize,
    /// So are this many after the next that is given up. It doubles, so that few attempts are wasted.
    pause: usize,
}

/// Components that follow each other, and whose inputs are small as far as they are known.
struct Stretch {
    numbers: Range<usize>,
    goals: usize,
    /// Those that have rows already.
    inputs: BTreeSet<PredicateId>,
}

impl<'a> Solos<'a> {
    pub fn new(components: &'a Components<'a>) -> Self {
        Self { components, next: 0, pause: 1 }
    }

    /// Computes some components from the `first` on, if that suits one worker, and returns the number of the next.
    /// Worker 0 alone adds to its `reports`, which are one for each component so far.
    pub fn attempt(
        &mut self,
        worker: &mut Worker,
        first: usize,
        relations: &mut [Relation],
        reports: &mut Vec<ComponentReport>,
    ) -> usize {
        if first < self.next || worker.job.total_workers() == 1 {
            return first;
        }
        let stretch = self.stretch(&worker.job, first, relations);
        self.next = stretch.numbers.end;
        if stretch.numbers.is_empty() || stretch.goals < worker.job.tuning().solo_goals {
            return first;
        }
        let inputs = stretch.inputs.iter().flat_map(|input| relations[*input].tables());
        let done = gather_tables(worker, inputs).map(|whole| {
            let shares = swap(relations, &stretch.inputs, Relation::of_pairs(&whole));
            reports.extend(self.compute(worker, &stretch, relations));
            swap(relations, &stretch.inputs, shares);
            reports.len()
        });
        let end = worker.broadcast(done);
        self.share_out(worker, first..end, relations);
        if end < stretch.numbers.end {
            self.next = end + self.pause;
            self.pause *= 2;
        }
        end
    }

    fn stretch(&self, job: &Job, first: usize, relations: &[Relation]) -> Stretch {
        let mut stretch = Stretch { numbers: first..first, goals: 0, inputs: BTreeSet::new() };
        for number in first..self.components.len() {
            let goals = self.components.goals(number).max(1);
            let mut inputs = self.components.inputs(number);
            inputs.retain(|input| relations[*input].len() > 0);
            let cells: usize = inputs.iter().map(|input| relations[*input].len() * relations[*input].known.width).sum();
            if cells > goals * job.tuning().solo_cells {
                break;
            }
            stretch.numbers.end += 1;
            stretch.goals += goals;
            stretch.inputs.extend(inputs);
        }
        stretch
    }

    /// Returns the reports of the components that are done.
    fn compute(&self, worker: &Worker, stretch: &Stretch, relations: &mut [Relation]) -> Vec<ComponentReport> {
        let per_batch = worker.job.tuning().solo_cells;
        let mut solo = worker.solo();
        let mut reports = Vec::new();
        Credit { left: stretch.goals * per_batch, per_batch }.spend_on(|| {
            for number in stretch.numbers.clone() {
                let outcome = self.components.compute(&mut solo, number, relations, None, &mut Journal::default());
                // All workers should report a failure, so they compute the component again.
                let Ok(report) = outcome else { break };
                let results = self.components.results(number..number + 1);
                build_plain_indexes(&mut solo, results.flat_map(|result| relations[result].tables()));
                self.components.release(number, relations);
                reports.push(report);
            }
        });
        if let Some(given_up) = stretch.numbers.clone().nth(reports.len()) {
            self.components.undo(given_up, relations);
        }
        reports
    }

    /// Divides the results of the components that are `done`, which worker 0 has, and frees what only they needed.
    fn share_out(&self, worker: &mut Worker, done: Range<usize>, relations: &mut [Relation]) {
        for number in done.clone() {
            self.components.release(number, relations);
        }
        let results = Vec::from_iter(self.components.results(done));
        let own = results.iter().flat_map(|result| relations[*result].tables());
        let tables = Table::of_bags(worker, own.map(|table| (table.width, Run::concat(table.plain_runs()))).collect());
        build_plain_indexes(worker, &tables);
        for (result, relation) in results.into_iter().zip(Relation::of_pairs(&tables)) {
            relations[result] = relation;
        }
    }
}

/// Puts the `new` relations in the place of those of `predicates`, which it returns.
fn swap(relations: &mut [Relation], predicates: &BTreeSet<PredicateId>, new: Vec<Relation>) -> Vec<Relation> {
    predicates.iter().zip(new).map(|(predicate, new)| std::mem::replace(&mut relations[*predicate], new)).collect()
}
