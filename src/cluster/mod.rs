//! Runs a query's workers in several processes.
//!
//! ```text
//! driver ──control──► daemon ─spawns─► query process ◄══data══► the other hosts' query processes
//! ```
//!
//! A [`daemon`] only authenticates connections and hands them to a [`child`] process that lives for one query, so no query
//! can harm it. For `--processes` the [`driver`] runs the daemons itself, as threads on loopback.

mod child;
mod daemon;
mod driver;
mod handshake;
mod peers;
mod pins;
mod program;
mod protocol;
mod sandbox;
mod surveying;

pub use child::serve_query;
pub use daemon::{CHILD_COMMAND, Daemon, LocalHosts, machine_cores};
pub use driver::Driver;
pub use handshake::BUILD;
pub use pins::HostPins;
#[cfg(feature = "python")]
pub use program::INTERPRETER;
pub use program::own_program;
pub use protocol::Folder;

/// Running `thetaflow worker` daemons, and the secret that they share.
#[derive(Clone)]
pub struct Cluster {
    pub(crate) hosts: Vec<String>,
    pub(crate) secret: String,
}

impl Cluster {
    /// Each host is an address with a port, such as `10.0.0.5:7070`.
    pub fn new(hosts: impl IntoIterator<Item = impl Into<String>>, secret: impl Into<String>) -> Self {
        Self { hosts: hosts.into_iter().map(Into::into).collect(), secret: secret.into() }
    }
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Cluster").field("hosts", &self.hosts).finish_non_exhaustive()
    }
}
