//! One short round of some pipelines, without a dataflow.
//!
//! A dataflow takes long to build, and its progress messages grow with the square of the workers. Here each worker
//! runs the same steps as far as it can, and then all end a *pass* together. What was sent in one pass is taken up in
//! the next. A worker that runs out of rows takes over some of a sibling's, which has the costlier keys or the slower core.

use std::collections::BTreeMap;

use super::board::Gift;
use super::exchange::{Ending, Exchange};
use super::pipeline::{Pipeline, Sink, SinkOutput};
use super::{Job, Matcher, Operator, Route, Worker};
use crate::rows::Run;

/// A pass ends once a worker has sent this many buffers of rows that later steps have yet to take.
const BUFFERS_PER_PASS: usize = 16;

/// Whether a round that starts from so many `cells`, on all workers, is short.
pub fn suits(job: &Job, cells: usize) -> bool {
    cells < job.tuning().direct_cells.saturating_mul(job.total_workers()).min(job.budget.replica_cells)
}

/// Takes the place of [`pipeline::run`](super::pipeline::run) for one round.
pub fn run(
    worker: &mut Worker,
    pipelines: Vec<Pipeline>,
    sinks: BTreeMap<usize, Sink>,
    allowance: usize,
) -> Option<BTreeMap<usize, SinkOutput>> {
    let mut round = Round::new(worker, pipelines, &sinks, allowance);
    loop {
        round.work(worker);
        let offers_help = worker.has_own_core && round.may_work();
        match round.exchange.end_pass(worker, round.cells_under_way > 0, offers_help) {
            Ending::CalledBack(Gift { step, matcher }) => round.waiting.entry(step).or_default().push(matcher),
            Ending::Pass => round.start_pass(),
            Ending::LastPass => break,
        }
    }
    let Round { steps, mut exchange, mut bags, allowance, .. } = round;
    allowance?;
    let first_lane = steps.len();
    drop(steps);
    let output = |(lane, (number, sink)): (usize, (usize, Sink))| match sink {
        Sink::Bag => {
            let rows = Run::concat(bags.remove(&lane).unwrap_or_default());
            (number, SinkOutput { rows, ..SinkOutput::default() })
        }
        Sink::Set(mut admission) => {
            let candidates = exchange.take(lane);
            let rounds = u32::from(!candidates.is_empty());
            let rows = admission.admit(candidates, Vec::new());
            (number, SinkOutput { unseen: rows.clone(), rows, rounds, indexes: Vec::new() })
        }
    };
    Some((first_lane..).zip(sinks).map(output).collect())
}

struct Step {
    operator: Operator,
    /// The index that a merge probes.
    fixed: Vec<Run>,
    route: Route,
    /// Where its rows go. Each step has the lane of its own number, and the sinks have those that follow.
    lane: usize,
}

impl Step {
    /// Whether another worker would send its rows to the same places.
    fn may_be_shared(&self) -> bool {
        !matches!(self.route, Route::Others { .. })
    }
}

struct Round {
    /// Of all pipelines.
    steps: Vec<Step>,
    /// The rows for each step. Later steps go first, which keeps few rows under way.
    waiting: BTreeMap<usize, Vec<Matcher>>,
    exchange: Exchange,
    /// By their lanes.
    bags: BTreeMap<usize, Vec<Run>>,
    /// What this pass has sent to steps, and the most that it should.
    cells_under_way: usize,
    most_under_way: usize,
    /// Rows that may still be produced. `None` once there have been too many.
    allowance: Option<usize>,
}

impl Round {
    fn new(worker: &Worker, pipelines: Vec<Pipeline>, sinks: &BTreeMap<usize, Sink>, allowance: usize) -> Self {
        let job = &worker.job;
        let steps: usize = pipelines.iter().map(|pipeline| pipeline.steps.len()).sum();
        let lane_of_sink: BTreeMap<usize, usize> = sinks.keys().copied().zip(steps..).collect();
        let mut round = Self {
            steps: Vec::with_capacity(steps),
            waiting: BTreeMap::new(),
            exchange: Exchange::new(worker, steps + sinks.len()),
            bags: BTreeMap::new(),
            cells_under_way: 0,
            most_under_way: BUFFERS_PER_PASS * job.budget.buffer_cells.min(job.tuning().buffer_cells),
            allowance: Some(allowance),
        };
        for Pipeline { sink, source, steps, .. } in pipelines {
            let first = round.steps.len();
            let end = first + steps.len();
            for (next, (step, probed)) in (first + 1..).zip(steps) {
                round.steps.push(Step {
                    operator: Operator::new(job, &step, probed.replicas),
                    fixed: probed.fixed,
                    route: step.route,
                    lane: if next < end { next } else { lane_of_sink[&sink] },
                });
            }
            for rows in source {
                round.enqueue(first, rows);
            }
        }
        round
    }

    fn enqueue(&mut self, step: usize, rows: Run) {
        if !rows.is_empty() {
            self.waiting.entry(step).or_default().push(Matcher::new(rows, self.steps[step].fixed.iter().cloned()));
        }
    }

    fn start_pass(&mut self) {
        self.cells_under_way = 0;
        for step in 0..self.steps.len() {
            let rows = self.exchange.take(step);
            self.enqueue(step, rows);
        }
    }

    fn may_work(&self) -> bool {
        self.allowance.is_some() && self.cells_under_way < self.most_under_way
    }

    /// Until this worker has no rows left, or has done enough for one pass.
    fn work(&mut self, worker: &mut Worker) {
        while self.may_work() {
            if worker.board.has_helpers() {
                worker.board.give(|| self.split(worker.job.tuning().gift_rows));
            }
            let Some((number, mut matchers)) = self.waiting.pop_last() else { return };
            let step = &mut self.steps[number];
            let may_be_shared = step.may_be_shared();
            matchers.pop_if(|matcher| step.operator.advance(matcher, &|| may_be_shared && worker.board.has_helpers()));
            if !matchers.is_empty() {
                self.waiting.insert(number, matchers);
            }
            self.pass_on(worker, number);
            self.exchange.keep_up(worker);
        }
        if self.allowance.is_none() {
            self.waiting.clear();
        }
    }

    /// Half of some rows of an early step, which have the most work ahead of them, or else of the current one.
    fn split(&mut self, fewest: usize) -> Option<Gift> {
        /// A wide program has thousands of steps with a few rows each.
        const EARLY_STEPS: usize = 8;
        let mut waiting = self.waiting.iter_mut();
        let current = waiting.next_back();
        let tried = waiting.take(EARLY_STEPS).chain(current);
        tried.filter(|(step, _)| self.steps[**step].may_be_shared()).find_map(|(step, matchers)| {
            let matcher = matchers.iter_mut().find_map(|matcher| matcher.split(fewest))?;
            Some(Gift { step: *step, matcher })
        })
    }

    fn pass_on(&mut self, worker: &mut Worker, step: usize) {
        let Step { route, lane, .. } = self.steps[step];
        let is_for_step = lane < self.steps.len();
        for parcel in self.steps[step].operator.flush() {
            self.allowance = self.allowance.and_then(|rows| rows.checked_sub(parcel.run.len()));
            match (route.stays(), is_for_step) {
                (true, true) => self.enqueue(lane, parcel.run),
                (true, false) => self.bags.entry(lane).or_default().push(parcel.run),
                (false, _) => {
                    self.cells_under_way += usize::from(is_for_step) * parcel.run.len() * parcel.run.width();
                    self.exchange.send(worker, lane, parcel);
                }
            }
        }
    }
}
