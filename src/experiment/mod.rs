//! Generated data, config files, calibration, and sweeps of runs.

mod calibrate;
mod config;
mod design;
mod generate;
mod plots;
mod results;
mod summary;
mod sweep;
mod synthetic;
mod tpch;
mod trial;

pub use calibrate::{calibrate, usual_profile};
pub use config::{DATA_FOLDER, RunConfig, TableConfig, secret};
pub use generate::{DataSet, Generated, create_folder};
pub use sweep::Experiment;
