//! A run's report.

use pyo3::prelude::*;

use super::advice::with_keywords;

#[pyclass(frozen, module = "thetaflow._native")]
pub struct Report(crate::Report);

impl Report {
    pub fn new(mut report: crate::Report) -> Self {
        report.warnings.iter_mut().for_each(|warning| *warning = with_keywords(warning));
        Self(report)
    }
}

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
