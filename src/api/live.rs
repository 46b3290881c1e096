//! A model that follows changes to its facts.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use parking_lot::Mutex;

use super::Session;
use super::prepare::Purpose;
use super::serve::{Command, Evaluation, Kind, Reply, Server};
use crate::analysis::components::{abridged, components, three_valued_if_live};
use crate::analysis::ir::PredicateId;
use crate::analysis::link::Wanted;
use crate::analysis::suggest::nearest;
use crate::analysis::{Checked, Linked, Selection};
use crate::base::{Atom, Diagnostic, Fact, Map, Result, Set, Signature, Truth};
use crate::dataflow::Job;
use crate::engine::live::{Edit, LiveDataflow, TRANSITIONS};
use crate::input::Facts;
use crate::output::{Style, print};
use crate::rows::Ordered;
use crate::rows::{Cell, Run, width_of};

/// A shown atom whose value a commit changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// The atom.
    pub atom: Atom,
    /// Its value before the commit.
    pub from: Truth,
    /// Its value after it.
    pub to: Truth,
}

/// A model that is kept current, at a cost that follows each change.
///
/// ```
/// use tertium::{Atom, Facts, Options, Program, Truth};
///
/// let program = Program::parse("move(1,2). move(2,1). win(X) :- move(X,Y), not win(Y).")?;
/// let mut live = program.watch(&Facts::new(), &Options::default())?;
/// assert_eq!(live.value(&Atom::new("win", [2]))?, Truth::Undefined);
///
/// live.remove(&Atom::new("move", [1, 2]))?;
/// let changes = live.commit()?;
/// assert_eq!(changes[1].atom.to_string(), "win(2)");
/// assert_eq!((changes[1].from, changes[1].to), (Truth::Undefined, Truth::True));
/// # Ok::<(), tertium::Error>(())
/// ```
pub struct Live {
    pub(crate) session: Session,
    pub(crate) program: Arc<Checked>,
    pub(super) job: Arc<Job>,
    wanted: Wanted,
    pub(super) inputs: BTreeMap<(Signature, Truth), PredicateId>,
    /// Those of the predicates whose atoms are just their true facts.
    pub(super) plain_inputs: Map<Signature, PredicateId>,
    pub(super) supplied: BTreeSet<(Signature, Truth)>,
    /// The predicates that have been given facts which nothing shown depends on.
    pub(super) dropped: Set<Signature>,
    /// Whether a shown predicate has only some of the atoms of its name.
    pub(super) is_filtered: bool,
    pub(super) evaluation: Arc<Mutex<Option<Arc<Evaluation>>>>,
    built_in: Set<Signature>,
    shown: Vec<Signature>,
    selection: Selection,
    /// Rows to make present or absent.
    pending: Vec<(Kind, Vec<Cell>, bool)>,
    /// For each shown predicate and each transition, the atoms that made it in the last commit.
    changes: Vec<Vec<Run>>,
    commands: Sender<Command>,
    replies: Mutex<Receiver<Reply>>,
}

impl Live {
    pub(crate) fn start(
        session: Session,
        program: &Arc<Checked>,
        facts: &Facts,
        selection: &Selection,
    ) -> Result<Self> {
        let mut prepared = session.guard(|| session.prepare(program, facts, selection, Purpose::Live))?;
        let (shown, ids): (Vec<Signature>, Vec<PredicateId>) = prepared.linked.shown.clone().into_iter().unzip();
        let (commands, orders) = mpsc::channel();
        let (answers, replies) = mpsc::channel();
        let schedule = Arc::clone(&prepared.schedule);
        let evaluation = Arc::default();
        let server = Server {
            program: Arc::clone(program),
            selection: selection.clone(),
            strategy: session.options.strategy,
            inputs: prepared.linked.inputs.clone(),
            commands: Mutex::new(orders),
            replies: answers,
            evaluation: Arc::clone(&evaluation),
        };
        session.control().set_activity(format!("maintaining {}", abridged(shown.iter())));
        session.spawn(&mut prepared, move |worker, bags| {
            LiveDataflow::start(worker, &schedule, bags, &ids).map(|dataflow| server.serve(worker, dataflow))
        });
        let mut live = Self {
            session,
            program: Arc::clone(program),
            job: prepared.job,
            supplied: prepared.supplied,
            dropped: Set::default(),
            is_filtered: prepared
                .linked
                .shown
                .iter()
                .any(|(name, own)| prepared.linked.rules.named.get(name) != Some(own)),
            evaluation,
            wanted: selection.wanted(program),
            plain_inputs: plain_inputs(&prepared.linked),
            inputs: prepared.linked.inputs,
            built_in: prepared.linked.built_in,
            shown,
            selection: selection.clone(),
            pending: Vec::new(),
            changes: Vec::new(),
            commands,
            replies: Mutex::new(replies),
        };
        live.await_commit()?.map(|()| live)
    }

    /// The shown predicates, in order.
    pub fn predicates(&self) -> impl Iterator<Item = &Signature> + Clone {
        self.shown.iter()
    }

    /// Adds `atom` to the facts at the next commit. Facts are a set, so adding one twice changes nothing.
    pub fn insert(&mut self, atom: &Atom) -> Result<()> {
        self.set(&atom.to_fact(), Truth::True)
    }

    /// Takes `atom` out of the true and the undefined facts at the next commit. Rules may still derive it.
    pub fn remove(&mut self, atom: &Atom) -> Result<()> {
        self.set(&atom.to_fact(), Truth::False)
    }

    /// At the next commit, adds a true or an undefined fact, or removes both. It may have compound terms.
    ///
    /// The commit of a predicate's first undefined fact takes as long as the first model did.
    pub fn set(&mut self, atom: &Fact, truth: Truth) -> Result<()> {
        let is_present = truth != Truth::False;
        let truths = if is_present { &[truth][..] } else { &[Truth::True, Truth::Undefined] };
        let signature = atom.signature();
        self.check_known(&signature)?;
        if self.built_in.contains(&signature) {
            let problem = Diagnostic::error(format!("`{signature}` is a built-in test here, and takes no facts"));
            return Err(problem.hint(format!("`:- dynamic {signature}.` makes it the program's own")).into());
        }
        let row = self.row(atom)?;
        if self.inputs.contains_key(&(signature.clone(), Truth::True)) {
            self.pending.extend(truths.iter().map(|truth| ((signature.clone(), *truth), row.clone(), is_present)));
        } else {
            // Nothing shown depends on it, so its facts change nothing.
            self.dropped.insert(signature);
        }
        Ok(())
    }

    pub(super) fn check_known(&self, signature: &Signature) -> Result<()> {
        if !self.wanted.is_known(signature) || self.wanted.is_open(&signature.name) && !self.shown.contains(signature) {
            let hint = nearest(&signature.name, Some(signature.arity), &self.wanted.known)
                .unwrap_or_else(|| "only the program's predicates take facts".to_owned());
            return Err(Diagnostic::error(format!("the program has no predicate `{signature}`")).hint(hint).into());
        }
        Ok(())
    }

    pub(super) fn row(&self, atom: &Fact) -> Result<Vec<Cell>> {
        if atom.is_valid() {
            self.session.guard(|| Ok(self.session.decoder.dictionary.row(atom)))
        } else {
            Err(atom.invalid())
        }
    }

    /// Forgets the insertions and removals since the last commit.
    pub fn discard(&mut self) {
        self.pending.clear();
    }

    /// Applies the insertions and removals so far, in order, and returns what they changed.
    ///
    /// After an error of the kind [`Input`](crate::ErrorKind::Input) about an aggregate or a constraint, the facts and the
    /// model are as they were before. After any other, this model is of no more use.
    pub fn commit(&mut self) -> Result<Vec<Change>> {
        self.apply()??;
        self.changes()
    }

    /// The inner error rejects only this commit.
    pub(crate) fn apply(&mut self) -> Result<Result<()>> {
        let pending = std::mem::take(&mut self.pending);
        let added = pending.iter().filter(|(.., is_present)| *is_present).map(|(kind, ..)| kind);
        let new_kinds: BTreeSet<Kind> = added.filter(|kind| !self.inputs.contains_key(kind)).cloned().collect();
        if !new_kinds.is_empty()
            && let Err(refusal) = self.widen(&new_kinds | &self.supplied)?
        {
            return Ok(Err(refusal));
        }
        let edit = |(kind, row, is_present)| Some(Edit { predicate: *self.inputs.get(&kind)?, row, is_present });
        self.send(Command::Commit(pending.into_iter().filter_map(edit).collect()));
        self.await_commit()
    }

    /// Makes room for the first undefined facts of some predicates. The inner error says why there can be none.
    fn widen(&mut self, supplied: BTreeSet<Kind>) -> Result<Result<()>> {
        let linked = Linked::new(&self.program, &self.selection, &supplied, true)?;
        if let Err(refusal) = three_valued_if_live(&linked.rules, components(&linked.rules, linked.roots()).iter()) {
            return Ok(Err(refusal.into()));
        }
        self.send(Command::Widen(supplied.clone()));
        self.supplied = supplied;
        self.plain_inputs = plain_inputs(&linked);
        self.inputs = linked.inputs;
        self.reply().map(|_| Ok(()))
    }

    pub(super) fn send(&self, command: Command) {
        // If the workers have gone, waiting for their reply says why.
        drop(self.commands.send(command));
    }

    pub(super) fn reply(&self) -> Result<Reply> {
        self.session.guard(|| Ok(self.session.control().receive(&self.replies.lock())))
    }

    fn await_commit(&mut self) -> Result<Result<()>> {
        let Reply::Changes(changes) = self.reply()? else { unreachable!("each command has its own kind of reply") };
        self.check_warnings()?;
        Ok(changes.map(|changes| self.changes = changes))
    }

    fn check_warnings(&self) -> Result<()> {
        self.session.guard(|| self.session.check_warnings())
    }

    /// On a process other than the first, takes part until that one stops.
    pub(crate) fn follow(&self) -> Result<()> {
        loop {
            match self.reply()? {
                Reply::Changes(_) => self.check_warnings()?,
                Reply::Stopped => return Ok(()),
                Reply::Matches(_) | Reply::Share(_) | Reply::Widened => {}
            }
        }
    }

    pub(crate) fn stop(&self) -> Result<()> {
        self.send(Command::Stop);
        self.reply().map(drop)
    }

    fn sorted_changes(&self) -> impl Iterator<Item = (&Signature, Result<Ordered>)> {
        let changed = self
            .shown
            .iter()
            .zip(self.changes.chunks(TRANSITIONS.len()))
            .filter(|(_, groups)| groups.iter().flatten().any(|run| !run.is_empty()));
        changed.map(|(predicate, groups)| {
            let groups: Vec<&[Run]> = groups.iter().map(Vec::as_slice).collect();
            (predicate, Ordered::new(&groups, width_of(predicate.arity), &self.session.decoder))
        })
    }

    /// What the last commit changed, in order. Before the first, that is the whole model, as changes from false.
    pub fn changes(&self) -> Result<Vec<Change>> {
        self.session.guard(|| {
            let mut changes = Vec::new();
            for (predicate, sorted) in self.sorted_changes() {
                sorted?.for_each_atom(
                    predicate.arity,
                    |value| value.to_value(),
                    |values, group| {
                        let (from, to) = TRANSITIONS[group];
                        changes.push(Change { atom: Atom::new(&predicate.name, values.iter().cloned()), from, to });
                    },
                );
            }
            Ok(changes)
        })
    }

    pub(crate) fn count_changes(&self) -> usize {
        self.changes.iter().flatten().map(Run::len).sum()
    }

    /// The inner error is that of `out`.
    pub(crate) fn print_changes(&self, style: Style, out: &mut dyn Write) -> Result<io::Result<()>> {
        for (predicate, sorted) in self.sorted_changes() {
            let printed = print(
                predicate,
                sorted?,
                &TRANSITIONS.map(|(from, to)| (Some(from), to)),
                style,
                &self.session.decoder,
                out,
            )?;
            if printed.is_err() {
                return Ok(printed);
            }
        }
        Ok(Ok(()))
    }

    /// The warnings and notes so far.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.session.warnings()
    }
}

fn plain_inputs(linked: &Linked) -> Map<Signature, PredicateId> {
    let own = linked.inputs.iter().filter(|((signature, _), input)| linked.rules.named.get(signature) == Some(input));
    own.map(|((signature, _), input)| (signature.clone(), *input)).collect()
}

impl Drop for Live {
    fn drop(&mut self) {
        self.send(Command::Stop);
    }
}
