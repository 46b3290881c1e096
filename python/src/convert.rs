//! Values and errors between the two languages, and waiting for Rust without blocking Python.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, import_exception};
use tertium::{Diagnostic, Error, ErrorKind, Fact, Severity, Term, Value};

import_exception!(tertium._errors, InputError);
import_exception!(tertium._errors, RunError);

/// Whether it is only a note, its message, its rendering, and its file and line.
pub type Report = (bool, String, String, Option<(String, usize)>);

pub fn reports(diagnostics: &[Diagnostic]) -> Vec<Report> {
    let report = |found: &Diagnostic| {
        let location = found.location().map(|(file, line)| (file.to_owned(), line));
        (found.severity() == Severity::Note, found.message().to_owned(), found.to_string(), location)
    };
    diagnostics.iter().map(report).collect()
}

pub fn exception(error: Error) -> PyErr {
    match error.kind() {
        ErrorKind::Input => InputError::new_err((error.to_string(), reports(error.diagnostics()))),
        ErrorKind::Usage => PyValueError::new_err(error.to_string()),
        _ => RunError::new_err((error.to_string(), reports(error.diagnostics()))),
    }
}

pub fn value(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    if object.is_exact_instance_of::<PyInt>() {
        object.extract().map(Value::Integer)
    } else if let Ok(text) = object.cast::<PyString>() {
        Ok(Value::Text(text.to_str()?.to_owned()))
    } else if let Ok(truth) = object.cast::<PyBool>() {
        Ok(Value::Text(truth.is_true().to_string()))
    } else if let Ok(decimal) = object.cast::<PyFloat>() {
        Ok(Value::Decimal(decimal.value()))
    } else if object.get_type().hasattr("__index__")? {
        object.extract().map(Value::Integer)
    } else {
        Err(PyTypeError::new_err(format!("{} is not a value: use an int, a float or a str", object.repr()?)))
    }
}

fn term(object: &Bound<'_, PyAny>) -> PyResult<Term> {
    match object.cast::<Compound>() {
        Ok(compound) => Ok(compound.get().0.clone()),
        Err(_) => value(object).map(Term::from),
    }
}

pub fn terms(values: &Bound<'_, PyAny>) -> PyResult<Vec<Term>> {
    match values.cast::<PyTuple>() {
        Ok(tuple) => tuple.iter_borrowed().map(|item| term(&item)).collect(),
        Err(_) => values.try_iter()?.map(|item| term(&item?)).collect(),
    }
}

/// `row` is a sequence of values, or one value.
pub fn atom(predicate: &str, row: &Bound<'_, PyAny>) -> PyResult<Fact> {
    let is_sequence = row.is_instance_of::<PyTuple>() || !row.is_instance_of::<PyString>() && row.try_iter().is_ok();
    Ok(Fact { predicate: predicate.to_owned(), arguments: if is_sequence { terms(row)? } else { vec![term(row)?] } })
}

pub fn tuple<'py>(py: Python<'py>, values: &[Term]) -> PyResult<Bound<'py, PyTuple>> {
    let object = |value: &Term| match value {
        Term::Integer(integer) => integer.into_bound_py_any(py),
        Term::Decimal(decimal) => decimal.into_bound_py_any(py),
        Term::Text(text) => text.into_bound_py_any(py),
        compound => Compound(compound.clone()).into_bound_py_any(py),
    };
    PyTuple::new(py, values.iter().map(object).collect::<PyResult<Vec<_>>>()?)
}

/// A compound term, a tuple or a list.
#[pyclass(frozen, eq, hash, name = "Term", module = "tertium")]
#[derive(PartialEq, Hash)]
pub struct Compound(Term);

impl Compound {
    fn parts(&self) -> &tertium::Compound {
        let Term::Compound(parts) = &self.0 else { unreachable!("only compound terms are wrapped") };
        parts
    }
}

#[pymethods]
impl Compound {
    /// With the empty name it is a tuple.
    #[new]
    #[pyo3(signature = (name, *arguments))]
    fn new(name: &str, arguments: &Bound<'_, PyTuple>) -> PyResult<Self> {
        Ok(Self(Term::compound(name, terms(arguments)?)))
    }

    #[staticmethod]
    fn of_list(members: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(Term::list(terms(members)?)))
    }

    #[getter]
    fn name(&self) -> &str {
        self.parts().name()
    }

    #[getter]
    fn arguments<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        tuple(py, &self.parts().arguments())
    }

    /// `None` unless it is a list.
    #[getter]
    fn members<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        self.parts().members().map(|members| tuple(py, &members)).transpose()
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    fn __repr__(&self) -> String {
        format!("<Term {}>", self.0)
    }
}

/// Runs `work` without the interpreter lock. A signal such as Ctrl-C sets `interrupt`, and is raised.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    interrupt: &AtomicBool,
    work: impl FnOnce() -> tertium::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        std::thread::scope(|scope| {
            let (sender, outcome) = mpsc::channel();
            std::thread::Builder::new().stack_size(16 << 20).spawn_scoped(scope, move || drop(sender.send(work())))?;
            loop {
                match outcome.recv_timeout(Duration::from_millis(50)) {
                    Ok(result) => return result.map_err(exception),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(RunError::new_err(("the engine panicked", Vec::<Report>::new())));
                    }
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(|py| py.check_signals())
                            .inspect_err(|_| interrupt.store(true, Ordering::Relaxed))?;
                    }
                }
            }
        })
    })
}
