//! What the planner takes things to cost. The unit is about a nanosecond of one core.

use crate::base::Tuning;
use crate::dataflow::Extent;

/// A row that is sorted, sent and merged.
pub const EXCHANGE: f64 = 12.0;
/// A match that stays in its group.
pub const GROUPED_MATCH: f64 = 2.0;
const COPY: f64 = 8.0;
/// The estimates for the joins of a few new rows are often this many times too high.
pub const OVERESTIMATE: f64 = 2.0;

/// A row that is copied to a replica.
pub fn copy(extent: Extent, workers: usize) -> f64 {
    // All workers wait for the one that builds a whole replica. But an exchange costs more too: 2.5 times on 16 workers.
    let exchange_growth = (0.5 + 0.5 * f64::from(workers.ilog2())).max(1.0);
    match extent {
        Extent::Whole => COPY * workers as f64 / exchange_growth,
        Extent::Share => COPY,
    }
}

/// Ending an epoch and planning the next.
pub fn epoch(tuning: &Tuning) -> f64 {
    4.0 * EXCHANGE * tuning.rows_per_round as f64
}
