//! The crate's errors as exceptions.

use pyo3::create_exception;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

use super::advice::with_keywords;
use crate::error;

create_exception!(thetaflow, Error, PyException, "Why a query gave no result. The message names the cause.");
create_exception!(thetaflow, QueryError, Error, "The SQL or a setting is wrong, or asks for something unsupported.");
create_exception!(thetaflow, InputError, Error, "An input is missing or malformed, or a value in it does not fit.");

impl From<error::Error> for PyErr {
    fn from(error: error::Error) -> Self {
        let message = with_keywords(&error.to_string());
        match error {
            error::Error::Query(_) => QueryError::new_err(message),
            error::Error::Input(_) => InputError::new_err(message),
            _ => Error::new_err(message),
        }
    }
}

pub fn add_to(module: &Bound<PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("Error", py.get_type::<Error>())?;
    module.add("QueryError", py.get_type::<QueryError>())?;
    module.add("InputError", py.get_type::<InputError>())
}
