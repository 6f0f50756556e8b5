//! Calibration, and sweeps of runs.

mod calibrate;
mod design;
mod plots;
mod results;
mod summary;
mod sweep;
mod trial;

pub use calibrate::calibrate;
pub use sweep::Experiment;
