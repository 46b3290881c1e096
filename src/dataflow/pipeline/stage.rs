//! The operator that runs one step of a plan: a scan, a join or an antijoin.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use timely::dataflow::Scope;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::dataflow::traces::{RowSpine, runs_of};
use crate::dataflow::{Job, Matcher, Operator, Parcel, Parcels, Replicas, Step, to_targets};
use crate::rows::{Arrivals, Run};

pub type Growing<'scope> = Arranged<'scope, TraceAgent<RowSpine<u32>>>;

pub enum Feed<'scope> {
    /// Rows that are here already, and perhaps the new rows of each later round.
    Local(Vec<Run>, Option<Parcels<'scope, u32>>),
    /// The output of the step before.
    Exchanged(Parcels<'scope, u32>),
}

pub struct Stage<'scope> {
    pub step: Step,
    /// The index to probe: its finished runs, and the arrangement of those still to come.
    pub fixed: Vec<Run>,
    pub growing: Option<Growing<'scope>>,
    pub replicas: Vec<Vec<Replicas>>,
    /// Set while this stage has unfinished work, and the same for the stage after it.
    pub is_busy: Rc<Cell<bool>>,
    pub is_next_busy: Rc<Cell<bool>>,
    /// Rows that stages may still produce. `None` once they have produced too many, and given up.
    pub allowance: Rc<Cell<Option<usize>>>,
}

/// The rows that wait for a stage.
#[derive(Default)]
struct Backlog {
    /// Rows of rounds that may bring more.
    collecting: BTreeMap<u32, (Capability<u32>, Arrivals)>,
    ready: VecDeque<(Capability<u32>, Run)>,
}

impl<'scope> Stage<'scope> {
    pub fn build(self, scope: Scope<'scope, u32>, job: &Arc<Job>, feed: Feed<'scope>) -> Parcels<'scope, u32> {
        let Self { step, fixed, growing, replicas, is_busy, is_next_busy, allowance } = self;
        let name = step.probe.as_ref().map_or("Scan", |probe| if probe.negated { "Antijoin" } else { "Join" });
        let mut builder = OperatorBuilder::new(name.to_owned(), scope);
        let (mut output, stream) = builder.new_output::<Parcel>();
        let (preloaded, mut local, mut exchanged) = match feed {
            Feed::Local(runs, rounds) => (runs, rounds.map(|rounds| builder.new_input(rounds, Pipeline)), None),
            Feed::Exchanged(rows) => (Vec::new(), None, Some(builder.new_input(rows, to_targets()))),
        };
        // Only the arrangement's frontier matters, and it does not hold back the output.
        let mut growing = growing.map(|index| (builder.new_input_connection(index.stream, Pipeline, []), index.trace));
        let address = builder.operator_info().address;
        let waker = Arc::new(scope.worker().sync_activator_for(address.to_vec()));
        let activator = scope.activator_for(address);
        // Merging a whole round first removes the most duplicates and reads the index once. Past
        // the size of the index, that saves less than it costs in memory.
        let enough_rows =
            fixed.iter().map(Run::len).sum::<usize>().max(16 * job.tuning().buffer_cells / step.input_width);
        let mut operator = Operator::new(job, &step, replicas);
        let job = Arc::clone(job);

        builder.build(move |mut capabilities| {
            let start = capabilities.remove(0);
            let mut backlog = Backlog::default();
            backlog.ready.extend(preloaded.into_iter().filter(|run| !run.is_empty()).map(|run| (start.clone(), run)));
            let mut current: Option<(Capability<u32>, Matcher)> = None;
            move |frontiers| {
                if let Some(input) = &mut local {
                    input.for_each(|time, parcel| {
                        backlog.ready.extend(time.retain_least(0).zip(Some(std::mem::take(&mut parcel.run))))
                    });
                }
                if let Some(input) = &mut exchanged {
                    input.for_each(|time, parcel| {
                        time.retain_least(0).into_iter().for_each(|time| backlog.collect(time, parcel))
                    });
                    backlog.release(|round, rows| !frontiers[0].less_equal(&round) || rows >= enough_rows);
                }
                if let Some((input, _)) = &mut growing {
                    input.for_each(|_, _| {});
                }
                let is_growing = growing.is_some();
                let mut output = output.activate();
                let is_indexed =
                    |round: &u32| !is_growing || frontiers.last().is_none_or(|index| !index.less_equal(round));
                loop {
                    if allowance.get().is_none() {
                        (current, backlog) = Default::default();
                    }
                    current = current.take().or_else(|| {
                        let next = backlog.ready.iter().position(|(time, _)| is_indexed(time.time()))?;
                        let (time, run) = backlog.ready.remove(next)?;
                        let grown = growing.iter().flat_map(|(_, trace)| runs_of(trace));
                        Some((time, Matcher::new(run, fixed.iter().cloned().chain(grown))))
                    });
                    is_busy.set(current.is_some());
                    let Some((time, matcher)) = &mut current else { break };
                    let wake = || {
                        let waker = Arc::clone(&waker);
                        // That fails only if the worker has ended.
                        move || _ = waker.activate()
                    };
                    if job.control().traffic.holds_rows(wake) {
                        break;
                    }
                    if is_next_busy.get() {
                        break activator.activate();
                    }
                    let is_finished = operator.advance(matcher, &|| false);
                    for mut parcel in operator.flush() {
                        allowance.set(allowance.get().and_then(|rows| rows.checked_sub(parcel.rows())));
                        output.give(&*time, &mut parcel);
                    }
                    if !is_finished {
                        break activator.activate();
                    }
                    current = None;
                }
            }
        });
        stream
    }
}

impl Backlog {
    fn collect(&mut self, time: Capability<u32>, parcel: &mut Parcel) {
        let (_, arrivals) = self.collecting.entry(*time.time()).or_insert_with(|| (time, Arrivals::default()));
        parcel.deliver(arrivals);
    }

    fn release(&mut self, is_due: impl Fn(u32, usize) -> bool) {
        let due = self.collecting.extract_if(.., |round, (_, arrivals)| is_due(*round, arrivals.len()));
        self.ready.extend(due.map(|(_, (time, mut arrivals))| (time, arrivals.take())));
    }
}
