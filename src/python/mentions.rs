//! Which columns of a frame are worth converting for a query.

use pyo3::prelude::*;

use crate::table::distinct_names;

#[pyclass(frozen, module = "thetaflow._native")]
pub struct Mentions(crate::table::Mentions);

#[pymethods]
impl Mentions {
    #[new]
    fn new(sql: &str) -> PyResult<Self> {
        Ok(Self(crate::sql::mentions(sql)?))
    }

    fn may_use_table(&self, name: &str) -> bool {
        self.0.possible_tables.contains(&name.to_lowercase())
    }

    /// The positions of those of a table's columns that the query may read.
    fn used_columns(&self, names: Vec<String>) -> Vec<usize> {
        // Where names repeat or are missing, the query knows the columns by their places.
        let takes_all =
            self.0.has_wildcard || distinct_names(names.clone()) != names || names.iter().any(String::is_empty);
        (0..names.len()).filter(|&position| takes_all || self.0.names(&names[position])).collect()
    }
}
