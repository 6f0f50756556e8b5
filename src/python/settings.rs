//! Keywords arrive as JSON with the keys of a config file, so that both mean the same.

use pyo3::prelude::*;
use serde::de::DeserializeOwned;

use crate::cluster::Cluster;
use crate::config::{RunConfig, TableConfig, secret};
use crate::error::{Error, Result};
use crate::table::TextOptions;

fn parsed<T: DeserializeOwned>(json: &str) -> Result<T> {
    // By way of a value, so that a message gives no place in a text that the user never saw.
    let value = serde_json::from_str(json).and_then(serde_json::from_value);
    value.map_err(|cause| Error::Query(format!("a keyword is wrong: {cause}")))
}

pub fn text_options(json: &str) -> Result<TextOptions> {
    parsed::<TableConfig>(json).map(|table| table.text_options())
}

#[pyfunction]
pub fn check_text_options(json: &str) -> PyResult<()> {
    Ok(text_options(json).map(drop)?)
}

#[pyclass(frozen, module = "thetaflow._native")]
pub struct Settings(pub crate::Settings);

#[pymethods]
impl Settings {
    #[new]
    fn new(config: &str, text: &str, hosts: Option<Vec<String>>) -> PyResult<Self> {
        let mut settings = parsed::<RunConfig>(config)?.session()?.settings;
        settings.owns_process = false;
        settings.text = text_options(text)?;
        if let Some(hosts) = hosts {
            settings.cluster = Some(Cluster::new(hosts, secret()?));
        }
        settings.fitting_batch_rows(settings.worker_count()?)?;
        Ok(Self(settings))
    }
}
