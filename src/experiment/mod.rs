//! Generated data, config files, calibration, and sweeps of runs.

mod calibrate;
mod config;
mod generate;
mod synthetic;
mod tpch;

pub use calibrate::{calibrate, usual_profile};
pub use config::{RunConfig, TableConfig, secret};
pub use generate::{DataSet, Generated, create_folder};
