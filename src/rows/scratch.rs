//! The working memory that a thread keeps between operators, since fresh memory costs page faults.

use std::cell::RefCell;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Cell, Stamps};

thread_local! {
    static OWN: RefCell<Option<Scratch>> = const { RefCell::new(None) };
    /// Where this thread last left its scratch.
    static SHELF: RefCell<Option<Shelf>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub(super) struct Scratch {
    /// The capacity of each of the `pages`.
    pub page_cells: usize,
    pub pages: Vec<Vec<Cell>>,
    /// Every operator flushes before it yields, so one large buffer serves them all.
    large: Vec<Cell>,
    /// For the keys and bitmaps of sorting.
    pub keys: Vec<u128>,
    /// For two pages that are merged.
    pub merged: Vec<Cell>,
    pub stamps: Vec<Stamps>,
}

/// Where threads that take turns on a core leave their scratch to each other.
#[derive(Clone, Default)]
pub struct Shelf(Arc<Mutex<Vec<Scratch>>>);

impl Shelf {
    /// For a thread that is about to sleep. When it next needs scratch, it takes what was left here last.
    pub fn leave_scratch(&self) {
        if let Some(own) = OWN.take() {
            self.0.lock().push(own);
        }
        SHELF.with_borrow_mut(|shelf| _ = shelf.get_or_insert_with(|| self.clone()));
    }
}

impl Scratch {
    /// The default if the thread is ending, and has no scratch any more.
    pub fn with<T: Default>(access: impl FnOnce(&mut Self) -> T) -> T {
        OWN.try_with(|own| access(own.borrow_mut().get_or_insert_with(Self::shelved_or_new))).unwrap_or_default()
    }

    #[cold]
    fn shelved_or_new() -> Self {
        SHELF.try_with(|shelf| shelf.take()?.0.lock().pop()).ok().flatten().unwrap_or_default()
    }
}

/// This thread's buffer for sorting, empty.
pub fn take_large() -> Vec<Cell> {
    Scratch::with(|scratch| std::mem::take(&mut scratch.large))
}

pub fn keep_large(mut cells: Vec<Cell>) {
    cells.clear();
    Scratch::with(|scratch| scratch.large = cells);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_that_wakes_takes_the_scratch_that_was_left_last() {
        let shelf = Shelf::default();
        let leave = |cells: usize| {
            keep_large(Vec::with_capacity(cells));
            shelf.leave_scratch();
        };
        leave(10);
        std::thread::scope(|scope| scope.spawn(|| leave(20)).join().unwrap());
        assert_eq!(take_large().capacity(), 20);
        assert_eq!(take_large().capacity(), 0);
    }
}
