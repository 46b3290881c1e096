//! The operator of a delta plan. It joins the updates of one collection with copies of the others.
//!
//! The updates of a time wait until the copies have all that comes before them in the order of a [`Horizon`].

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use differential_dataflow::trace::TraceReader;
use parking_lot::Mutex;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{CapabilitySet, Concatenate, Operator};
use timely::progress::frontier::AntichainRef;

use super::{Consulted, SharedTrace, Traced};
use crate::dataflow::updates::{Adjustment, Change, Clock, TAIL, Time, Updates, floor, tail, tail_cells};
use crate::dataflow::worker::OWN_INDEX;
use crate::dataflow::{DeltaJoin, Errands, Horizon, Job, Matcher, Parcels, Snapshot, Step, UpdateKernel};
use crate::rows::{Cell, RunBuilder};

/// Rows between two looks at whether to pause.
const ROWS_AT_ONCE: usize = 256;
const MOST_ROWS_AT_ONCE: usize = 4096;
/// After this much work, other operators get a turn.
const WORK_AT_ONCE: usize = 4 << 20;

/// For each worker of the process, the floor of the times at which it may still read the copies. `None` once it is done.
type Floors = Arc<Mutex<Vec<Option<Time>>>>;

/// `copies` has each index of each step.
pub fn delta_join<'scope, T: Clock>(
    updates: Parcels<'scope, T>,
    copies: &[Consulted<Traced<'scope, T>>],
    errands: &Errands,
    job: &Arc<Job>,
    steps: &[Step],
    adjustment: Adjustment,
) -> Parcels<'scope, T> {
    let scope = updates.scope();
    let sealed = scope.concatenate(copies.iter().map(|consulted| consulted.copy.stream.clone()));
    let copies = copies.iter().map(|consulted| consulted.map(|copy| copy.trace.clone())).collect();
    let floors = errands.once(|| Arc::new(Mutex::new(vec![Some(Time::default()); job.workers])));
    let mut delta = Delta::new(job, steps, adjustment, copies, floors);
    updates.binary_frontier(sealed, Pipeline, Pipeline, "Delta", move |_, info| {
        let activator = scope.activator_for(info.address);
        let mut capabilities = CapabilitySet::new();
        move |(updates, coming), (sealed, unsealed), output| {
            sealed.for_each(|_, _| {});
            updates.for_each(|stamp, parcel| {
                for capability in stamp.retain_stamp(0).iter() {
                    capabilities.insert(capability.clone());
                }
                delta.enqueue(parcel.take_updates());
            });
            let is_complete = |time: &Time| unsealed.frontier().iter().all(|bound| bound.to_cells() > *time);
            while let Some(time) = delta.waiting.keys().next().copied().filter(is_complete) {
                let is_done = delta.advance(time);
                let capability = capabilities.delayed(&T::from_cells(time));
                output.session(&capability).give_containers(delta.kernel.flush().iter_mut());
                if !is_done {
                    activator.activate();
                    break;
                }
            }
            capabilities.downgrade(delta.waiting.keys().map(|time| T::from_cells(*time)));
            let held = capabilities.iter().map(|capability| capability.time().clone());
            delta.allow_compaction(&Vec::from_iter(held.chain(coming.frontier().iter().cloned())));
        }
    })
}

struct Delta<T> {
    job: Arc<Job>,
    /// Each is empty, except on its keeper.
    copies: Vec<Consulted<SharedTrace<T>>>,
    floors: Floors,
    waiting: BTreeMap<Time, VecDeque<Waiting>>,
    join: DeltaJoin,
    /// Sends the results to their owners.
    kernel: UpdateKernel,
    /// Of the updates, without their tails.
    width: usize,
    /// The fewest updates of a block. They are more once a block has needed a round trip.
    block_rows: usize,
}

struct Waiting {
    rows: Matcher,
    shared: Option<Change>,
}

impl<T: Clock> Delta<T> {
    fn new(
        job: &Arc<Job>,
        steps: &[Step],
        adjustment: Adjustment,
        mut copies: Vec<Consulted<SharedTrace<T>>>,
        floors: Floors,
    ) -> Self {
        for consulted in &mut copies {
            consulted.copy.set_physical_compaction(AntichainRef::new(&[]));
        }
        let results = steps[steps.len() - 1].output.len();
        Self {
            job: Arc::clone(job),
            copies,
            floors,
            waiting: BTreeMap::new(),
            join: DeltaJoin::new(job, steps),
            kernel: UpdateKernel::new(job, &Step::picking(results, 0..results), adjustment),
            width: steps[0].input_width,
            block_rows: ROWS_AT_ONCE,
        }
    }

    fn enqueue(&mut self, Updates { run, shared }: Updates) {
        let mut wait = |time: Time, run| {
            self.waiting.entry(time).or_default().push_back(Waiting { rows: Matcher::new(run, []), shared });
        };
        if let Some((time, _)) = shared {
            return wait(time, run);
        }
        let mut by_time = BTreeMap::new();
        run.for_each_row(|row| by_time.entry(tail(row).0).or_insert_with(|| RunBuilder::new(row.len())).push::<0>(row));
        for (time, rows) in by_time {
            wait(time, rows.finish());
        }
    }

    /// Joins the updates at `time` until it is time to pause. Returns whether none are left.
    fn advance(&mut self, time: Time) -> bool {
        let snapshot = |consulted: &Consulted<_>| {
            Snapshot::new(consulted.batches.get(), Horizon { time, is_included: consulted.is_earlier })
        };
        let mut queue = self.waiting.remove(&time).unwrap_or_default();
        let may_match = self.join.open(&self.job, self.copies.iter().map(snapshot));
        let is_done = !may_match || self.work_off(&mut queue);
        self.join.close();
        if is_done {
            self.join.free_counts();
        } else {
            self.waiting.insert(time, queue);
        }
        is_done
    }

    fn work_off(&mut self, queue: &mut VecDeque<Waiting>) -> bool {
        let mut work = 0;
        let mut tailed = Vec::new();
        while let Some(Waiting { rows, shared }) = queue.front_mut() {
            let width = if shared.is_some() { self.width } else { self.width + TAIL };
            let is_exhausted = rows.consume(|rows| {
                let rows = next_block(rows, width, self.block_rows);
                let updates = with_tails(rows, width, *shared, &mut tailed);
                let trips = self.job.dictionary.futile_trips();
                work += self.join.join(updates, &mut |results| self.kernel.scan_tailed(results));
                if self.job.dictionary.futile_trips() > trips {
                    self.block_rows = MOST_ROWS_AT_ONCE;
                }
                (rows.len(), work < WORK_AT_ONCE && !self.kernel.has_parcels())
            });
            if !is_exhausted {
                return false;
            }
            queue.pop_front();
        }
        true
    }

    /// Earlier updates must stay earlier, in each coordinate, than those that may still come here at the `times`,
    /// and than those that siblings have yet to join.
    fn allow_compaction(&mut self, times: &[T]) {
        let mut floors = self.floors.lock();
        floors[OWN_INDEX.get() % self.job.workers] = (!times.is_empty()).then(|| floor(times));
        let unfinished = Vec::from_iter(floors.iter().flatten().map(|floor| T::from_cells(*floor)));
        drop(floors);
        if unfinished.is_empty() {
            return self.copies.clear();
        }
        let before = [T::from_cells(floor(&unfinished).map(|round| round.saturating_sub(1)))];
        for consulted in &mut self.copies {
            consulted.copy.set_logical_compaction(AntichainRef::new(&before));
        }
    }
}

/// It goes on to the end of a first value's rows, unless that is far, since their results may be counted together.
fn next_block(rows: &[Cell], width: usize, fewest: usize) -> &[Cell] {
    let (block, rest) = rows.split_at(rows.len().min(fewest * width));
    let first = block.len().checked_sub(width).map(|last| block[last]);
    let more = rest.chunks_exact(width).take(MOST_ROWS_AT_ONCE - fewest).take_while(|row| Some(row[0]) == first);
    &rows[..block.len() + more.count() * width]
}

fn with_tails<'a>(rows: &'a [Cell], width: usize, shared: Option<Change>, tailed: &'a mut Vec<Cell>) -> &'a [Cell] {
    let Some(tail) = shared.map(tail_cells) else { return rows };
    tailed.clear();
    for row in rows.chunks_exact(width) {
        tailed.extend(row.iter().copied());
        tailed.extend_from_slice(&tail);
    }
    tailed
}
