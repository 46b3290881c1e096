//! Copies of the shards of other processes, which spare round trips.
//!
//! An entry never changes, so a copy of a shard's first entries stays right. A process makes copies, or brings them up
//! to date, once its round trips have cost as much as that would. While one worker runs alone its process may
//! also add to them. It has then *borrowed* the shards, and hands the new entries to their owners at the end.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

use super::request::Request;
use super::shard::Numbering;
use super::{Answer, Cuts, Dictionary, Question, SHARDS};
use crate::base::Tuning;
use crate::rows::{Entries, Holder};

/// With its copies, the dictionary may take this part of its budget.
const BUDGET_SHARE: usize = 4;

#[derive(Default)]
pub struct Copies {
    /// Locked while the copies are brought up to date.
    rent: Mutex<Rent>,
    /// The round trips that no copies would have spared.
    futile_trips: AtomicUsize,
    is_alone: AtomicBool,
    are_borrowed: AtomicBool,
    /// The entries that each shard had when it was borrowed.
    borrowed_sizes: Mutex<Vec<(usize, usize)>>,
}

/// The round trips that complete copies would have spared.
#[derive(Default)]
struct Rent {
    trips: usize,
    /// To ask for an entry costs about as much as to copy it.
    entries: usize,
    /// Each trip is priced as the fastest. Slower ones include work on their entries.
    fastest: Option<Duration>,
}

/// What a round trip was for.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Cells,
    Values,
}

impl Copies {
    pub fn are_borrowed(&self) -> bool {
        self.are_borrowed.load(Relaxed)
    }
}

impl Dictionary {
    /// Some of a shard's entries from `position` on, which moves past them. `None` at the end.
    pub fn export(&self, shard: usize, position: &mut usize) -> Option<Vec<u8>> {
        let shard = &self.shards[shard].lock().0;
        let end = shard.len().min(*position + self.store.tuning.page_cells);
        let mut entries = Entries::default();
        shard.resolve(std::mem::replace(position, end)..end, &self.store, &mut entries);
        let mut cuts = Cuts::default();
        let mut request = Request::default();
        for (index, entry) in entries.all_encoded().enumerate() {
            cuts.push_encoded(entry);
            request.push(cuts.records[index], &cuts);
        }
        (entries.len() > 0).then_some(request.bytes)
    }

    /// Entries get their old cells if all that was exported before them has been imported, and nothing else added.
    pub fn import(&self, shard: usize, exported: &[u8]) {
        self.intern_locally(shard, &Request::of_bytes(exported.to_vec()), Numbering::InOrder, &mut Vec::new());
    }

    /// The next entries of each of those shards that has any.
    pub(super) fn export_each(&self, positions: &mut [(usize, usize)]) -> Vec<(usize, Request)> {
        let export =
            |(shard, position): &mut (usize, usize)| Some((*shard, Request::of_bytes(self.export(*shard, position)?)));
        positions.iter_mut().filter_map(export).collect()
    }

    pub(super) fn import_each(&self, exported: Vec<(usize, Request)>) {
        for (shard, request) in exported {
            self.intern_locally(shard, &request, Numbering::InOrder, &mut Vec::new());
        }
    }

    /// Runs `work`, during which no other thread of any process may use the dictionary.
    pub fn alone<T>(&self, work: impl FnOnce() -> T) -> T {
        self.copies.is_alone.store(true, Relaxed);
        let result = work();
        self.copies.is_alone.store(false, Relaxed);
        if self.copies.are_borrowed.swap(false, Relaxed) {
            self.hand_back(&mut self.copies.borrowed_sizes.lock());
        }
        result
    }

    /// The round trips of this process that no copies would have spared.
    pub fn futile_trips(&self) -> usize {
        self.copies.futile_trips.load(Relaxed)
    }

    /// For a trip that asked about at least so many `entries`. Makes copies if they are due.
    pub(super) fn count_trip(&self, wanted: Wanted, entries: usize, time: Duration) {
        let is_alone = self.copies.is_alone.load(Relaxed);
        let would_help = is_alone || wanted == Wanted::Values;
        let Some(missing) = would_help.then(|| self.missing_entries()).flatten() else {
            self.copies.futile_trips.fetch_add(1, Relaxed);
            return;
        };
        // Whoever holds it may be making them, and the others need not wait for that.
        let Some(mut rent) = self.copies.rent.try_lock() else { return };
        let fastest = rent.fastest.map_or(time, |fastest| fastest.min(time));
        *rent = Rent { trips: rent.trips + 1, entries: rent.entries + entries, fastest: Some(fastest) };
        let Tuning { trips_per_copy, copied_entry_nanos, .. } = self.store.tuning;
        let of_trips = |trips: usize| trips as u128 * fastest.as_nanos();
        let of_entries = |entries: usize| entries as u128 * u128::from(copied_entry_nanos);
        let paid = of_trips(rent.trips).max(of_entries(rent.entries));
        if paid < of_trips(trips_per_copy) + of_entries(missing) {
            return;
        }
        *rent = Rent { fastest: Some(fastest), ..Rent::default() };
        self.update_copies();
        if is_alone {
            *self.copies.borrowed_sizes.lock() = self.copied_sizes();
            self.copies.are_borrowed.store(true, Relaxed);
        }
    }

    /// About how many entries the copies lack. `None` if those would not fit.
    fn missing_entries(&self) -> Option<usize> {
        if self.has_spilled.load(Relaxed) {
            return None;
        }
        let own: usize = self.own_shards().map(|(_, size)| size).sum();
        let copied: usize = self.copied_sizes().into_iter().map(|(_, size)| size).sum();
        // Hashes give each process about as many.
        let missing = (own * (self.processes - 1)).saturating_sub(copied);
        let bytes = self.store.reserved_by(Holder::Dictionary);
        let bytes_with_copies = bytes + bytes / (own + copied).max(1) * missing;
        let fits = bytes_with_copies <= self.budget / BUDGET_SHARE;
        fits.then_some(missing)
    }

    /// The shards of the other processes, each with the entries that its copy has.
    fn copied_sizes(&self) -> Vec<(usize, usize)> {
        (0..SHARDS).filter(|shard| !self.owns(*shard)).map(|shard| (shard, self.size(shard))).collect()
    }

    fn update_copies(&self) {
        let mut due = self.copied_sizes();
        while !due.is_empty() {
            for answer in self.ask_owners(due.iter().copied(), Question::Export) {
                self.import_each(answer.exported);
            }
            // Less than a page was all that a shard had. To ask again would only chase its newest entries.
            due.retain_mut(|(shard, size)| {
                let before = std::mem::replace(size, self.size(*shard));
                *size - before == self.store.tuning.page_cells
            });
        }
    }

    /// Sends the owners the entries from those `positions` on.
    fn hand_back(&self, positions: &mut [(usize, usize)]) {
        loop {
            let exported = self.export_each(positions);
            if exported.is_empty() {
                return;
            }
            self.ask_owners(exported.into_iter(), Question::Import);
        }
    }

    /// Asks each process one question, of the `items` for its shards.
    fn ask_owners<T>(
        &self,
        items: impl Iterator<Item = (usize, T)>,
        question: fn(Vec<(usize, T)>) -> Question,
    ) -> Vec<Answer> {
        let mut lists: Vec<Vec<(usize, T)>> = (0..self.processes).map(|_| Vec::new()).collect();
        for (shard, item) in items {
            lists[self.owner(shard)].push((shard, item));
        }
        self.ask_all(lists, question)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;
    use std::sync::mpsc::{self, Receiver};
    use std::sync::{Arc, Weak};

    use super::super::RemoteShards;
    use super::*;
    use crate::base::Datum;
    use crate::rows::{Cell, Store};

    struct Link {
        peers: Vec<Weak<Dictionary>>,
        questions: Arc<AtomicUsize>,
    }

    impl RemoteShards for Link {
        fn ask(&self, process: usize, question: Question) -> Receiver<Answer> {
            self.questions.fetch_add(1, Relaxed);
            let (sender, answer) = mpsc::channel();
            sender.send(self.peers[process].upgrade().unwrap().answer(question)).unwrap();
            answer
        }
    }

    /// The dictionaries of three processes, and a count of the questions between them.
    fn cluster(dictionary_bytes: usize, copied_entry_nanos: u32) -> (Vec<Arc<Dictionary>>, Arc<AtomicUsize>) {
        let tuning =
            Tuning { page_cells: 3, dictionary_bytes: Some(dictionary_bytes), copied_entry_nanos, ..Tuning::default() };
        let store = || Store::new(Default::default(), tuning.clone(), 1 << 30, std::env::temp_dir());
        let dictionaries: Vec<_> = (0..3).map(|process| Arc::new(Dictionary::new(&store(), process, 3))).collect();
        let questions = Arc::default();
        for dictionary in &dictionaries {
            let peers = dictionaries.iter().map(Arc::downgrade).collect();
            dictionary.connect(Box::new(Link { peers, questions: Arc::clone(&questions) }));
        }
        (dictionaries, questions)
    }

    fn texts(numbers: Range<usize>) -> Vec<Datum> {
        numbers.map(|number| Datum::Text(format!("urn:{}:{number}", number % 5))).collect()
    }

    fn values_one_by_one(dictionary: &Dictionary, cells: &[Cell]) -> Vec<Datum> {
        cells.iter().flat_map(|cell| dictionary.values(&[*cell])).collect()
    }

    #[test]
    fn copies_end_the_questions_and_catch_up_with_later_entries() {
        let (dictionaries, questions) = cluster(1 << 30, 0);
        for texts in [texts(0..3000), texts(2000..6000)] {
            let cells = dictionaries[1].cells(&texts);
            assert_eq!(values_one_by_one(&dictionaries[0], &cells), texts);
            assert!(questions.swap(0, Relaxed) < 100);
        }
    }

    #[test]
    fn no_copies_are_made_that_cost_more_than_the_questions_or_would_not_fit() {
        for (bytes, nanos) in [(1 << 30, u32::MAX), (1 << 20, 0)] {
            let (dictionaries, _) = cluster(bytes, nanos);
            let cells = dictionaries[1].cells(&texts(0..30_000));
            assert_eq!(values_one_by_one(&dictionaries[0], &cells[..1000]), texts(0..1000));
            assert!(dictionaries[0].copied_sizes().iter().all(|(_, size)| *size == 0));
        }
    }

    #[test]
    fn however_fast_the_trips_copies_are_made_once_as_many_entries_have_been_asked_for() {
        let (dictionaries, questions) = cluster(1 << 30, u32::MAX);
        let cells = dictionaries[1].cells(&texts(0..3000));
        let asks = || {
            questions.store(0, Relaxed);
            assert_eq!(dictionaries[0].values(&cells), texts(0..3000));
            questions.load(Relaxed) > 0
        };
        let asked = [asks(), asks(), asks()];
        assert!(asked[0] && !asked[2]);
    }

    #[test]
    fn what_is_added_to_borrowed_shards_has_the_same_cells_for_all() {
        // Under the smaller budget the borrowed shards spill.
        for bytes in [1 << 30, 1 << 20] {
            let (dictionaries, questions) = cluster(bytes, 0);
            let earlier = dictionaries[2].cells(&texts(0..500));
            let one_by_one = || texts(0..40_000).iter().map(|text| dictionaries[0].cell(text.as_ref())).collect();
            let cells: Vec<Cell> = dictionaries[0].alone(one_by_one);
            assert!(questions.load(Relaxed) < 400);
            assert_eq!(dictionaries[0].has_spilled.load(Relaxed), bytes == 1 << 20);
            assert_eq!(cells[..500], earlier);
            assert_eq!(dictionaries[1].values(&cells), texts(0..40_000));
            let later = dictionaries[0].cells(&texts(0..41_000));
            assert_eq!(later[..40_000], cells);
            assert_eq!(dictionaries[1].cells(&texts(0..41_000)), later);
        }
    }
}
