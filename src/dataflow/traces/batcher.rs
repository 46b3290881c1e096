//! Arranging parcels: they wait in a batcher until their time is complete, and then form a batch.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use differential_dataflow::batcher::{Batcher, Extract};
use differential_dataflow::operators::arrange::arrangement::arrange_core;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::trace::TraceReader;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::shared::share;
use super::{RowBatch, RowSpine, Traced, runs_of};
use crate::dataflow::updates::{Clock, Pile, Time, Updates, frontier_cells, is_beyond, tail};
use crate::dataflow::{Parcel, Parcels, to_targets};
use crate::rows::{Arrivals, Judge, Novelty, Run, RunBuilder};

type SetTrace = TraceAgent<RowSpine<u32>>;

/// Which rows a set takes, given some runs that it has from the start.
pub enum Admission {
    /// No row may come twice.
    All,
    New(Vec<Run>, Rc<RefCell<Novelty>>),
    /// Those that are better than the earlier ones of their key.
    Better(Vec<Run>, Judge),
}

impl Admission {
    /// Each row once.
    pub fn distinct() -> Self {
        Self::New(Vec::new(), Rc::default())
    }

    /// Those of the `candidates` that a set takes, if it has `gained` these runs since its start.
    pub fn admit(&mut self, candidates: Run, gained: Vec<Run>) -> Run {
        let earlier = |known: &[Run]| known.iter().cloned().chain(gained).collect();
        match self {
            Self::New(known, novelty) if !candidates.is_empty() => {
                novelty.borrow_mut().new_rows(candidates, earlier(known))
            }
            Self::Better(known, judge) => judge.improvements(candidates, earlier(known)),
            _ => candidates,
        }
    }
}

/// Arranges rows without times.
pub fn arrange_set<'scope>(rows: Parcels<'scope, u32>, admission: Admission) -> Arranged<'scope, SetTrace> {
    let own = Rc::new(OnceCell::new());
    let batcher = SetBatcher { arrivals: Arrivals::default(), admission, own: Rc::clone(&own), held: Antichain::new() };
    let mut arranged: Arranged<'scope, SetTrace> = arrange_core(rows, to_targets(), "Arrange", |_, _| batcher);
    // Readers take whatever is there, so batches may merge at once.
    arranged.trace.set_physical_compaction(Antichain::new().borrow());
    own.get_or_init(|| arranged.trace.clone());
    arranged
}

/// Rows of a later round may slip into an earlier batch. For a set that only grows, that is harmless.
struct SetBatcher {
    arrivals: Arrivals,
    admission: Admission,
    own: Rc<OnceCell<SetTrace>>,
    held: Antichain<u32>,
}

impl Batcher<Parcel> for SetBatcher {
    fn insert(&mut self, parcel: &mut Parcel) {
        parcel.deliver(&mut self.arrivals);
    }
}

impl Extract for SetBatcher {
    type Time = u32;
    type Output = RowBatch<u32>;

    fn extract<'a>(&'a mut self, _: AntichainRef<'_, u32>) -> (Option<RowBatch<u32>>, AntichainRef<'a, u32>) {
        let own = self.own.get().map(runs_of).unwrap_or_default();
        let run = self.admission.admit(self.arrivals.take(), own);
        (RowBatch::of_set(run), self.held.borrow())
    }
}

/// Arranges rows that end in a time and a difference.
pub fn arrange_updates<'scope, T: Clock>(updates: Parcels<'scope, T>) -> Traced<'scope, T> {
    let batcher = UpdateBatcher { pile: Pile::default(), summed: 0, later: Vec::new(), held: Antichain::new() };
    share(arrange_core::<_, _, _, RowSpine<T>>(updates, to_targets(), "Arrange", |_, _| batcher))
}

struct UpdateBatcher<T> {
    pile: Pile,
    /// Rows in the pile when it was last shrunk.
    summed: usize,
    /// Rows with tails at incomplete times, each run with the least of its times.
    later: Vec<(Antichain<T>, Run)>,
    held: Antichain<T>,
}

impl<T: Clock> Batcher<Parcel> for UpdateBatcher<T> {
    fn insert(&mut self, parcel: &mut Parcel) {
        self.pile.push(parcel.take_updates());
        // Keeps memory to the distinct updates, when a join repeats itself.
        if self.pile.len() > 4 * self.summed + (1 << 20) {
            self.pile.shrink();
            self.summed = self.pile.len();
        }
    }
}

impl<T: Clock> Extract for UpdateBatcher<T> {
    type Time = T;
    type Output = RowBatch<T>;

    fn extract<'a>(&'a mut self, upper: AntichainRef<'_, T>) -> (Option<RowBatch<T>>, AntichainRef<'a, T>) {
        for (_, run) in self.later.extract_if(.., |(least, _)| least.iter().any(|time| !upper.less_equal(time))) {
            self.pile.push(Updates::with_tails(run));
        }
        let upper = frontier_cells(&upper);
        let mut ready = self.pile.take_before(&upper).sum();
        match ready.shared {
            Some((time, _)) if is_beyond(time, &upper) => self.pile.push(std::mem::take(&mut ready)),
            Some(_) => {}
            None if ready.run.is_empty() => {}
            None => {
                let (before, later, least) = split(ready.run, &upper);
                ready.run = before;
                self.later.extend((!later.is_empty()).then_some((least, later)));
            }
        }
        self.summed = self.pile.len();
        self.held.clear();
        self.held.extend(self.later.iter().flat_map(|(least, _)| least.iter().cloned()));
        self.held.extend(self.pile.times_of_bare_rows().map(T::from_cells));
        (RowBatch::of_updates(ready), self.held.borrow())
    }
}

/// The updates before `upper`, those beyond it, and the least times of the latter.
fn split<T: Clock>(run: Run, upper: &[Time]) -> (Run, Run, Antichain<T>) {
    let width = run.width().max(1);
    let mut least = Antichain::new();
    let mut ready = RunBuilder::new(width);
    let mut later = RunBuilder::new(width);
    for page in run.into_pages() {
        let cells = page.load();
        if !cells.chunks_exact(width).any(|row| is_beyond(tail(row).0, upper)) {
            ready.push_page(page);
            continue;
        }
        for row in cells.chunks_exact(width) {
            if is_beyond(tail(row).0, upper) {
                least.insert(T::from_cells(tail(row).0));
                later.push::<0>(row);
            } else {
                ready.push::<0>(row);
            }
        }
    }
    (ready.finish(), later.finish(), least)
}
