//! Thin rounds, on one worker.
//!
//! A round among workers costs many microseconds even when it carries one row, and a path of a
//! million edges has a million of them. Here worker 0 runs the same plans a row at a time
//! against everyone's indexes, until the fixpoint is reached or the rounds turn thick again.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use super::Clause;
use super::epoch::{excluded, plain_indexes};
use super::pace::Surplus;
use super::progress::Progress;
use super::target::Target;
use crate::base::Map;
use crate::dataflow::{
    Credit, Job, Order, Part, Partitioner, Probe, Table, Transform, Worker, build_indexes, build_plain_indexes,
    identity,
};
use crate::plan::{Plan, plan};
use crate::rows::merge::union;
use crate::rows::{Cell, Cursor, HashedRows, Holder, Run};

/// Bytes that a cell of a found row takes, with its share of the hash tables.
const BYTES_PER_CELL: usize = 32;
/// A found cell takes this many times as long as one of a batch.
const CELL_COST: usize = 8;
/// Indexing a table takes some hundred bytes for a moment, however small it is.
const TARGETS_AT_ONCE: usize = 1024;

/// Continues the fixpoint from the rows that the deltas of `variants` read.
pub fn finish(
    worker: &mut Worker,
    variants: Vec<Clause<'_>>,
    targets: &[Target],
    found: &[Table],
) -> (Vec<Progress>, u64) {
    let excluded = excluded(targets, found);
    let mut wanted: Vec<(&Table, Order)> = plain_indexes(&excluded).filter(|(table, _)| !table.is_empty()).collect();
    let mut plans = Vec::new();
    Clause::measure_all(worker, &variants, false);
    for variant in &variants {
        let plan = plan(&variant.query(), &worker.job, &mut 0);
        let source = (&variant.goals[plan.source].source.table, plan.order.clone());
        wanted.extend(variant.probed_indexes(&plan).chain([source]).filter(|(table, _)| !table.is_empty()));
        if worker.index() == 0 {
            plans.push(plan);
        }
    }
    build_indexes(worker, wanted.iter().cloned());
    let gathered = Gathered::gather(worker, &wanted);

    let mut goals = Vec::new();
    let mut rounds = 0;
    if worker.index() == 0 {
        let mut evaluator = Evaluator::new(&worker.job, &gathered, &variants, plans, &excluded);
        Credit::lend(|left| {
            // All others have brought their rows, and now only wait for the new ones.
            rounds = worker.job.dictionary.alone(|| evaluator.run(&worker.job, left / CELL_COST));
            evaluator.cells * CELL_COST
        });
        goals = evaluator.goals;
    }
    drop((gathered, wanted));
    drop(variants);
    (share_out(worker, goals, &excluded), worker.broadcast(Some(rounds)))
}

/// Makes tables of the rows of `goals`, which only worker 0 has. `excluded` has a table for each.
fn share_out(worker: &mut Worker, goals: Vec<Goal>, excluded: &[Table]) -> Vec<Progress> {
    let mut bags = goals.into_iter().flat_map(Goal::into_bags).chain(std::iter::repeat(Run::default()));
    let mut progress = Vec::with_capacity(excluded.len());
    for some in excluded.chunks(TARGETS_AT_ONCE) {
        let widths = some.iter().flat_map(|table| [table.width; 2]);
        let tables = Table::of_bags(worker, widths.zip(&mut bags).collect());
        build_plain_indexes(worker, &tables);
        progress.extend(tables.chunks_exact(2).map(|pair| Progress::new(pair[0].clone(), pair[1].clone())));
    }
    progress
}

/// On worker 0, every worker's share of some indexes.
struct Gathered(Map<(*const Part, Order), Vec<Run>>);

impl Gathered {
    fn gather(worker: &mut Worker, wanted: &[(&Table, Order)]) -> Self {
        let mut seen = crate::base::Set::default();
        let mut keys = Vec::new();
        let mut runs = Vec::new();
        for (table, order) in wanted {
            for (part, run) in table.parts.iter().map(Rc::as_ptr).zip(table.runs(order)) {
                if seen.insert((part, order)) {
                    keys.push((part, order.clone()));
                    runs.push(run);
                }
            }
        }
        Self(keys.into_iter().zip(worker.gather(runs)).collect())
    }

    fn shares<'a>(&'a self, table: &'a Table, order: &'a Order) -> impl Iterator<Item = &'a Vec<Run>> {
        table.parts.iter().map(|part| &self.0[&(Rc::as_ptr(part), order.clone())])
    }

    fn reader(&self, table: &Table, order: &Order, job: &Job) -> Reader {
        let of_worker = |worker: usize| {
            let runs = self.shares(table, order).map(|shares| shares[worker].clone());
            runs.filter(|run| !run.is_empty()).map(Cursor::new).collect()
        };
        let workers = if table.is_empty() { 0 } else { job.total_workers() };
        Reader { cursors: (0..workers).map(of_worker).collect(), partitioner: Arc::clone(&job.partitioner) }
    }
}

/// Cursors on an index, by the worker that owns the rows.
struct Reader {
    /// Empty if the index is.
    cursors: Box<[Box<[Cursor]>]>,
    partitioner: Arc<Partitioner>,
}

impl Reader {
    fn visit(&mut self, key: &[Cell], mut visit: impl FnMut(&[Cell])) {
        let owner = (!self.partitioner.is_spread(key)).then(|| self.partitioner.owner(key));
        let owners = owner.map_or(0..self.cursors.len(), |owner| owner..owner + 1);
        for cursor in self.cursors.get_mut(owners).into_iter().flatten().flatten() {
            cursor.visit(key, &mut visit);
        }
    }

    fn contains(&mut self, key: &[Cell]) -> bool {
        let mut found = false;
        self.visit(key, |_| found = true);
        found
    }
}

/// A target of the fixpoint.
struct Goal {
    width: usize,
    excluded: Reader,
    /// The rows found here: first as a set, then in each order and key length that is probed.
    found: Vec<(Order, usize, HashedRows)>,
    unseen: Vec<Cell>,
    /// The pipelines that start from its rows.
    followers: Vec<usize>,
}

impl Goal {
    fn index(&mut self, order: &Order, key: usize) -> usize {
        self.found.iter().position(|(other, length, _)| other == order && *length == key).unwrap_or_else(|| {
            self.found.push((order.clone(), key, HashedRows::new(self.width, key)));
            self.found.len() - 1
        })
    }

    fn add(&mut self, row: &[Cell], scratch: &mut Vec<Cell>) {
        if !self.excluded.contains(row) && self.found[0].2.insert(row).1 {
            self.unseen.extend(row.iter().copied());
            for (order, _, rows) in &mut self.found[1..] {
                scratch.clear();
                scratch.extend(order.iter().map(|column| row[*column]));
                rows.insert(scratch);
            }
        }
    }

    fn into_bags(self) -> [Run; 2] {
        [Run::from_cells(self.found[0].2.cells(), self.width), Run::from_cells(&self.unseen, self.width)]
    }
}

struct Stage {
    transform: Transform,
    input_width: usize,
    lookup: Option<Probed>,
}

struct Probed {
    key: usize,
    width: usize,
    negated: bool,
    first_only: bool,
    reader: Reader,
    /// The goal, and its index, that has the rows found here.
    growing: Option<(usize, usize)>,
}

impl Stage {
    /// False if the output grew past `limit` cells.
    fn apply(&mut self, rows: &[Cell], goals: &[Goal], limit: usize, out: &mut Vec<Cell>) -> bool {
        let Some(&mut Probed { key, width, negated, first_only, ref mut reader, growing }) = self.lookup.as_mut()
        else {
            self.transform.scan(rows, out);
            self.transform.flush(out);
            return true;
        };
        for row in rows.chunks_exact(self.input_width) {
            let key = &row[..key];
            if !negated {
                reader.visit(key, |matches| {
                    if out.len() <= limit {
                        self.transform.join(row, if first_only { &matches[..width] } else { matches }, width, out);
                    }
                });
            } else if !reader.contains(key) {
                self.transform.scan(row, out);
            }
            if let Some((goal, index)) = growing {
                let found = &goals[goal].found[index].2;
                let wanted = if first_only { 1 } else { usize::MAX };
                for number in found.find(key).take(wanted) {
                    self.transform.join(row, found.row(number), width, out);
                }
            }
            if out.len() > limit {
                return false;
            }
        }
        self.transform.flush(out);
        true
    }
}

struct Evaluator {
    goals: Vec<Goal>,
    /// Each variant's target and stages.
    pipelines: Vec<(usize, Vec<Stage>)>,
    /// Those of the found rows, in all their indexes.
    cells: usize,
}

impl Evaluator {
    fn new(job: &Job, gathered: &Gathered, variants: &[Clause<'_>], plans: Vec<Plan>, excluded: &[Table]) -> Self {
        let goal = |table: &Table| {
            let (width, plain) = (table.width, identity(table.width));
            let excluded = gathered.reader(table, &plain, job);
            Goal {
                width,
                excluded,
                found: vec![(plain, width, HashedRows::new(width, width))],
                unseen: Vec::new(),
                followers: Vec::new(),
            }
        };
        let mut goals: Vec<Goal> = excluded.iter().map(goal).collect();
        let mut pipelines = Vec::with_capacity(variants.len());
        for (variant, plan) in variants.iter().zip(plans) {
            let delta = &variant.goals[plan.source].source;
            let followed = &mut goals[delta.growing.expect("a variant starts from a growing goal")];
            if followed.followers.is_empty() {
                let unseen = union(gathered.shares(&delta.table, &plan.order).flatten().cloned());
                unseen.for_each_row(|row| followed.unseen.extend_from_slice(row));
            }
            followed.followers.push(pipelines.len());
            let mut stages = Vec::with_capacity(plan.steps.len());
            for step in &plan.steps {
                let lookup = step.probe.as_ref().map(|probe| {
                    let source = &variant.goals[probe.input].source;
                    let growing = source.growing.map(|target| (target, goals[target].index(&probe.order, probe.key)));
                    let reader = gathered.reader(&source.table, &probe.order, job);
                    let Probe { key, negated, first_only, .. } = *probe;
                    Probed { key, width: probe.order.len(), negated, first_only, reader, growing }
                });
                stages.push(Stage {
                    transform: Transform::new(job, step, false),
                    input_width: step.input_width,
                    lookup,
                });
            }
            pipelines.push((variant.target, stages));
        }
        Self { goals, pipelines, cells: 0 }
    }

    /// Stops once it has found more than `most_cells`, if not before. Returns the number of rounds.
    fn run(&mut self, job: &Job, most_cells: usize) -> u64 {
        let Self { goals, pipelines, cells } = self;
        let mut agenda: VecDeque<usize> = (0..goals.len()).filter(|goal| !goals[*goal].unseen.is_empty()).collect();
        let room = (job.store.reservable() / 4).clamp(1 << 16, 1 << 30);
        let most_cells = most_cells.min(room / BYTES_PER_CELL);
        let mut memory = job.store.reserve(Holder::Shortcut, 0);
        let mut rounds = 0;
        let mut surplus = Surplus::new(job, pipelines.len());
        let mut delta = Vec::new();
        let mut rows = Vec::new();
        let mut out = Vec::new();
        let mut scratch = Vec::new();
        while let Some(number) = agenda.pop_front() {
            let width = goals[number].width;
            if !surplus.admits(goals[number].unseen.len() / width) || *cells > most_cells {
                break;
            }
            rounds += 1;
            if rounds % 1024 == 0 {
                job.control().check();
                memory.resize(*cells * BYTES_PER_CELL);
            }
            delta.clear();
            std::mem::swap(&mut delta, &mut goals[number].unseen);
            for follower in 0..goals[number].followers.len() {
                let (target, stages) = &mut pipelines[goals[number].followers[follower]];
                rows.clone_from(&delta);
                for stage in stages {
                    out.clear();
                    if !stage.apply(&rows, goals, 4 * surplus.most * width, &mut out) {
                        goals[number].unseen.extend_from_slice(&delta);
                        return rounds;
                    }
                    std::mem::swap(&mut rows, &mut out);
                }
                let goal = &mut goals[*target];
                let before = goal.unseen.len();
                for row in rows.chunks_exact(goal.width) {
                    goal.add(row, &mut scratch);
                }
                *cells += (goal.unseen.len() - before) * goal.found.len();
                if before == 0 && !goal.unseen.is_empty() {
                    agenda.push_back(*target);
                }
            }
        }
        rounds
    }
}
