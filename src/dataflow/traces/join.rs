//! The join of two arrangements of updates.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};

use super::{RowBatch, Traced};
use crate::dataflow::updates::{Adjustment, Change, Clock, Updates, product, tail};
use crate::dataflow::{CountingJoin, Job, Matcher, Matches, Parcel, Parcels, Step, UpdateKernel};
use crate::rows::Cell;
use crate::rows::cursor::JoinShape;

pub fn join<'scope, T: Clock>(
    [left, right]: [Traced<'scope, T>; 2],
    job: &Arc<Job>,
    step: &Step,
    adjustment: Adjustment,
) -> Parcels<'scope, T> {
    let kernel = RefCell::new(UpdateKernel::new(job, step, adjustment));
    join_with_tactic(left, right, "Join", RowJoin(Rc::new(Shared { job: Arc::clone(job), step: step.clone(), kernel })))
}

struct RowJoin(Rc<Shared>);

struct Shared {
    job: Arc<Job>,
    step: Step,
    /// Each unit of work leaves it empty when it pauses.
    kernel: RefCell<UpdateKernel>,
}

impl<T: Clock> JoinTactic<T, RowBatch<T>, RowBatch<T>, Parcel> for RowJoin {
    fn prep(
        &mut self,
        left: Vec<RowBatch<T>>,
        right: Vec<RowBatch<T>>,
        fresh: Fresh,
        _: T,
    ) -> Box<dyn Iterator<Item = Parcel>> {
        let mut pairs = Vec::new();
        for left in &left {
            pairs.extend(right.iter().map(|right| [left, right].map(|batch| batch.clone().into_updates())));
        }
        self.work(pairs, matches!(fresh, Fresh::Input0))
    }
}

impl RowJoin {
    fn work(&self, mut pairs: Vec<[Updates; 2]>, left_is_fresh: bool) -> Box<dyn Iterator<Item = Parcel>> {
        let shared = Rc::clone(&self.0);
        let mut current: Option<Pairing> = None;
        let instalment = move || {
            let kernel = &mut *shared.kernel.borrow_mut();
            let mut next = || pairs.pop().map(|pair| Pairing::new(&shared, pair, left_is_fresh));
            current = Some(current.take().or_else(&mut next)?);
            while current.as_mut().is_some_and(|pairing| pairing.advance(kernel)) {
                current = next();
            }
            Some(kernel.flush())
        };
        Box::new(std::iter::from_fn(instalment).flatten())
    }
}

/// The join of one batch of each side.
enum Pairing {
    Counting(Box<CountingJoin>),
    /// Both sides are bare, and the left one drives.
    Bare {
        matcher: Matcher,
        shape: JoinShape,
        right_width: usize,
        change: Change,
    },
    Tailed {
        matcher: Matcher,
        shape: JoinShape,
        driver: Option<Change>,
        others: Matches<'static>,
    },
}

impl Pairing {
    fn new(Shared { job, step, .. }: &Shared, [left, right]: [Updates; 2], left_is_fresh: bool) -> Self {
        let key = step.probe.as_ref().map_or(0, |probe| probe.key);
        let shape = |driver: &Updates| JoinShape { left_width: driver.run.width(), key, first_only: false };
        let change = left.shared.zip(right.shared).map(|(left, right)| product(left, right));
        // Every page of the driver is read, so it must not be far the larger side.
        if let Some(change) = change.filter(|_| left_is_fresh || left.run.len() < 64 * right.run.len()) {
            if let Some(counting) = CountingJoin::new(job, step, [&left.run, &right.run], change) {
                return Self::Counting(Box::new(counting));
            }
            let right_width = right.run.width();
            return Self::Bare {
                shape: shape(&left),
                right_width,
                change,
                matcher: Matcher::new(left.run, [right.run]),
            };
        }
        let (driver, other) = if left_is_fresh { (left, right) } else { (right, left) };
        let others = Matches { rows: &[], width: other.run.width(), shared: other.shared, are_left: !left_is_fresh };
        Self::Tailed {
            shape: shape(&driver),
            driver: driver.shared,
            others,
            matcher: Matcher::new(driver.run, [other.run]),
        }
    }

    /// Works until `kernel` has parcels. Returns whether the join is finished.
    fn advance(&mut self, kernel: &mut UpdateKernel) -> bool {
        match self {
            Self::Counting(counting) => counting.advance(kernel),
            Self::Bare { matcher, shape, right_width, change } => {
                kernel.for_bare_rows(*change).join_all(matcher, *shape, *right_width)
            }
            Self::Tailed { matcher, shape, driver, others } => matcher.join(*shape, |row: &[Cell], rows: &[Cell]| {
                kernel.join(row, driver.unwrap_or_else(|| tail(row)), Matches { rows, ..*others });
                !kernel.has_parcels()
            }),
        }
    }
}
