//! How workers agree between dataflows. All of them must make the same calls, in the same order.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Worker;
use super::bundle::Bundle;
use crate::rows::Run;

/// What workers can tell each other.
pub trait Message: Serialize + DeserializeOwned + Clone + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Clone + Send + Sync + 'static> Message for T {}

impl Worker {
    /// Waits for the workers of this process. One of them combines their values, in order, for all.
    pub fn barrier<T: Send + 'static, Outcome: Send + Sync + 'static>(
        &mut self,
        value: T,
        combine: impl FnOnce(Vec<T>) -> Outcome,
    ) -> Arc<Outcome> {
        self.board.arrive(self.local_index(), value, false, combine);
        self.receive(|worker| worker.board.outcome(worker.local_index()))
    }

    /// The `value` of each worker of this process, in order. Nothing is encoded.
    pub fn share_locally<T: Clone + Send + Sync + 'static>(&mut self, value: T) -> Vec<T> {
        Arc::unwrap_or_clone(self.barrier(value, |values| values))
    }

    /// A value that all workers would `make` alike. Where a process has many, only the first to come here does.
    pub fn make_once<T: Clone + Send + Sync + 'static>(&mut self, make: impl FnOnce() -> T) -> T {
        if self.job.workers < self.job.tuning().many_workers {
            return make();
        }
        self.errands.once(make)
    }

    /// Every worker's `value`, merged in their order: first within each process, and then between those.
    pub fn all_reduce<T: Message>(&mut self, value: T, merge: impl Fn(T, T) -> T) -> T {
        if self.job.total_workers() == 1 {
            return value;
        }
        let merged = |values: Vec<T>| values.into_iter().reduce(&merge).expect("there is a worker");
        let here = self.barrier(value, merged);
        if self.job.processes == 1 {
            return Arc::unwrap_or_clone(here);
        }
        // One worker speaks for its process, since the others would all send the same.
        let everywhere = (self.local_index() == 0).then(|| merged(self.tell_counterparts(Arc::unwrap_or_clone(here))));
        self.dispatch();
        let of_first = |mut values: Vec<Option<T>>| values.swap_remove(0).expect("the first worker has it");
        Arc::unwrap_or_clone(self.barrier(everywhere, of_first))
    }

    /// Returns their values and this one, in the order of their processes.
    fn tell_counterparts<T: Message>(&mut self, value: T) -> Vec<T> {
        self.send(&value, self.counterparts());
        self.dispatch();
        let mut values = Vec::from_iter(self.counterparts().map(|other| self.message_from(other)));
        values.insert(self.index() / self.job.workers, value);
        values
    }

    /// Every worker's `value`, in the order of the workers.
    pub fn all_gather<T: Message>(&mut self, value: T) -> Vec<T> {
        self.all_reduce(vec![value], |mut values, more| {
            values.extend(more);
            values
        })
    }

    /// The sums over all workers of each of `counts`.
    pub fn sum(&mut self, counts: Vec<usize>) -> Vec<usize> {
        self.all_reduce(counts, |total, counts| total.iter().zip(counts).map(|(total, count)| total + count).collect())
    }

    /// Worker 0's `value`.
    pub fn broadcast<T: Serialize + DeserializeOwned>(&mut self, value: Option<T>) -> T {
        if self.index() > 0 {
            return self.message_from(0);
        }
        let value = value.expect("worker 0 has a value");
        self.send(&value, 1..self.job.total_workers());
        self.step();
        value
    }

    /// Brings each worker's `runs` to worker 0, which gets a list for each run, by worker.
    /// The others get empty lists. Within a process no row is copied.
    pub fn gather(&mut self, runs: Vec<Run>) -> Vec<Vec<Run>> {
        let pages = self.all_gather(runs.iter().map(|run| run.pages().len()).collect::<Vec<usize>>());
        if self.index() > 0 {
            let lists = vec![Vec::new(); runs.len()];
            for page in runs.into_iter().flat_map(Run::into_pages) {
                self.send_rows(0, Bundle::of_run(Run::from_pages(vec![page])));
                self.receive(|worker| (!worker.is_held_back()).then_some(()));
            }
            self.step();
            return lists;
        }
        let mut lists: Vec<Vec<Run>> = runs.into_iter().map(|run| vec![run]).collect();
        for (source, counts) in pages.into_iter().enumerate().skip(1) {
            for (list, count) in lists.iter_mut().zip(counts) {
                let bundles = (0..count).map(|_| self.receive(|worker| worker.try_rows_from(source)));
                list.push(Run::concat(bundles.flat_map(Bundle::into_runs).map(|(_, run)| run)));
            }
        }
        lists
    }
}
