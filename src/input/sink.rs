//! Where a loading thread puts its rows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::Relaxed;

use super::ReadOptions;
use crate::analysis::GroundFact;
use crate::analysis::constant::{count, instance};
use crate::analysis::link::Wanted;
use crate::base::{Control, Datum, Signature, Truth};
use crate::rows::{Run, Staged, Wave, width_of};

/// A predicate, and whether its facts are true or undefined.
pub type Kind = (Signature, Truth);

pub struct Sink<'a> {
    pub wanted: &'a Wanted,
    pub options: &'a ReadOptions,
    pub control: &'a Control,
    wave: Wave<'a, (usize, Kind)>,
    /// The task whose rows are being added, so that they can be taken back.
    pub task: usize,
    pub runs: BTreeMap<(usize, Kind), Vec<Run>>,
    /// Every kind that a task has had facts or a table for, relevant or not.
    pub supplied: BTreeSet<(usize, Kind)>,
    /// The column names of the table that was opened last.
    pub names: Option<Vec<String>>,
}

impl<'a> Sink<'a> {
    pub fn new(
        wanted: &'a Wanted,
        options: &'a ReadOptions,
        control: &'a Control,
        wave: Wave<'a, (usize, Kind)>,
    ) -> Self {
        Self { wanted, options, control, wave, task: 0, runs: BTreeMap::new(), supplied: BTreeSet::new(), names: None }
    }

    pub fn is_settled(&self) -> bool {
        self.wave.is_empty()
    }

    /// Puts the rows that still wait for cells among the `runs`.
    pub fn settle(&mut self) {
        for (label, run) in self.wave.finish() {
            self.runs.entry(label).or_default().push(run);
        }
    }

    /// Records that `signature` has a source, though perhaps an empty one.
    pub fn supply(&mut self, signature: &Signature) {
        self.supplied.insert((self.task, (signature.clone(), Truth::True)));
    }

    /// For the next rows. Its memory has been used before, which spares page faults.
    pub fn staged(&mut self) -> Staged {
        self.wave.spare()
    }

    pub fn add(&mut self, kind: &Kind, staged: Staged) {
        self.add_with(kind, staged, &[]);
    }

    /// The rows of `staged` lack the arguments at the ascending positions of `fixed`.
    pub fn add_with(&mut self, kind: &Kind, staged: Staged, fixed: &[(usize, Datum)]) {
        if staged.cells.is_empty() {
            return;
        }
        self.supplied.insert((self.task, kind.clone()));
        if self.wanted.is_relevant(&kind.0) {
            let staged = if fixed.is_empty() { staged } else { staged.completed(kind.0.arity, fixed) };
            let width = width_of(kind.0.arity);
            self.control.facts_loaded.fetch_add((staged.cells.len() / width) as u64, Relaxed);
            self.wave.push((self.task, kind.clone()), staged, width);
        }
    }

    /// Seals `staged` if it has grown large.
    pub fn relieve(&mut self, kind: &Kind, staged: &mut Staged) {
        if staged.is_large() {
            self.add(kind, std::mem::take(staged));
        }
    }

    /// Adds share number `share` of `shares` of the written `facts`.
    pub fn add_written<'f>(&mut self, facts: impl IntoIterator<Item = &'f GroundFact>, share: usize, shares: usize) {
        let mut staged: BTreeMap<(&Signature, Truth), (Kind, Staged)> = BTreeMap::new();
        for (number, fact) in facts.into_iter().enumerate() {
            let (kind, staged) = staged
                .entry((&fact.signature, fact.truth))
                .or_insert_with(|| ((fact.signature.clone(), fact.truth), Staged::default()));
            let count =
                if self.wanted.is_relevant(&kind.0) { count(&fact.arguments) } else { 1.min(count(&fact.arguments)) };
            let bound = |share: usize| (count * share as u128 / shares as u128) as u64;
            let own = (share + number) % shares;
            for index in bound(own)..bound(own + 1) {
                staged.push_row(instance(&fact.arguments, index));
                self.relieve(kind, staged);
            }
        }
        for (kind, staged) in staged.into_values() {
            self.add(&kind, staged);
        }
    }
}
