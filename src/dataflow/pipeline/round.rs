//! One worker's part of a direct round.
//!
//! It runs the steps as far as it can, and then all workers end a *superstep* together. The next takes up what they
//! have sent. A worker that runs out of rows gets some from a sibling, which has the costlier keys or the slower core.

use std::collections::BTreeMap;

use super::exchange::{Ending, Exchange};
use super::parts::Pipeline;
use crate::dataflow::board::Gift;
use crate::dataflow::bundle::Next;
use crate::dataflow::{Matcher, Operator, Route, Worker};
use crate::rows::Run;

/// A superstep ends once a worker has sent this many buffers of rows that later steps have yet to take.
const BUFFERS_PER_SUPERSTEP: usize = 16;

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

/// It can be run again, on the rows that it has found.
pub struct Round {
    /// One for each step of each pipeline.
    stages: Vec<Stage>,
    /// The lane of the first sink.
    first_sink: usize,
    /// For each sink, the first steps of the pipelines that follow it.
    followers: Vec<Vec<usize>>,
    /// The rows for each step. Later steps go first, which keeps few rows under way.
    waiting: BTreeMap<usize, Vec<Matcher>>,
    exchange: Exchange,
    /// By their lanes.
    bags: BTreeMap<usize, Vec<Run>>,
    /// What this superstep has sent to steps, and the most that it should.
    cells_under_way: usize,
    most_under_way: usize,
    /// What this round has sent to sinks.
    cells_found: usize,
    /// Rows that may still be produced. `None` once there have been too many.
    allowance: Option<usize>,
}

impl Round {
    /// Other methods know each of the ascending `sinks` by its position.
    pub fn new(worker: &Worker, pipelines: Vec<Pipeline>, sinks: &[usize], allowance: usize) -> Self {
        let job = &worker.job;
        let steps: usize = pipelines.iter().map(|pipeline| pipeline.steps.len()).sum();
        let position_of = |sink: usize| sinks.binary_search(&sink).ok();
        let mut round = Self {
            stages: Vec::with_capacity(steps),
            first_sink: steps,
            followers: vec![Vec::new(); sinks.len()],
            waiting: BTreeMap::new(),
            exchange: Exchange::new(steps + sinks.len()),
            bags: BTreeMap::new(),
            cells_under_way: 0,
            most_under_way: BUFFERS_PER_SUPERSTEP * job.tuning().buffer_cells,
            cells_found: 0,
            allowance: Some(allowance),
        };
        for Pipeline { sink, source, follows, steps: own_steps, .. } in pipelines {
            let first = round.stages.len();
            let end = first + own_steps.len();
            let last_lane = steps + position_of(sink).expect("each pipeline has a sink");
            for (next, (step, probed)) in (first + 1..).zip(own_steps) {
                round.stages.push(Stage {
                    operator: Operator::new(job, &step, probed.replicas),
                    fixed: probed.fixed,
                    route: step.route,
                    lane: if next < end { next } else { last_lane },
                });
            }
            if let Some(followed) = follows.and_then(position_of) {
                round.followers[followed].push(first);
            }
            for rows in source {
                round.enqueue(first, rows);
            }
        }
        round
    }

    /// Until no worker has rows left. Returns what they want next.
    pub fn run(&mut self, worker: &mut Worker) -> Next {
        self.cells_found = 0;
        loop {
            self.work(worker);
            if !worker.job.has_enough_cores {
                for stage in &mut self.stages {
                    stage.operator.rest();
                }
            }
            let offers_help = worker.job.has_enough_cores && self.may_work();
            match self.exchange.end_superstep(worker, self.wanted(worker), offers_help) {
                Ending::CalledBack(Gift { step, matcher }) => self.waiting.entry(step).or_default().push(matcher),
                Ending::Agreed(Next::Superstep) => self.start_superstep(),
                Ending::Agreed(next) => return next,
            }
        }
    }

    pub fn has_given_up(&self) -> bool {
        self.allowance.is_none()
    }

    /// The set of the rows that have been sent to that `sink` here.
    pub fn take_candidates(&mut self, sink: usize) -> Run {
        self.exchange.take(self.first_sink + sink)
    }

    /// The rows for that `sink` that have stayed here.
    pub fn take_bag(&mut self, sink: usize) -> Run {
        Run::concat(self.bags.remove(&(self.first_sink + sink)).unwrap_or_default())
    }

    /// Gives the next run the new `rows` of a `sink`.
    pub fn follow(&mut self, sink: usize, rows: &Run) {
        for step in self.followers[sink].clone() {
            self.enqueue(step, rows.clone());
        }
    }

    /// Frees the steps, with the indexes that they read. Only the sinks' rows are left to take.
    pub fn drop_steps(&mut self) {
        self.stages.clear();
    }

    fn wanted(&self, worker: &Worker) -> Next {
        match self.cells_found {
            _ if self.cells_under_way > 0 => Next::Superstep,
            0 => Next::Nothing,
            cells if cells < worker.job.tuning().direct_cells => Next::Round,
            _ => Next::Epoch,
        }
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
        if let Some(sheet) = self.stages[step].operator.take_sheet(self.exchange.room_for_sheets(worker)) {
            self.spend_allowance(sheet.rows());
            self.count_sent(lane, sheet.cells.len());
            self.exchange.send_sheet(worker, lane, sheet);
        }
        for parcel in self.stages[step].operator.flush() {
            self.spend_allowance(parcel.rows());
            if !route.stays() {
                self.count_sent(lane, parcel.cells());
                self.exchange.send(worker, lane, parcel);
            } else if lane < self.first_sink {
                self.enqueue(lane, parcel.run);
            } else {
                self.bags.entry(lane).or_default().push(parcel.run);
            }
        }
    }

    fn spend_allowance(&mut self, rows: usize) {
        self.allowance = self.allowance.and_then(|left| left.checked_sub(rows));
    }

    fn count_sent(&mut self, lane: usize, cells: usize) {
        let sent = if lane < self.first_sink { &mut self.cells_under_way } else { &mut self.cells_found };
        *sent += cells;
    }
}
