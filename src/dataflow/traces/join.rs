//! The join of two arrangements of updates.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};

use super::{RowBatch, Traced};
use crate::dataflow::updates::{Adjustment, Change, Clock, Updates, partners, product, tail};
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
        let left_is_fresh = matches!(fresh, Fresh::Input0);
        let (fresh, others) = if left_is_fresh { (left, right) } else { (right, left) };
        let others = Vec::from_iter(others.into_iter().map(RowBatch::into_updates));
        let shared = Rc::clone(&self.0);
        self.work(fresh.into_iter().flat_map(move |fresh| {
            Pairing::all(Rc::clone(&shared), fresh.into_updates(), others.clone(), left_is_fresh)
        }))
    }
}

impl RowJoin {
    fn work(&self, mut pairings: impl Iterator<Item = Pairing> + 'static) -> Box<dyn Iterator<Item = Parcel>> {
        let shared = Rc::clone(&self.0);
        let mut current: Option<Pairing> = None;
        let instalment = move || {
            let kernel = &mut *shared.kernel.borrow_mut();
            current = Some(current.take().or_else(|| pairings.next())?);
            while current.as_mut().is_some_and(|pairing| pairing.advance(kernel)) {
                current = pairings.next();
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
    /// Those of a `fresh` batch with the `others`. Each is set up when its turn comes.
    fn all(
        shared: Rc<Shared>,
        fresh: Updates,
        mut others: Vec<Updates>,
        left_is_fresh: bool,
    ) -> impl Iterator<Item = Self> {
        let Shared { job, step, .. } = &*shared;
        let key = step.probe.as_ref().map_or(0, |probe| probe.key);
        let counted = fresh.shared.filter(|_| CountingJoin::may_pay(job, step, &fresh.run, &others));
        if let Some((time, _)) = counted {
            others = partners(&fresh.run, time, others, key);
        }
        others.into_iter().map(move |other| {
            let pair = if left_is_fresh { [fresh.clone(), other] } else { [other, fresh.clone()] };
            let counting = counted.and_then(|_| CountingJoin::new(&shared.job, &shared.step, &pair));
            counting.map_or_else(|| Self::merging(pair, key, left_is_fresh), |join| Self::Counting(Box::new(join)))
        })
    }

    fn merging([left, right]: [Updates; 2], key: usize, left_is_fresh: bool) -> Self {
        let shape = |driver: &Updates| JoinShape { left_width: driver.run.width(), key, first_only: false };
        let change = left.shared.zip(right.shared).map(|(left, right)| product(left, right));
        // Every page of the driver is read, so it must not be far the larger side.
        if let Some(change) = change.filter(|_| left_is_fresh || left.run.len() < 64 * right.run.len()) {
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
