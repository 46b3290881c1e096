//! The native half of the Python package. `tertium/__init__.py` is its public face.

mod arrow_in;
mod arrow_out;
mod convert;
mod job;
mod results;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::arrow_out::Batch;
    #[pymodule_export]
    use crate::convert::Compound;
    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::results::{Live, Model};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
