//! `thetaflow worker` daemons on loopback, which let a [`thetaflow::Session`] run its queries on several processes.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use thetaflow::Cluster;

use super::{SECRET, Scratch, signal, wait_for};

/// A running daemon. Dropping it kills the daemon and its query processes.
pub struct Daemon {
    pub process: Child,
    pub address: String,
}

impl Daemon {
    /// Starts a daemon on a free port. `data_root` is the folder in `scratch` whose files the daemon may use.
    pub fn start(scratch: &Scratch, data_root: &str) -> Self {
        Self::start_with(scratch, data_root, &[])
    }

    pub fn start_with(scratch: &Scratch, data_root: &str, flags: &[&str]) -> Self {
        let mut command = scratch.command(&["worker", "--listen", "127.0.0.1:0", "--data-root", data_root]);
        let mut process = command.args(flags).stderr(Stdio::piped()).spawn().unwrap();
        let greeting = BufReader::new(process.stderr.take().unwrap()).lines().next().unwrap().unwrap();
        Self { address: greeting.rsplit(' ').next().unwrap().to_owned(), process }
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        children(self.process.id()).iter().for_each(|&child| signal(child, "-KILL"));
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// Returns the setting with which a session runs each query on one process of each daemon.
pub fn cluster_of(daemons: &[Daemon]) -> Cluster {
    Cluster::new(daemons.iter().map(|daemon| &daemon.address), SECRET)
}

/// Returns the fields of `/proc/PID/stat` after the name. The first is the state, and the second is the parent.
pub fn status(process: u32) -> Option<Vec<String>> {
    let line = std::fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    let (_, fields) = line.rsplit_once(") ")?;
    Some(fields.split(' ').map(String::from).collect())
}

/// Returns the living children of a process. The list is empty on a system without `/proc`.
pub fn children(parent: u32) -> Vec<u32> {
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let all = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let is_living_child = |fields: Vec<String>| fields[1] == parent.to_string() && fields[0] != "Z";
    all.filter(|&process| status(process).is_some_and(is_living_child)).collect()
}

/// A child of `parent` whose timely workers have started.
pub fn working_child(parent: u32) -> u32 {
    let is_working = |child: &u32| {
        let threads = std::fs::read_dir(format!("/proc/{child}/task")).into_iter().flatten().flatten();
        threads
            .filter_map(|thread| std::fs::read_to_string(thread.path().join("comm")).ok())
            .any(|name| name.starts_with("timely:work"))
    };
    wait_for("a query process", || children(parent).into_iter().find(is_working))
}
