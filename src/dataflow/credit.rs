//! Work that one worker may do for all, as long as its batches are small.
//!
//! Each worker pays for each batch of an operator, however few rows it gets. So a small batch is not worth dividing,
//! and earns *credit*, which its cells use up. The work is given up once there is none left.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

thread_local! {
    /// For operators, which see only the job.
    static CREDIT: Cell<Option<Credit>> = const { Cell::new(None) };
}

/// In cells.
#[derive(Clone, Copy)]
pub struct Credit {
    pub left: usize,
    pub per_batch: usize,
}

/// The payload of an unwinding that is no failure.
struct UsedUp;

impl Credit {
    /// Runs `work` until it ends or this is used up. In that case it unwinds, and its worker must not be used again.
    pub fn spend_on(self, work: impl FnOnce()) {
        CREDIT.set(Some(self));
        let outcome = panic::catch_unwind(AssertUnwindSafe(work));
        CREDIT.set(None);
        if let Err(payload) = outcome
            && !payload.is::<UsedUp>()
        {
            panic::resume_unwind(payload);
        }
    }

    /// For `work` that must not unwind, and so counts for itself.
    /// It is told how many cells are left, and returns how many it has taken.
    pub fn lend(work: impl FnOnce(usize) -> usize) {
        let credit = CREDIT.take();
        let taken = work(credit.map_or(usize::MAX, |credit| credit.left));
        CREDIT.set(credit);
        Self::count_cells(taken);
    }

    pub(super) fn count_batch() {
        if let Some(credit) = CREDIT.get() {
            CREDIT.set(Some(Self { left: credit.left.saturating_add(credit.per_batch), ..credit }));
        }
    }

    pub(super) fn count_cells(cells: usize) {
        let Some(credit) = CREDIT.take() else { return };
        let Some(left) = credit.left.checked_sub(cells) else { panic::resume_unwind(Box::new(UsedUp)) };
        CREDIT.set(Some(Self { left, ..credit }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_lasts_while_its_batches_are_small_on_average() {
        let batches_done = |sizes: &[usize]| {
            let mut done = 0;
            Credit { left: 50, per_batch: 10 }.spend_on(|| {
                for cells in sizes.iter().cycle().take(99) {
                    Credit::count_cells(*cells);
                    Credit::count_batch();
                    done += 1;
                }
            });
            done
        };
        assert_eq!([&[10][..], &[0, 0, 30], &[20], &[51]].map(batches_done), [99, 99, 4, 0]);
    }

    #[test]
    fn work_that_counts_for_itself_is_given_up_only_after_it_has_ended() {
        let mut offers = Vec::new();
        Credit { left: 50, per_batch: 0 }.spend_on(|| {
            for _ in 0..9 {
                Credit::lend(|left| {
                    Credit::count_cells(usize::MAX);
                    offers.push(left);
                    20
                });
            }
        });
        assert_eq!(offers, [50, 30, 10]);
    }

    #[test]
    fn another_panic_is_passed_on_and_ends_the_counting() {
        let outcome = panic::catch_unwind(|| Credit { left: 0, per_batch: 0 }.spend_on(|| panic!("in the work")));
        assert_eq!(outcome.unwrap_err().downcast_ref(), Some(&"in the work"));
        assert!(CREDIT.get().is_none());
    }
}
