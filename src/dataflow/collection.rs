//! The operators on updates. Each becomes part of the dataflow, and a node of its [`Circuit`].

use std::sync::Arc;

use timely::dataflow::Scope;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::core::feedback::Handle;
use timely::dataflow::operators::generic::operator::empty;
use timely::dataflow::operators::{Concatenate, ConnectLoop, Enter, Leave, LoopVariable, Operator as _};
use timely::order::Product;

use super::circuit::{Circuit, NodeId, Operator, Reading};
use super::traces::{self, Consulted, Published, Traced};
use super::updates::{Adjustment, Clock};
use super::{Access, Errands, Job, Order, Parcel, Parcels, Route, Step, UpdateKernel};
use crate::rows::{Cell, Run};

/// The time of a loop in a scope whose time is `T`.
pub type Loop<T> = Product<T, u32>;

#[derive(Clone)]
pub struct Collection<'scope, T: Clock> {
    pub updates: Parcels<'scope, T>,
    pub node: NodeId,
    circuit: Circuit,
}

#[derive(Clone)]
pub struct Arrangement<'scope, T: Clock> {
    pub traced: Traced<'scope, T>,
    node: NodeId,
    circuit: Circuit,
}

/// An arrangement that each process has whole.
#[derive(Clone)]
pub struct SharedCopy<'scope, T: Clock> {
    arrangement: Arrangement<'scope, T>,
    batches: Published,
}

/// The start of a loop, which waits for the updates that come round.
pub struct Feedback<'scope, T: Clock> {
    handle: Handle<'scope, Loop<T>, Parcel>,
    node: NodeId,
}

impl<'scope, T: Clock> Collection<'scope, T> {
    /// For `updates` that come from outside the circuit.
    pub fn new(updates: Parcels<'scope, T>, circuit: &Circuit) -> Self {
        let node = circuit.add(Operator::Pass, &updates.scope().addr(), &[]);
        Self { updates, node, circuit: circuit.clone() }
    }

    /// The sum of `parts`.
    pub fn concat(scope: Scope<'scope, T>, circuit: &Circuit, mut parts: Vec<Self>) -> Self {
        if parts.len() <= 1 {
            return parts.pop().unwrap_or_else(|| Self::new(empty(scope), circuit));
        }
        let node = circuit.add(Operator::Pass, &scope.addr(), &Vec::from_iter(parts.iter().map(|part| part.node)));
        Self { updates: scope.concatenate(parts.into_iter().map(|part| part.updates)), node, circuit: circuit.clone() }
    }

    fn consumer(&self, operator: Operator) -> NodeId {
        self.circuit.add(operator, &self.updates.scope().addr(), &[self.node])
    }

    /// A node that collects what [`Sequential`](super::circuit::Sequential) finds for this collection.
    pub fn output(&self) -> NodeId {
        self.consumer(Operator::Output)
    }

    /// Runs `step`, without its probe, on each update.
    pub fn scan(self, job: &Job, step: &Step, adjustment: Adjustment) -> Self {
        let node = self.consumer(Operator::Scan(Box::new(step.clone()), adjustment));
        let mut kernel = UpdateKernel::new(job, step, adjustment);
        let updates = self.updates.unary(Pipeline, "Scan", move |_, _| {
            move |input, output| {
                input.for_each_stamp(|time, parcels| {
                    for parcel in parcels {
                        kernel.scan(parcel.take_updates());
                    }
                    output.session(&time).give_containers(kernel.flush().iter_mut());
                });
            }
        });
        Self { updates, node, ..self }
    }

    /// Arranges it by `order` on the `keeper` among the workers of each process.
    pub fn shared_copy(self, order: &Order, keeper: usize, job: &Job, errands: &Errands) -> SharedCopy<'scope, T> {
        let step = Step { route: Route::Keeper(keeper), ..Step::picking(order.len(), order.clone()) };
        let arranged = self.scan(job, &step, Adjustment::default()).arrange();
        let batches = errands.once(Published::default);
        let is_keeper = arranged.traced.stream.scope().index() % job.workers == keeper;
        let traced = traces::publish(arranged.traced, is_keeper.then(|| batches.clone()));
        SharedCopy { arrangement: Arrangement { traced, ..arranged }, batches }
    }

    /// Passes each update through `steps`, which look it up in `copies`.
    pub fn delta_join(
        self,
        copies: &[Consulted<Arrangement<'scope, T>>],
        errands: &Errands,
        job: &Arc<Job>,
        steps: &[Step],
        adjustment: Adjustment,
    ) -> Self {
        let nodes = copies.iter().map(|consulted| consulted.map(|copy| copy.node)).collect();
        let node = self.consumer(Operator::Delta { copies: nodes, steps: steps.to_vec(), adjustment });
        let traced = Vec::from_iter(copies.iter().map(|consulted| consulted.map(|copy| copy.traced.clone())));
        Self { updates: traces::delta_join(self.updates, &traced, errands, job, steps, adjustment), node, ..self }
    }

    pub fn arrange(self) -> Arrangement<'scope, T> {
        let node = self.consumer(Operator::Arrange);
        Arrangement { traced: traces::arrange_updates(self.updates), node, circuit: self.circuit }
    }

    pub fn enter<'inner>(self, inner: Scope<'inner, Loop<T>>) -> Collection<'inner, Loop<T>> {
        Collection { updates: self.updates.enter(inner), node: self.node, circuit: self.circuit }
    }
}

impl<'scope, T: Clock> Collection<'scope, Loop<T>> {
    pub fn loop_variable(scope: Scope<'scope, Loop<T>>, circuit: &Circuit) -> (Feedback<'scope, T>, Self) {
        let (handle, updates) = scope.loop_variable(1);
        let variable = Self::new(updates, circuit);
        (Feedback { handle, node: variable.node }, variable)
    }

    /// The tails must have been moved to the next round.
    pub fn connect_loop(self, feedback: Feedback<'scope, T>) {
        self.circuit.connect(self.node, feedback.node);
        self.updates.connect_loop(feedback.handle);
    }

    /// The tails must have lost this loop's round.
    pub fn leave<'outer>(self, outer: Scope<'outer, T>) -> Collection<'outer, T> {
        Collection { updates: self.updates.leave(outer), node: self.node, circuit: self.circuit }
    }
}

impl<'scope, T: Clock> Arrangement<'scope, T> {
    fn consumer(&self, operator: Operator) -> NodeId {
        self.circuit.add(operator, &self.traced.stream.scope().addr(), &[self.node])
    }

    fn note(&self, reading: Reading) {
        self.circuit.note(self.node, reading, &self.traced.trace);
    }

    /// Its updates, as it seals them.
    pub fn collection(&self) -> Collection<'scope, T> {
        let updates = self.traced.stream.clone().unary(Pipeline, "Batches", |_, _| {
            |input, output| {
                input.for_each(|time, spans| {
                    for batch in spans.drain(..).filter_map(|span| span.inner) {
                        output.session(&time).give_container(&mut Parcel::of_updates(batch.into_updates()));
                    }
                });
            }
        });
        Collection { updates, node: self.node, circuit: self.circuit.clone() }
    }

    pub fn enter<'inner>(self, inner: Scope<'inner, Loop<T>>) -> Arrangement<'inner, Loop<T>> {
        Arrangement { traced: traces::enter(self.traced, inner), node: self.node, circuit: self.circuit }
    }

    /// Passes each pair of updates that agree on the key of the probe through `step`.
    pub fn join(self, right: Self, job: &Arc<Job>, step: &Step, adjustment: Adjustment) -> Collection<'scope, T> {
        let probe = step.probe.as_ref().expect("a join has a probe");
        let copies_index = matches!(probe.access, Access::CopyIndex);
        self.note(Reading { key: probe.key, width: step.input_width, is_copied: !copies_index });
        right.note(Reading { key: probe.key, width: probe.order.len(), is_copied: copies_index });
        let node =
            self.consumer(Operator::Join { sides: [self.node, right.node], step: Box::new(step.clone()), adjustment });
        if right.node != self.node {
            self.circuit.connect(right.node, node);
        }
        let updates = traces::join([self.traced, right.traced], job, step, adjustment);
        Collection { updates, node, circuit: self.circuit }
    }

    /// The rows of `width` whose count is positive, once each.
    pub fn distinct(self, width: usize) -> Self {
        let reading = Reading { key: width, width, is_copied: false };
        self.note(reading);
        let node = self.consumer(Operator::Distinct { counts: self.node });
        let set = Self { traced: traces::distinct(self.traced, width), node, ..self };
        set.note(reading);
        set
    }

    /// Of the rows that share their first `key` cells, the one whose last cell `choose` picks.
    pub fn best(self, key: usize, choose: impl FnMut(&[Cell]) -> Option<Cell> + 'static) -> Self {
        let node = self.consumer(Operator::Opaque);
        Self { traced: traces::best(self.traced, key, choose), node, ..self }
    }
}

impl<'scope, T: Clock> SharedCopy<'scope, T> {
    pub fn enter<'inner>(self, inner: Scope<'inner, Loop<T>>) -> SharedCopy<'inner, Loop<T>> {
        SharedCopy { arrangement: self.arrangement.enter(inner), batches: self.batches }
    }

    pub fn consulted(self, is_earlier: bool) -> Consulted<Arrangement<'scope, T>> {
        Consulted { copy: self.arrangement, batches: self.batches, is_earlier }
    }
}

impl Arrangement<'_, u32> {
    /// Gives `reduce` the sorted rows of the groups that changed, many at a time, and keeps the rows that it returns.
    ///
    /// A group is the rows that share their first `key` cells. `widths` are those of the rows in and out.
    pub fn reduce_groups(self, key: usize, widths: [usize; 2], reduce: impl FnMut(Run) -> Run + 'static) -> Self {
        let node = self.consumer(Operator::Opaque);
        Self { traced: traces::reduce_groups(self.traced, key, widths, reduce), node, ..self }
    }
}
