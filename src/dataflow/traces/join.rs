//! The join of two arrangements of updates.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};

use super::{Arrangement, RowBatch};
use crate::dataflow::updates::Clock;
use crate::dataflow::{Kernel, Matcher, Parcel, Parcels};
use crate::rows::Run;
use crate::rows::cursor::JoinShape;

/// Passes each pair of updates that agree on their first `key` cells through `kernel`.
pub fn join<'scope, T: Clock>(
    left: Arrangement<'scope, T>,
    right: Arrangement<'scope, T>,
    key: usize,
    kernel: Kernel,
) -> Parcels<'scope, T> {
    join_with_tactic(left, right, "Join", RowJoin { kernel: Rc::new(RefCell::new(kernel)), key })
}

struct RowJoin {
    /// Shared by the units of work, each of which leaves it empty when it pauses.
    kernel: Rc<RefCell<Kernel>>,
    key: usize,
}

impl<T: Clock> JoinTactic<T, RowBatch<T>, RowBatch<T>, Parcel> for RowJoin {
    fn prep(
        &mut self,
        left: Vec<RowBatch<T>>,
        right: Vec<RowBatch<T>>,
        fresh: Fresh,
        _: T,
    ) -> Box<dyn Iterator<Item = Parcel>> {
        let left_drives = matches!(fresh, Fresh::Input0);
        let (drivers, others) = if left_drives { (left, right) } else { (right, left) };
        let others: Vec<Run> = others.into_iter().map(|batch| batch.run).collect();
        let Some(other_width) = others.first().map(Run::width) else { return Box::new(std::iter::empty()) };
        let kernel = Rc::clone(&self.kernel);
        let key = self.key;
        let drivers: Vec<Run> = drivers.into_iter().map(|batch| batch.run).collect();
        Box::new(drivers.into_iter().flat_map(move |driver| {
            let shape = JoinShape { left_width: driver.width(), key, first_only: false };
            let mut matcher = Matcher::new(driver, others.clone());
            let kernel = Rc::clone(&kernel);
            let mut is_finished = false;
            let instalment = move || {
                (!is_finished).then(|| {
                    let kernel = &mut *kernel.borrow_mut();
                    is_finished = matcher.join(shape, |row, matches| {
                        kernel.join_updates(row, left_drives, matches, other_width);
                        !kernel.has_parcels()
                    });
                    kernel.flush()
                })
            };
            std::iter::from_fn(instalment).flatten()
        }))
    }
}
