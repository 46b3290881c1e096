//! Questions to a live model, which speak of its last commit.

use std::sync::Arc;

use super::live::Live;
use super::model::position;
use super::serve::{Command, Evaluation, Reply};
use super::{Model, Options};
use crate::analysis::constant::evaluate;
use crate::analysis::ir::PredicateId;
use crate::analysis::{Linked, Selection};
use crate::base::{Atom, Diagnostic, Error, Fact, Map, Result, Signature, Source, Truth};
use crate::engine::History;
use crate::engine::batch::{Extension, combine, sizes};
use crate::engine::live::Asked;
use crate::explain::{Cutoff, Explanation, explain};
use crate::plan::Schedule;
use crate::rewrite::Circumstances;
use crate::rows::{Cell, cell};
use crate::syntax::ast::{self, TermKind, named_variables};

impl Live {
    /// The value of a shown atom, as of the last commit.
    pub fn value(&mut self, atom: &Atom) -> Result<Truth> {
        self.value_of_fact(&atom.to_fact())
    }

    /// The same, for an atom that may have compound terms.
    pub fn value_of_fact(&mut self, atom: &Fact) -> Result<Truth> {
        let shown = position(&atom.signature(), self.predicates())?;
        let given = self.row(atom)?.into_iter().map(Some).collect();
        Ok(Truth::of_counts(sizes(&self.matches(Asked::Shown(shown), given)?)))
    }

    /// The atoms that match a pattern such as `win(X)`, as of the last commit.
    ///
    /// Facts, and the atoms of a shown predicate, are looked up. Others are computed.
    pub fn query(&mut self, pattern: &str) -> Result<Model> {
        self.answer(&Options { query: Some(pattern.to_owned()), ..Options::default() }.selection(&self.program)?)
    }

    pub(crate) fn answer(&mut self, selection: &Selection) -> Result<Model> {
        let (atom, source) = selection.query.as_ref().expect("a query has an atom");
        let signature = atom.signature();
        self.check_known(&signature)?;
        let shown = self.predicates().position(|own| *own == signature).filter(|_| !self.is_filtered);
        let asked = shown.map(Asked::Shown).or_else(|| self.plain_inputs.get(&signature).copied().map(Asked::Facts));
        let extension = match asked.zip(self.given_cells(atom, source)?) {
            Some((asked, given)) => self.matches(asked, given)?,
            None => {
                let selection = Selection { skips_constraints: true, ..selection.clone() };
                let linked = self.link(&selection)?;
                self.evaluate(&linked, vec![linked.shown[&signature]], None)?.1.remove(0)
            }
        };
        Ok(Model::of(vec![(signature, extension)], self.session.decoder.clone(), self.warnings()))
    }

    /// Explains an atom as of the last commit. That computes again what the atom depends on.
    pub fn explain(&mut self, atom: &Fact, cutoff: Cutoff) -> Result<Explanation> {
        self.check_known(&atom.signature())?;
        let row = self.row(atom)?;
        let linked = self.link(&Selection::explaining(atom))?;
        let mut kept: Vec<PredicateId> = linked.relevant.iter().copied().collect();
        kept.sort_unstable();
        let (evaluation, extensions, history) = self.evaluate(&linked, kept, Some(atom))?;
        let model = evaluation.kept.iter().copied().zip(extensions).collect();
        let predicate = linked.shown[&atom.signature()];
        self.session.guard(|| Ok(explain(&linked.rules, &evaluation.job, model, history, predicate, &row, cutoff)))
    }

    fn matches(&self, asked: Asked, given: Vec<Option<Cell>>) -> Result<Extension> {
        self.send(Command::Match(asked, given));
        let Reply::Matches(mut halves) = self.reply()? else { unreachable!("each command has its own kind of reply") };
        Ok([halves.remove(0), halves.remove(0)])
    }

    /// `None` unless each argument is a value, or a variable that stands once.
    fn given_cells(&self, atom: &ast::Atom, source: &Source) -> Result<Option<Vec<Option<Cell>>>> {
        let is_named = |term: &&ast::Term| matches!(&term.kind, TermKind::Variable(name) if name != "_");
        if named_variables(&atom.arguments).len() != atom.arguments.iter().filter(is_named).count() {
            return Ok(None);
        }
        let mut cells = Vec::from_iter(atom.arguments.is_empty().then_some(Some(cell::UNIT)));
        for term in &atom.arguments {
            match term.kind {
                TermKind::Variable(_) => cells.push(None),
                _ if !term.is_ground() => return Ok(None),
                _ => {
                    let value = evaluate(term, &self.program.constants, source)?;
                    cells.push(Some(self.session.guard(|| Ok(self.session.decoder.dictionary.cell(value.as_ref())))?));
                }
            }
        }
        Ok(Some(cells))
    }

    fn link(&self, selection: &Selection) -> Result<Linked> {
        if self.session.peers.count() > 1 {
            return Err(Error::input(
                "on several processes only facts and shown atoms can be looked up; this needs one process",
            ));
        }
        let linked = Linked::new(&self.program, selection, &self.supplied, true)?;
        let is_dropped = |kind: &&(Signature, Truth)| {
            !self.inputs.contains_key(kind) && (self.supplied.contains(kind) || self.dropped.contains(&kind.0))
        };
        match linked.inputs.keys().find(is_dropped) {
            Some((signature, _)) => {
                let problem = Diagnostic::error(format!(
                    "the facts of `{signature}` are not kept, since nothing shown depends on them"
                ));
                Err(problem.hint("show the predicate that is asked about").into())
            }
            None => Ok(linked),
        }
    }

    fn evaluate(
        &self,
        linked: &Linked,
        kept: Vec<PredicateId>,
        explained: Option<&Fact>,
    ) -> Result<(Arc<Evaluation>, Vec<Extension>, History)> {
        let run = Circumstances {
            sizes: &Map::default(),
            count_distinct: &Map::default,
            explained,
            tuning: self.job.tuning(),
        };
        let schedule = Schedule::new(linked, self.session.options.strategy, &run);
        let job = self.session.guard(|| Ok(Arc::new(self.job.with_constants(&schedule.rules.constants))))?;
        let inputs = linked.inputs.iter().map(|(kind, own)| (*own, self.inputs.get(kind).copied())).collect();
        let evaluation = Arc::new(Evaluation { schedule, job, inputs, kept, keeps_history: explained.is_some() });
        *self.evaluation.lock() = Some(Arc::clone(&evaluation));
        self.send(Command::Evaluate);
        let mut shares = Vec::new();
        let mut history = History::default();
        for _ in 0..self.job.workers {
            let Reply::Share((share, own)) = self.reply()? else {
                unreachable!("each command has its own kind of reply")
            };
            shares.push(share);
            history = history.merge(own);
        }
        Ok((evaluation, combine(shares), history))
    }
}
