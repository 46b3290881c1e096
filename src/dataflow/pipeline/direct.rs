//! Short rounds of some pipelines, without a dataflow.
//!
//! A dataflow takes long to build, and its progress messages grow with the square of the workers. Here the workers
//! keep in step, so a round costs one barrier for each exchange. No step can probe rows that these rounds find.

use std::collections::BTreeMap;

use super::parts::{Pipeline, Sink, SinkOutput};
use super::round::Round;
use crate::dataflow::Worker;
use crate::dataflow::bundle::Next;
use crate::rows::sort::Duplicates;
use crate::rows::{Run, Sorter};

pub fn run(
    worker: &mut Worker,
    pipelines: Vec<Pipeline>,
    sinks: BTreeMap<usize, Sink>,
    rounds: u32,
    allowance: usize,
) -> Option<BTreeMap<usize, SinkOutput>> {
    let numbers = Vec::from_iter(sinks.keys().copied());
    let mut round = Round::new(worker, pipelines, &numbers, allowance);
    let sinks = sinks.into_values().enumerate();
    let mut collectors = Vec::from_iter(sinks.map(|(position, sink)| Collector::new(position, sink)));
    let mut count = 1;
    while round.run(worker) == Next::Round && count < rounds {
        for collector in &mut collectors {
            let new = collector.collect(&mut round, count);
            round.follow(collector.position, &new);
        }
        count += 1;
    }
    if round.has_given_up() {
        return None;
    }
    round.drop_steps();
    let outputs = collectors.into_iter().map(|collector| collector.finish(&mut round, count));
    Some(numbers.into_iter().zip(outputs).collect())
}

/// A sink at work on this worker.
struct Collector {
    position: usize,
    sink: Sink,
    found: Sorter,
    /// Those up to the latest that has brought candidates.
    rounds: u32,
}

impl Collector {
    fn new(position: usize, sink: Sink) -> Self {
        Self { position, sink, found: Sorter::new(Duplicates::Keep), rounds: 0 }
    }

    /// The rows that are new in the `count`th `round`.
    fn collect(&mut self, round: &mut Round, count: u32) -> Run {
        let Sink::Set(admission) = &mut self.sink else { return Run::default() };
        let candidates = round.take_candidates(self.position);
        if candidates.is_empty() {
            return candidates;
        }
        self.rounds = count;
        let new = admission.admit(candidates, self.found.runs().to_vec());
        self.found.push(new.clone());
        new
    }

    /// After the last `round`, which was the `count`th.
    fn finish(mut self, round: &mut Round, count: u32) -> SinkOutput {
        let unseen = self.collect(round, count);
        let rows = match self.sink {
            Sink::Bag => round.take_bag(self.position),
            Sink::Set(_) => self.found.take(),
        };
        SinkOutput { rows, unseen, rounds: self.rounds, indexes: Vec::new() }
    }
}
