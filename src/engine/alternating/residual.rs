//! Finishing an alternation on its ground residual program.
//!
//! A path of n moves needs n/2 alternations that each decide two atoms. Once rounds stall, all
//! workers ground the instances that are still undecided, and worker 0 propagates through them.

use super::Alternation;
use super::numbering::{Numbering, instance_atoms};
use crate::analysis::Component;
use crate::analysis::ir::{Rule, Term};
use crate::dataflow::{Table, Worker, build_plain_indexes};
use crate::engine::monotone::{Clause, Fixpoint, Target};
use crate::engine::relation::Bound;
use crate::rows::merge::union;
use crate::rows::{Holder, Run};

/// What the solver and its tables take for each atom, and for each atom in an instance.
const BYTES_PER_ATOM: usize = 88;
const BYTES_PER_OCCURRENCE: usize = 24;

/// Decides the open atoms, just after K has been saturated. False if the residue is too large.
pub fn finish(worker: &mut Worker, alternation: &mut Alternation<'_>) -> bool {
    let component = alternation.component;
    let atoms = alternation.open_rows();
    let occurrences = component.rules.iter().map(|rule| instance_atoms(component, rule).count()).max().unwrap_or(1);
    let room = worker.broadcast(Some(worker.job.store.reservable().max(1 << 20))).min(16 << 30);
    let Some(room) = room.checked_sub(atoms * BYTES_PER_ATOM) else { return false };
    let goals = component.rules.iter().flat_map(Rule::goals).map(|goal| &alternation.relations[goal.pattern.predicate]);
    let inputs: usize = goals.map(|relation| relation.known.len() + relation.open.len()).sum();
    let limit =
        (room / occurrences / BYTES_PER_OCCURRENCE).min(worker.job.tuning().ground_blow_up * inputs + (1 << 20));
    let limit = worker.job.tuning().ground_rows.unwrap_or(limit);
    let heads: Vec<Vec<Term>> = component.rules.iter().map(|rule| instance_terms(component, rule)).collect();
    let Some((instances, _)) = grounding(alternation, &heads).solve_within(worker, limit) else { return false };
    let count: usize = instances.iter().map(Table::len).sum();
    if count > limit {
        return false;
    }

    let open = alternation.own().map(|relation| &relation.open);
    let runs = open.chain(&instances).map(|table| union(table.plain_runs())).collect();
    drop(instances);
    let mut open = worker.gather(runs);
    let instances = open.split_off(component.predicates.len()).into_iter().map(Run::concat).collect();
    let widths: Vec<usize> = alternation.own().map(|relation| relation.open.width).collect();
    let mut decided = vec![Run::default(); 2 * widths.len()];
    if worker.index() == 0 {
        let _memory = worker
            .job
            .store
            .reserve(Holder::Shortcut, atoms * BYTES_PER_ATOM + count * occurrences * BYTES_PER_OCCURRENCE);
        let numbering = Numbering::new(open.into_iter().map(union).collect(), &widths);
        let solution = numbering.program(component, instances).solve(worker.job.control());
        decided = numbering.split(&solution);
    }
    let tables = Table::of_bags(worker, widths.iter().flat_map(|width| [*width; 2]).zip(decided).collect());
    build_plain_indexes(worker, &tables);
    let undecided = alternation.open();
    alternation.update(tables.chunks_exact(2), |relation, pair| {
        relation.known.absorb(pair[0].clone());
        relation.open = pair[1].clone();
    });
    alternation.record(worker, &undecided);
    true
}

fn instance_terms(component: &Component, rule: &Rule) -> Vec<Term> {
    instance_atoms(component, rule).flat_map(|atom| &atom.arguments).copied().collect()
}

/// For each rule, two targets with the rows of its `heads`: the instances whose earlier literals
/// are all true, and those in which one is undefined.
fn grounding<'a>(alternation: &Alternation<'a>, heads: &'a [Vec<Term>]) -> Fixpoint<'a> {
    let component = alternation.component;
    let mut targets = Vec::new();
    let mut seeds = Vec::new();
    for (rule, head) in component.rules.iter().zip(heads) {
        for earlier in [Bound::Known, Bound::Possible] {
            let mut clause = Clause::new(rule, targets.len(), |goal| {
                let bound = if component.is_inner(goal) { Bound::Possible } else { earlier };
                alternation.relations[goal.pattern.predicate].read(bound.visibility(goal)).into()
            });
            clause.head = head;
            seeds.extend(
                alternation.pin_open(rule, &clause, |goal| component.is_inner(goal) == (earlier == Bound::Known)),
            );
            targets.push(Target::empty(head.len()));
        }
    }
    Fixpoint { targets, seeds, steps: Vec::new() }
}
