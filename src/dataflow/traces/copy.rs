//! An arrangement that one worker of each process keeps whole, and that all its siblings read.

use std::sync::Arc;

use differential_dataflow::trace::TraceReader;
use parking_lot::Mutex;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::progress::frontier::AntichainRef;

use super::{Traced, searched_batches};
use crate::dataflow::SearchedBatch;
use crate::dataflow::updates::Clock;

/// Its batches, as its keeper last left them. Cloning shares them.
#[derive(Clone, Default)]
pub struct Published(Arc<Mutex<Vec<SearchedBatch>>>);

/// One of the copies that a delta join reads.
pub struct Consulted<Handle> {
    pub copy: Handle,
    pub batches: Published,
    /// Whether its updates come before those that the join starts from, at the same time.
    pub is_earlier: bool,
}

impl Published {
    pub fn get(&self) -> Vec<SearchedBatch> {
        self.0.lock().clone()
    }
}

impl<Handle> Consulted<Handle> {
    pub fn map<Other>(&self, convert: impl FnOnce(&Handle) -> Other) -> Consulted<Other> {
        Consulted { copy: convert(&self.copy), batches: self.batches.clone(), is_earlier: self.is_earlier }
    }
}

/// The same arrangement, with a stream that passes a time only once its batches are published in every process.
/// Only its keeper has somewhere `to` publish them.
pub fn publish<T: Clock>(Traced { stream, trace }: Traced<'_, T>, to: Option<Published>) -> Traced<'_, T> {
    let mut own = trace.clone();
    own.set_logical_compaction(AntichainRef::new(&[]));
    own.set_physical_compaction(AntichainRef::new(&[]));
    let stream = stream.unary_frontier::<CapacityContainerBuilder<_>, _, _, _>(Pipeline, "Publish", move |_, _| {
        move |(input, unsealed), _| {
            // Batches also merge as times pass. After the last, nothing holds their compaction back for slow readers.
            let mut may_have_changed = !unsealed.frontier().is_empty();
            input.for_each(|_, _| may_have_changed = true);
            if let Some(published) = to.as_ref().filter(|_| may_have_changed) {
                *published.0.lock() = searched_batches(&own);
            }
        }
    });
    Traced { stream, trace }
}
