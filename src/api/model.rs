//! The result of a run.

use std::io::{self, Write};
use std::time::Duration;

use crate::analysis::suggest::nearest;
use crate::base::value::ValueRef;
use crate::base::{Atom, Datum, Diagnostic, Error, Fact, Result, Signature, Truth, Value};
use crate::dataflow::Effort;
use crate::engine::ComponentReport;
use crate::engine::batch::{Extension, sizes};
use crate::output::{Format, Style, print};
use crate::rows::{Cell, Cursor, cell, width_of};
use crate::rows::{Decoder, Ordered};

/// The true and the undefined atoms of the shown predicates. All their other atoms are false.
///
/// Reading it can fail only where it has spilled and the disk fails, or for a predicate that is not shown.
pub struct Model {
    pub(crate) shown: Vec<(Signature, Extension)>,
    pub(crate) decoder: Decoder,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(crate) components: Vec<ComponentReport>,
    pub(crate) efforts: Vec<Effort>,
    pub(crate) is_resumed: bool,
    pub(crate) loading: Duration,
    pub(crate) reasoning: Duration,
}

/// The truth value of each half of an [`Extension`].
const HALVES: [Truth; 2] = [Truth::True, Truth::Undefined];

/// Where `signature` is among the sorted `shown`.
pub(super) fn position<'a>(signature: &Signature, shown: impl Iterator<Item = &'a Signature> + Clone) -> Result<usize> {
    shown.clone().position(|other| other == signature).ok_or_else(|| {
        let hint = nearest(&signature.name, Some(signature.arity), shown)
            .unwrap_or_else(|| "name it with `#show`, or among the predicates to show".to_owned());
        Diagnostic::error(format!("`{signature}` is not among the shown predicates")).hint(hint).into()
    })
}

impl Model {
    pub(super) fn of(shown: Vec<(Signature, Extension)>, decoder: Decoder, warnings: Vec<Diagnostic>) -> Self {
        Self {
            shown,
            decoder,
            warnings,
            components: Vec::new(),
            efforts: Vec::new(),
            is_resumed: false,
            loading: Duration::ZERO,
            reasoning: Duration::ZERO,
        }
    }

    /// The shown predicates, in order.
    pub fn predicates(&self) -> impl Iterator<Item = &Signature> + Clone {
        self.shown.iter().map(|(signature, _)| signature)
    }

    /// The warnings and notes of the run.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    fn extension(&self, signature: &Signature) -> Result<&Extension> {
        position(signature, self.predicates()).map(|position| &self.shown[position].1)
    }

    /// The numbers of true and of undefined atoms of `predicate`.
    pub fn counts(&self, predicate: &Signature) -> Result<(usize, usize)> {
        self.extension(predicate).map(sizes)
    }

    /// The value of `atom`.
    pub fn value(&self, atom: &Atom) -> Result<Truth> {
        self.value_of_fact(&atom.to_fact())
    }

    /// The same, for an atom that may have compound terms.
    pub fn value_of_fact(&self, atom: &Fact) -> Result<Truth> {
        let extension = self.extension(&atom.signature())?;
        let cells = atom
            .arguments
            .iter()
            .map(|value| self.decoder.dictionary.find(value.as_ref()))
            .chain(atom.arguments.is_empty().then_some(Some(cell::UNIT)));
        self.decoder.guard(|| {
            let Some(row) = cells.collect::<Option<Vec<Cell>>>() else { return Ok(Truth::False) };
            let half = extension.iter().position(|runs| runs.iter().any(|run| Cursor::new(run.clone()).contains(&row)));
            Ok(half.map_or(Truth::False, |half| HALVES[half]))
        })
    }

    /// Visits the arguments and value of each atom of `predicate` that is not false, in order.
    /// A compound term comes as the text that it prints as.
    pub fn for_each(&self, predicate: &Signature, visit: impl FnMut(&[Value], Truth)) -> Result<()> {
        self.visit(predicate, |value| value.to_value(), visit)
    }

    /// The same, with compound terms as they are.
    pub fn for_each_fact(&self, predicate: &Signature, visit: impl FnMut(&[Datum], Truth)) -> Result<()> {
        self.visit(predicate, |value| value.to_datum(), visit)
    }

    fn visit<T>(
        &self,
        predicate: &Signature,
        convert: fn(ValueRef<'_>) -> T,
        mut visit: impl FnMut(&[T], Truth),
    ) -> Result<()> {
        let extension = self.extension(predicate)?;
        self.decoder.guard(|| {
            self.sorted(predicate, extension).map(|sorted| {
                sorted.for_each_atom(predicate.arity, convert, |values, half| visit(values, HALVES[half]))
            })
        })
    }

    /// Every atom that is not false, in order.
    pub fn atoms(&self) -> Result<Vec<(Atom, Truth)>> {
        let mut atoms = Vec::new();
        for predicate in self.predicates() {
            self.for_each(predicate, |values, truth| {
                atoms.push((Atom::new(&predicate.name, values.iter().cloned()), truth))
            })?;
        }
        Ok(atoms)
    }

    /// Writes the model as `tertium run` prints it: a program that has this model.
    pub fn write(&self, mut out: impl Write) -> Result<()> {
        let written = self.decoder.guard(|| self.print(Style::plain(Format::Lp), &mut out))?;
        written.map_err(|cause| Error::failed(format!("cannot write the model: {cause}")))
    }

    fn sorted(&self, predicate: &Signature, [known, open]: &Extension) -> Result<Ordered> {
        Ordered::new(&[known, open], width_of(predicate.arity), &self.decoder)
    }

    /// The inner error is that of `out`.
    pub(crate) fn print(&self, style: Style, out: &mut dyn Write) -> Result<io::Result<()>> {
        for (predicate, extension) in &self.shown {
            let printed = print(
                predicate,
                self.sorted(predicate, extension)?,
                &HALVES.map(|truth| (None, truth)),
                style,
                &self.decoder,
                out,
            )?;
            if printed.is_err() {
                return Ok(printed);
            }
        }
        Ok(Ok(()))
    }
}
