//! The native half of the Python package. `tertium/__init__.py` is its public face.

mod arrow_in;
mod arrow_out;
mod convert;
mod job;
mod results;
mod rows_in;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    #[pymodule_export]
    use crate::arrow_out::Batch;
    #[pymodule_export]
    use crate::convert::Compound;
    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::results::{Live, Model};

    /// Runs the `tertium` command, and returns its exit code.
    #[pyo3::pyfunction]
    fn command(py: pyo3::Python<'_>, script: OsString, arguments: Vec<OsString>) -> u8 {
        py.detach(|| tertium::cli::main_of_script(script, arguments))
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
