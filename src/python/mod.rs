//! `thetaflow._native`, on which the Python package in `python/thetaflow` is built.
//!
//! All work is done on other threads, while the caller waits without the GIL and looks for signals now and then.

mod advice;
mod categories;
mod errors;
mod extensions;
mod fork;
mod loan;
mod mentions;
mod origins;
mod query;
mod report;
mod rows;
mod settings;
mod shutdown;
mod stream;
mod waiting;

use std::ffi::OsString;

use pyo3::prelude::*;

use crate::cluster::INTERPRETER;

/// Runs a command line, and gives its exit code.
#[pyfunction]
fn main(py: Python, arguments: Vec<OsString>) -> u8 {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    crate::allocator::keep_freed_memory();
    py.detach(|| crate::cli::exit_code(arguments.into_iter()))
}

/// Says how another process runs the command.
#[pyfunction]
fn set_interpreter(interpreter: OsString, arguments: Vec<OsString>) {
    INTERPRETER.get_or_init(|| (interpreter, arguments));
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    errors::add_to(module)?;
    fork::guard_forks()?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(set_interpreter, module)?)?;
    module.add_function(wrap_pyfunction!(advice::with_keywords, module)?)?;
    module.add_function(wrap_pyfunction!(settings::check_text_options, module)?)?;
    module.add_function(wrap_pyfunction!(shutdown::shut_down, module)?)?;
    module.add_function(wrap_pyfunction!(shutdown::forget_parents_threads, module)?)?;
    module.add_class::<mentions::Mentions>()?;
    module.add_class::<query::Pipes>()?;
    module.add_class::<query::Query>()?;
    module.add_class::<report::Report>()?;
    module.add_class::<rows::Rows>()?;
    module.add_class::<settings::Settings>()?;
    module.add_class::<stream::Stream>()
}
