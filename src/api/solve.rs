//! Running the workers on a prepared program.

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use super::prepare::{Prepared, Purpose};
use super::{Model, Session};
use crate::analysis::ir::{PredicateId, Rules};
use crate::analysis::{Checked, Selection};
use crate::base::{Fact, Result};
use crate::checkpoint::Saver;
use crate::dataflow::{Worker, start_workers};
use crate::engine::batch::{self, Bags, Extension};
use crate::engine::{ComponentReport, History, Journal};
use crate::explain::{Cutoff, Explanation, explain};
use crate::input::Facts;
use crate::plan::describe;

impl Session {
    /// Starts the workers, each with its share of the facts.
    pub fn spawn(
        &self,
        prepared: &mut Prepared,
        work: impl Fn(&mut Worker, Bags) -> Result<()> + Send + Sync + 'static,
    ) {
        let bags = std::mem::take(&mut prepared.bags);
        start_workers(&prepared.job, std::mem::take(&mut self.builders.lock()), move |worker| {
            let own = std::mem::take(&mut *bags[worker.local_index()].lock());
            work(worker, own)
        });
    }

    /// Runs the workers to their end, and returns their results in order.
    fn run<T: Send + 'static>(
        &self,
        prepared: &mut Prepared,
        work: impl Fn(&mut Worker, Bags) -> Result<T> + Send + Sync + 'static,
    ) -> Vec<T> {
        let (sender, results) = mpsc::channel();
        self.spawn(prepared, move |worker, bags| {
            work(worker, bags).map(|result| drop(sender.send((worker.index(), result))))
        });
        let results: BTreeMap<usize, T> = (0..prepared.job.workers).map(|_| self.control().receive(&results)).collect();
        results.into_values().collect()
    }

    /// This process's share of the `kept` predicates. With `gathers`, process 0 gets all of them.
    fn evaluate(
        &self,
        prepared: &mut Prepared,
        kept: Vec<PredicateId>,
        gathers: bool,
    ) -> Result<(Vec<Extension>, Vec<ComponentReport>)> {
        let schedule = Arc::clone(&prepared.schedule);
        let checkpoints = prepared.checkpoints.clone();
        let results = self.run(prepared, move |worker, bags| {
            let saver = checkpoints.clone().map(|(checkpoints, start)| Saver::new(worker, checkpoints, start));
            let (mut extensions, reports) = batch::evaluate(worker, &schedule, bags, &kept, None, Journal::new(saver))?;
            if gathers && worker.job.processes > 1 {
                let mut gathered = worker.gather(extensions.iter().flatten().flatten().cloned().collect()).into_iter();
                for runs in extensions.iter_mut().flatten() {
                    *runs = gathered.by_ref().take(runs.len()).flatten().collect();
                }
            }
            worker.record_effort();
            Ok((extensions, reports))
        });
        let (shares, mut reports): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        self.check_warnings().map(|()| (batch::combine(shares), reports.swap_remove(0)))
    }

    pub fn solve(&self, program: &Checked, facts: &Facts, selection: &Selection, gathers: bool) -> Result<Model> {
        let start = Instant::now();
        let mut prepared = self.prepare(program, facts, selection, Purpose::Batch)?;
        let loading = start.elapsed();
        let (signatures, kept): (Vec<_>, _) = prepared.linked.shown.clone().into_iter().unzip();
        // The schedule has its own copy, and a wide program's rules are large.
        prepared.linked.rules = Rules::new();
        let (extensions, components) = self.evaluate(&mut prepared, kept, gathers)?;
        let shown = signatures.into_iter().zip(extensions).collect();
        let reasoning = start.elapsed() - loading;
        let efforts = prepared.job.efforts.lock().clone();
        let is_resumed = prepared.checkpoints.is_some_and(|(checkpoints, _)| checkpoints.start().is_some());
        Ok(Model {
            is_resumed,
            components,
            efforts,
            loading,
            reasoning,
            ..Model::of(shown, self.decoder.clone(), self.warnings())
        })
    }

    pub fn explain(&self, program: &Checked, facts: &Facts, atom: &Fact, cutoff: Cutoff) -> Result<Explanation> {
        if !atom.is_valid() {
            return Err(atom.invalid());
        }
        let selection = Selection::explaining(atom);
        let mut prepared = self.prepare(program, facts, &selection, Purpose::Explaining(atom))?;
        let mut kept: Vec<PredicateId> = prepared.linked.relevant.iter().copied().collect();
        kept.sort_unstable();
        let schedule = Arc::clone(&prepared.schedule);
        let wanted = kept.clone();
        let results = self.run(&mut prepared, move |worker, bags| {
            let mut history = History::default();
            let (share, _) = batch::evaluate(worker, &schedule, bags, &wanted, Some(&mut history), Journal::default())?;
            Ok((share, history))
        });
        self.check_warnings()?;
        let (shares, histories): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        let history = histories.into_iter().reduce(History::merge).unwrap_or_default();
        self.control().set_activity(format!("explaining {atom}"));
        let model = kept.into_iter().zip(batch::combine(shares)).collect();
        let predicate = prepared.linked.shown[&atom.signature()];
        let row = self.decoder.dictionary.row(atom);
        Ok(explain(&prepared.linked.rules, &prepared.job, model, history, predicate, &row, cutoff))
    }

    /// The plan of each component, from the sizes of the facts.
    pub fn describe(&self, mut prepared: Prepared) -> String {
        let schedule = Arc::clone(&prepared.schedule);
        let mut forecasts = self.run(&mut prepared, move |worker, bags| Ok(batch::forecast(worker, &schedule, bags)));
        describe(&prepared.schedule, forecasts.swap_remove(0), &prepared.job)
    }
}
