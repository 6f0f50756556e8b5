//! Where the cost profile of this machine is kept.

use std::path::PathBuf;

use crate::table::expand_home;

/// Where `calibrate` saves its profile and the other commands look for it.
pub fn usual_profile() -> Option<PathBuf> {
    let variable = |name: &str| std::env::var_os(name).filter(|value| !value.is_empty()).map(expand_home);
    let folder = || variable("XDG_CONFIG_HOME").or_else(|| Some(variable("HOME")?.join(".config")));
    variable("THETAFLOW_PROFILE").or_else(|| Some(folder()?.join("thetaflow/profile.toml")))
}
