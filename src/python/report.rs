//! A run's report.

use pyo3::prelude::*;

#[pyclass(frozen, module = "thetaflow._native")]
pub struct Report(pub crate::Report);

#[pymethods]
impl Report {
    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn to_text(&self) -> String {
        self.0.to_string()
    }

    fn to_json(&self) -> String {
        self.0.to_json()
    }

    fn to_html(&self) -> String {
        self.0.to_html()
    }
}
