//! Values and errors between the two languages, and waiting for Rust without blocking Python.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, import_exception};
use tertium::{Atom, Diagnostic, Error, ErrorKind, Severity, Value};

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
    if let Ok(text) = object.cast::<PyString>() {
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

/// `row` is a sequence of values, or one value.
pub fn atom(predicate: &str, row: &Bound<'_, PyAny>) -> PyResult<Atom> {
    let arguments = match row.try_iter().ok().filter(|_| !row.is_instance_of::<PyString>()) {
        Some(values) => values.map(|item| value(&item?)).collect::<PyResult<_>>()?,
        None => vec![value(row)?],
    };
    Ok(Atom { predicate: predicate.to_owned(), arguments })
}

pub fn tuple<'py>(py: Python<'py>, values: &[Value]) -> PyResult<Bound<'py, PyTuple>> {
    let object = |value: &Value| match value {
        Value::Integer(integer) => integer.into_bound_py_any(py),
        Value::Decimal(decimal) => decimal.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
    };
    PyTuple::new(py, values.iter().map(object).collect::<PyResult<Vec<_>>>()?)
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
