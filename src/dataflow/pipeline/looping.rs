//! Pipelines as one dataflow, whose loop takes each sink's new rows to the pipelines that follow it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use timely::dataflow::Scope;
use timely::dataflow::channels::pact::Pipeline as SameWorker;
use timely::dataflow::operators::{Concatenate, ConnectLoop, Feedback, Operator};

use super::parts::{Pipeline, Probed, Sink, SinkOutput};
use super::stage::{Feed, Growing, Stage};
use crate::dataflow::traces::{Admission, arrange_set, runs_of};
use crate::dataflow::{Job, Order, Parcel, Parcels, Step, Worker};
use crate::rows::Run;
use crate::rows::merge::union;

type Shared<T> = Rc<RefCell<T>>;

pub fn run(
    worker: &mut Worker,
    pipelines: Vec<Pipeline>,
    sinks: BTreeMap<usize, Sink>,
    rounds: u32,
    allowance: usize,
) -> Option<BTreeMap<usize, SinkOutput>> {
    let job = Arc::clone(&worker.job);
    let allowance = Rc::new(Cell::new(Some(allowance)));
    let collected: BTreeMap<usize, Shared<(Vec<Run>, u32)>> = sinks.keys().map(|sink| (*sink, Rc::default())).collect();
    let traces = worker.run_dataflow(|scope| {
        let mut builder =
            Builder { scope, job, allowance: Rc::clone(&allowance), sets: BTreeMap::new(), indexes: BTreeMap::new() };
        let mut outputs: BTreeMap<usize, Vec<Parcels<'_, u32>>> = BTreeMap::new();
        let mut handles = BTreeMap::new();
        for (number, sink) in sinks {
            if let Sink::Set(admission) = sink {
                let (handle, candidates) = scope.feedback(1);
                let set = arrange_set(candidates, admission);
                builder.sets.insert(number, (new_rows(&set, rounds, Rc::clone(&collected[&number])), set));
                handles.insert(number, handle);
            }
        }
        for pipeline in pipelines {
            outputs.entry(pipeline.sink).or_default().push(builder.pipeline(pipeline));
        }
        for (number, mut streams) in outputs {
            let rows = if streams.len() == 1 { streams.remove(0) } else { scope.concatenate(streams) };
            let bag = Rc::clone(&collected[&number]);
            match handles.remove(&number) {
                Some(handle) => rows.connect_loop(handle),
                None => rows.sink(SameWorker, "Bag", move |(input, _)| {
                    input.for_each(|_, parcel| bag.borrow_mut().0.push(std::mem::take(&mut parcel.run)));
                }),
            }
        }
        let sets = builder.sets.into_iter().map(|(number, (_, set))| (number, None, set.trace));
        sets.chain(builder.indexes.into_iter().map(|((number, order), index)| (number, Some(order), index.trace)))
            .collect::<Vec<_>>()
    });

    let mut outputs: BTreeMap<usize, SinkOutput> =
        collected.keys().map(|sink| (*sink, SinkOutput::default())).collect();
    for (number, order, trace) in traces {
        let runs = runs_of(&trace);
        drop(trace);
        let rows = union(runs);
        let sink = outputs.entry(number).or_default();
        match order {
            Some(order) => sink.indexes.push((order, rows)),
            None => {
                let (unseen, rounds) = collected[&number].take();
                sink.rows = rows;
                sink.unseen = union(unseen);
                sink.rounds = rounds;
            }
        }
    }
    for (number, bag) in collected.iter().filter(|(_, bag)| !bag.borrow().0.is_empty()) {
        outputs.entry(*number).or_default().rows = Run::concat(bag.take().0);
    }
    allowance.get().map(|_| outputs)
}

/// The batches of `set` before round `rounds`. Later ones go to `last`, with the latest round seen.
fn new_rows<'scope>(set: &Growing<'scope>, rounds: u32, last: Shared<(Vec<Run>, u32)>) -> Parcels<'scope, u32> {
    set.stream.clone().unary(SameWorker, "NewRows", move |_, _| {
        move |input, output| {
            input.for_each(|time, spans| {
                let round = time.least().copied().unwrap_or(rounds);
                let (unseen, latest) = &mut *last.borrow_mut();
                *latest = round.max(*latest);
                for batch in spans.drain(..).filter_map(|span| span.inner) {
                    if round < rounds {
                        output.session(&time).give_container(&mut Parcel::local(batch.into_run()));
                    } else {
                        unseen.push(batch.into_run());
                    }
                }
            });
        }
    })
}

struct Builder<'scope> {
    scope: Scope<'scope, u32>,
    job: Arc<Job>,
    allowance: Rc<Cell<Option<usize>>>,
    /// Each sink's new rows, and its arrangement.
    sets: BTreeMap<usize, (Parcels<'scope, u32>, Growing<'scope>)>,
    indexes: BTreeMap<(usize, Order), Growing<'scope>>,
}

impl<'scope> Builder<'scope> {
    fn pipeline(&mut self, pipeline: Pipeline) -> Parcels<'scope, u32> {
        let rounds = pipeline.follows.and_then(|sink| self.sets.get(&sink)).map(|(rows, _)| rows.clone());
        self.stages(Feed::Local(pipeline.source, rounds), pipeline.steps)
    }

    fn stages(&mut self, mut feed: Feed<'scope>, steps: Vec<(Step, Probed)>) -> Parcels<'scope, u32> {
        let mut is_busy = Rc::default();
        let count = steps.len();
        for (number, (step, Probed { fixed, growing, replicas })) in steps.into_iter().enumerate() {
            let growing = growing.and_then(|(sink, order)| self.index(sink, order));
            let is_next_busy = Rc::default();
            let allowance = Rc::clone(&self.allowance);
            let is_busy = std::mem::replace(&mut is_busy, Rc::clone(&is_next_busy));
            let stays = step.route.stays();
            let rows = Stage { step, fixed, growing, replicas, is_busy, is_next_busy, allowance }
                .build(self.scope, &self.job, feed);
            if number + 1 == count {
                return rows;
            }
            feed = if stays { Feed::Local(Vec::new(), Some(rows)) } else { Feed::Exchanged(rows) };
        }
        unreachable!("a plan has a step")
    }

    /// An arrangement of a sink's rows in `order`, shared by all that probe it.
    fn index(&mut self, sink: usize, order: Order) -> Option<Growing<'scope>> {
        let (_, set) = self.sets.get(&sink)?;
        if order.is_sorted() {
            return Some(set.clone());
        }
        let key = (sink, order);
        if !self.indexes.contains_key(&key) {
            let rows = Feed::Local(Vec::new(), Some(new_rows(set, u32::MAX, Rc::default())));
            let reordered = self.stages(rows, vec![(Step::picking(key.1.len(), key.1.clone()), Probed::default())]);
            self.indexes.insert(key.clone(), arrange_set(reordered, Admission::All));
        }
        self.indexes.get(&key).cloned()
    }
}
