//! One arrangement type for every depth of nesting.
//!
//! Differential wraps a trace in another type for each scope that it enters. Behind a box, each
//! operator is compiled once for a scope, whichever scope its inputs were arranged in.

use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::trace::wrappers::enter::{BatchEnter, TraceEnter, enter_description};
use differential_dataflow::trace::{Span, TraceReader};
use timely::dataflow::Scope;
use timely::dataflow::operators::Enter;
use timely::dataflow::operators::core::Map;
use timely::order::Product;
use timely::progress::frontier::AntichainRef;

use super::{RowBatch, RowSpine};
use crate::dataflow::updates::Clock;

pub type Traced<'scope, T> = Arranged<'scope, SharedTrace<T>>;
type RowSpan<T> = Span<T, RowBatch<T>>;

pub struct SharedTrace<T>(Box<dyn AnyTrace<T>>);

pub(super) fn share<T: Clock>(arranged: Arranged<'_, TraceAgent<RowSpine<T>>>) -> Traced<'_, T> {
    Arranged { stream: arranged.stream, trace: SharedTrace(Box::new(arranged.trace)) }
}

/// `outer` as the loop `inner` sees it: the same batches, at its round 0.
pub fn enter<'inner, T: Clock>(
    outer: Traced<'_, T>,
    inner: Scope<'inner, Product<T, u32>>,
) -> Traced<'inner, Product<T, u32>> {
    let entered =
        |span: RowSpan<T>| Span::new(enter_description(&span.desc), span.inner.as_ref().map(RowBatch::retimed));
    let trace: TraceEnter<_, Product<T, u32>> = TraceEnter::make_from(outer.trace);
    Arranged { stream: outer.stream.enter(inner).map(entered), trace: SharedTrace(Box::new(trace)) }
}

trait AsRowBatch<T>: Sized {
    fn with_span(span: &Span<T, Self>, visit: &mut dyn FnMut(&RowSpan<T>));
}

impl<T> AsRowBatch<T> for RowBatch<T> {
    fn with_span(span: &RowSpan<T>, visit: &mut dyn FnMut(&RowSpan<T>)) {
        visit(span);
    }
}

impl<Outer, T: Clone> AsRowBatch<T> for BatchEnter<RowBatch<Outer>, T> {
    fn with_span(span: &Span<T, Self>, visit: &mut dyn FnMut(&RowSpan<T>)) {
        visit(&Span::new(span.desc.clone(), span.inner.as_ref().map(|batch| batch.inner().retimed())));
    }
}

/// [`TraceReader`] without its generic methods.
trait AnyTrace<T> {
    fn boxed(&self) -> Box<dyn AnyTrace<T>>;
    fn spans(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<RowSpan<T>>>;
    fn visit(&self, visit: &mut dyn FnMut(&RowSpan<T>));
    fn set_logical(&mut self, frontier: AntichainRef<'_, T>);
    fn logical(&mut self) -> AntichainRef<'_, T>;
    fn set_physical(&mut self, frontier: AntichainRef<'_, T>);
    fn physical(&mut self) -> AntichainRef<'_, T>;
}

impl<T: Clock, Trace: TraceReader<Time = T, Batch: AsRowBatch<T>> + Clone + 'static> AnyTrace<T> for Trace {
    fn boxed(&self) -> Box<dyn AnyTrace<T>> {
        Box::new(self.clone())
    }

    fn spans(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<RowSpan<T>>> {
        let mut spans = Vec::new();
        for span in self.spans_through(upper)? {
            AsRowBatch::with_span(&span, &mut |span| spans.push(span.clone()));
        }
        Some(spans)
    }

    fn visit(&self, visit: &mut dyn FnMut(&RowSpan<T>)) {
        self.map_spans(|span| AsRowBatch::with_span(span, visit));
    }

    fn set_logical(&mut self, frontier: AntichainRef<'_, T>) {
        self.set_logical_compaction(frontier);
    }

    fn logical(&mut self) -> AntichainRef<'_, T> {
        self.get_logical_compaction()
    }

    fn set_physical(&mut self, frontier: AntichainRef<'_, T>) {
        self.set_physical_compaction(frontier);
    }

    fn physical(&mut self) -> AntichainRef<'_, T> {
        self.get_physical_compaction()
    }
}

impl<T> Clone for SharedTrace<T> {
    fn clone(&self) -> Self {
        Self(self.0.boxed())
    }
}

impl<T: Clock> TraceReader for SharedTrace<T> {
    type Time = T;
    type Batch = RowBatch<T>;

    fn spans_through(&mut self, upper: AntichainRef<'_, T>) -> Option<Vec<RowSpan<T>>> {
        self.0.spans(upper)
    }

    fn map_spans<F: FnMut(&RowSpan<T>)>(&self, mut visit: F) {
        self.0.visit(&mut visit);
    }

    fn set_logical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.0.set_logical(frontier);
    }

    fn get_logical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.0.logical()
    }

    fn set_physical_compaction(&mut self, frontier: AntichainRef<'_, T>) {
        self.0.set_physical(frontier);
    }

    fn get_physical_compaction(&mut self) -> AntichainRef<'_, T> {
        self.0.physical()
    }
}
