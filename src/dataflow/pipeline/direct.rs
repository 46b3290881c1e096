//! One short round of some pipelines, without a dataflow.
//!
//! A dataflow takes long to build, and its progress messages grow with the square of the workers. Here each worker
//! runs the same steps as far as it can, and then all end a *superstep* together. The next takes up what they have
//! sent. A worker that runs out of rows gets some from a sibling, which has the costlier keys or the slower core.

use std::collections::BTreeMap;

use super::exchange::{Ending, Exchange};
use super::parts::{Pipeline, Sink, SinkOutput};
use crate::dataflow::board::Gift;
use crate::dataflow::{Matcher, Operator, Route, Worker};
use crate::rows::Run;

/// A superstep ends once a worker has sent this many buffers of rows that later steps have yet to take.
const BUFFERS_PER_SUPERSTEP: usize = 16;

pub fn run(
    worker: &mut Worker,
    pipelines: Vec<Pipeline>,
    sinks: BTreeMap<usize, Sink>,
    allowance: usize,
) -> Option<BTreeMap<usize, SinkOutput>> {
    let mut round = Round::new(worker, pipelines, &sinks, allowance);
    loop {
        round.work(worker);
        if !worker.job.has_enough_cores {
            round.stages.iter_mut().for_each(|stage| stage.operator.rest());
        }
        let offers_help = worker.job.has_enough_cores && round.may_work();
        match round.exchange.end_superstep(worker, round.cells_under_way > 0, offers_help) {
            Ending::CalledBack(Gift { step, matcher }) => round.waiting.entry(step).or_default().push(matcher),
            Ending::More => round.start_superstep(),
            Ending::Done => break,
        }
    }
    let Round { stages, mut exchange, mut bags, allowance, .. } = round;
    allowance?;
    let first_lane = stages.len();
    drop(stages);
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

/// A step at work on this worker.
struct Stage {
    operator: Operator,
    /// The index that a merge probes.
    fixed: Vec<Run>,
    route: Route,
    /// Where its rows go. Each step has the lane of its own number, and the sinks have those that follow.
    lane: usize,
}

impl Stage {
    /// Whether another worker would send its rows to the same places.
    fn may_be_shared(&self) -> bool {
        !matches!(self.route, Route::Others { .. })
    }
}

struct Round {
    /// One for each step of each pipeline.
    stages: Vec<Stage>,
    /// The rows for each step. Later steps go first, which keeps few rows under way.
    waiting: BTreeMap<usize, Vec<Matcher>>,
    exchange: Exchange,
    /// By their lanes.
    bags: BTreeMap<usize, Vec<Run>>,
    /// What this superstep has sent to steps, and the most that it should.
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
            stages: Vec::with_capacity(steps),
            waiting: BTreeMap::new(),
            exchange: Exchange::new(worker, steps + sinks.len()),
            bags: BTreeMap::new(),
            cells_under_way: 0,
            most_under_way: BUFFERS_PER_SUPERSTEP * job.tuning().buffer_cells,
            allowance: Some(allowance),
        };
        for Pipeline { sink, source, steps, .. } in pipelines {
            let first = round.stages.len();
            let end = first + steps.len();
            for (next, (step, probed)) in (first + 1..).zip(steps) {
                round.stages.push(Stage {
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
            self.waiting.entry(step).or_default().push(Matcher::new(rows, self.stages[step].fixed.iter().cloned()));
        }
    }

    fn start_superstep(&mut self) {
        self.cells_under_way = 0;
        for step in 0..self.stages.len() {
            let rows = self.exchange.take(step);
            self.enqueue(step, rows);
        }
    }

    fn may_work(&self) -> bool {
        self.allowance.is_some() && self.cells_under_way < self.most_under_way
    }

    /// Until this worker has no rows left, or has done enough for one superstep.
    fn work(&mut self, worker: &mut Worker) {
        while self.may_work() {
            if worker.board.has_helpers() {
                worker.board.give(|| self.split(worker.job.tuning().gift_rows));
            }
            let Some((step, mut matchers)) = self.waiting.pop_last() else { return };
            let stage = &mut self.stages[step];
            let may_be_shared = stage.may_be_shared();
            let should_pause = || may_be_shared && worker.board.has_helpers();
            let matcher = matchers.last_mut().expect("only steps with rows wait");
            if stage.operator.advance(matcher, &should_pause) {
                matchers.pop();
            }
            if !matchers.is_empty() {
                self.waiting.insert(step, matchers);
            }
            self.pass_on(worker, step);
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
        tried.filter(|(step, _)| self.stages[**step].may_be_shared()).find_map(|(step, matchers)| {
            let matcher = matchers.iter_mut().find_map(|matcher| matcher.split(fewest))?;
            Some(Gift { step: *step, matcher })
        })
    }

    fn pass_on(&mut self, worker: &mut Worker, step: usize) {
        let Stage { route, lane, .. } = self.stages[step];
        let is_for_step = lane < self.stages.len();
        for parcel in self.stages[step].operator.flush() {
            self.allowance = self.allowance.and_then(|rows| rows.checked_sub(parcel.rows()));
            match (route.stays(), is_for_step) {
                (true, true) => self.enqueue(lane, parcel.run),
                (true, false) => self.bags.entry(lane).or_default().push(parcel.run),
                (false, _) => {
                    if is_for_step {
                        self.cells_under_way += parcel.cells();
                    }
                    self.exchange.send(worker, lane, parcel);
                }
            }
        }
    }
}
