//! Finished and live models.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use tertium::{Change, Cutoff, Explanation, Signature, Term, Truth};

use crate::arrow_out::Batch;
use crate::convert::{Report, atom, exception, interruptible, reports, tuple};

/// The atom's value, and its explanation as text, JSON and Graphviz.
pub fn renderings(why: &Explanation) -> [String; 4] {
    [why.truth().to_string(), why.to_string(), why.to_json(), why.to_dot()]
}

#[pyclass(frozen, module = "tertium._native")]
pub struct Model(pub tertium::Model);

#[pymethods]
impl Model {
    fn predicates(&self) -> Vec<(String, usize)> {
        self.0.predicates().map(|signature| (signature.name.clone(), signature.arity)).collect()
    }

    fn warnings(&self) -> Vec<Report> {
        reports(self.0.warnings())
    }

    fn counts(&self, name: String, arity: usize) -> PyResult<(usize, usize)> {
        self.0.counts(&Signature { name, arity }).map_err(exception)
    }

    fn value(&self, predicate: &str, row: &Bound<'_, PyAny>) -> PyResult<String> {
        self.0.value_of_fact(&atom(predicate, row)?).map(|truth| truth.to_string()).map_err(exception)
    }

    fn rows<'py>(
        &self,
        py: Python<'py>,
        name: String,
        arity: usize,
        are_true: bool,
    ) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let mut values = Vec::new();
        let mut count = 0;
        let collect = |row: &[Term], truth: Truth| {
            if (truth == Truth::True) == are_true {
                values.extend_from_slice(row);
                count += 1;
            }
        };
        py.detach(|| self.0.for_each_fact(&Signature { name, arity }, collect)).map_err(exception)?;
        (0..count).map(|row| py.check_signals().and_then(|()| tuple(py, &values[row * arity..][..arity]))).collect()
    }

    fn table(&self, py: Python<'_>, name: String, arity: usize) -> PyResult<Batch> {
        py.detach(|| Batch::of(&self.0, &Signature { name, arity }))
    }

    fn text(&self, py: Python<'_>) -> PyResult<String> {
        let mut text = Vec::new();
        py.detach(|| self.0.write(&mut text)).map_err(exception)?;
        Ok(String::from_utf8(text)?)
    }
}

#[pyclass(frozen, module = "tertium._native")]
pub struct Live {
    pub live: Mutex<tertium::Live>,
    pub interrupt: Arc<AtomicBool>,
}

/// A predicate, its arguments, and its values before and after.
type PlainChange<'py> = (String, Bound<'py, PyTuple>, String, String);

fn plain(py: Python<'_>, changes: Vec<Change>) -> PyResult<Vec<PlainChange<'_>>> {
    changes
        .into_iter()
        .map(|Change { atom, from, to }| {
            Ok((atom.predicate.clone(), tuple(py, &atom.to_fact().arguments)?, from.to_string(), to.to_string()))
        })
        .collect()
}

impl Live {
    /// Only ever called without the interpreter lock, so that the two locks cannot wait for each other.
    fn lock(&self) -> MutexGuard<'_, tertium::Live> {
        self.live.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Live {
    fn edit(&self, predicate: &str, row: &Bound<'_, PyAny>, is_present: bool) -> PyResult<()> {
        let atom = atom(predicate, row)?;
        row.py()
            .detach(|| self.lock().set(&atom, if is_present { Truth::True } else { Truth::False }))
            .map_err(exception)
    }

    fn discard(&self, py: Python<'_>) {
        py.detach(|| self.lock().discard());
    }

    fn commit<'py>(&self, py: Python<'py>) -> PyResult<Vec<PlainChange<'py>>> {
        plain(py, interruptible(py, &self.interrupt, || self.lock().commit())?)
    }

    fn changes<'py>(&self, py: Python<'py>) -> PyResult<Vec<PlainChange<'py>>> {
        plain(py, interruptible(py, &self.interrupt, || self.lock().changes())?)
    }

    fn value(&self, predicate: &str, row: &Bound<'_, PyAny>) -> PyResult<String> {
        let atom = atom(predicate, row)?;
        row.py().detach(|| self.lock().value_of_fact(&atom)).map(|truth| truth.to_string()).map_err(exception)
    }

    fn query(&self, py: Python<'_>, pattern: &str) -> PyResult<Model> {
        interruptible(py, &self.interrupt, || self.lock().query(pattern)).map(Model)
    }

    fn explain(
        &self,
        predicate: &str,
        row: &Bound<'_, PyAny>,
        depth: Option<usize>,
        siblings: Option<usize>,
    ) -> PyResult<[String; 4]> {
        let atom = atom(predicate, row)?;
        let cutoff = Cutoff { depth, siblings: siblings.unwrap_or(Cutoff::default().siblings) };
        interruptible(row.py(), &self.interrupt, || self.lock().explain(&atom, cutoff).map(|why| renderings(&why)))
    }

    fn warnings(&self, py: Python<'_>) -> Vec<Report> {
        py.detach(|| reports(&self.lock().warnings()))
    }
}
