//! A step at work on rows without times: a scan, a merge or a lookup.

use super::{Kernel, LookupJoin, Matcher};
use crate::dataflow::{Job, Parcel, Probe, Replicas, Sheet, Step};
use crate::rows::Cell;
use crate::rows::cursor::JoinShape;

/// Rows of a merge between two looks at whether to pause.
const ROWS_AT_ONCE: usize = 256;

pub struct Operator {
    work: Work,
    kernel: Kernel,
}

enum Work {
    /// Keeps the rows whose first `key` cells match nothing, which are all of them where nothing is probed.
    Scan {
        key: usize,
    },
    Merge {
        shape: JoinShape,
        index_width: usize,
    },
    Lookup(Box<LookupJoin>),
}

impl Operator {
    /// `replicas` has the parts of each index that `step` looks up.
    pub fn new(job: &Job, step: &Step, replicas: Vec<Vec<Replicas>>) -> Self {
        let (lookup, kernel) = LookupJoin::with_kernel(job, step, replicas);
        let work = match (lookup, &step.probe) {
            (Some(join), _) => Work::Lookup(Box::new(join)),
            (None, Some(Probe { negated: false, order, key, first_only, .. })) => Work::Merge {
                shape: JoinShape { left_width: step.input_width, key: *key, first_only: *first_only },
                index_width: order.len(),
            },
            (None, probe) => Work::Scan { key: probe.as_ref().map_or(0, |probe| probe.key) },
        };
        Self { work, kernel }
    }

    /// Works until a buffer is full, or it `should_pause`. Returns whether `matcher` is exhausted. A flush must follow.
    pub fn advance(&mut self, matcher: &mut Matcher, should_pause: &dyn Fn() -> bool) -> bool {
        let kernel = &mut self.kernel;
        kernel.emitter.start_large();
        match &mut self.work {
            Work::Scan { key } => {
                while let Some(rows) = matcher.next_unmatched(*key) {
                    kernel.scan(&rows);
                    if kernel.has_parcels() || should_pause() {
                        return false;
                    }
                }
                true
            }
            Work::Merge { shape, index_width } => {
                let mut rows: usize = 0;
                matcher.join(*shape, |row, matches| {
                    kernel.join(row, matches, *index_width);
                    rows += 1;
                    let pauses = rows.is_multiple_of(ROWS_AT_ONCE) && should_pause();
                    !kernel.has_parcels() && !pauses
                })
            }
            Work::Lookup(join) => matcher.consume(|rows| join.join(rows, kernel, should_pause)),
        }
    }

    /// Everything that has been produced so far.
    pub fn flush(&mut self) -> Vec<Parcel> {
        self.kernel.flush()
    }

    /// What has not been shipped, if it suits a sheet of at most so many cells. A flush must follow.
    pub fn take_sheet(&mut self, most_cells: usize) -> Option<Sheet> {
        self.kernel.take_sheet(most_cells)
    }

    /// Gives back the scratch that it holds, before a wait.
    pub fn rest(&mut self) {
        if let Work::Lookup(join) = &mut self.work {
            join.rest();
        }
    }

    /// Passes `rows` through `operators` to `sink`, for as long as that returns true. They must not merge, and must
    /// keep their rows on this worker.
    pub fn feed(operators: &mut [Self], mut rows: &[Cell], sink: &mut dyn FnMut(&[Cell]) -> bool) -> bool {
        let Some((Self { work, kernel }, later)) = operators.split_first_mut() else { return sink(rows) };
        let mut goes_on = true;
        while goes_on && !rows.is_empty() {
            let done = if let Work::Lookup(join) = work {
                join.join(rows, kernel, &|| false).0
            } else {
                kernel.scan(rows);
                rows.len()
            };
            rows = &rows[done..];
            kernel.drain(|cells| goes_on = goes_on && Self::feed(later, cells, sink));
        }
        goes_on
    }
}
