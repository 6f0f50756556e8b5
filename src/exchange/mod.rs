//! Everything that passes between workers: shuffles of rows, and collectives on small values.
//!
//! Each worker has a [`Communicator`]. As in MPI, every worker must call the same *collectives* (all-reduces, barriers,
//! prefix sums and shuffles) in the same order. Each call is labelled with its stage, its kind and its call site, and
//! workers whose labels differ get an error instead of hanging; see [`history`].
//!
//! A shuffle partitions its batches into [`Message`]s, by a [`Routing`], by a [`HypercubeRouter`], or as its caller has
//! addressed them. Small batches are concatenated first; see [`message_size`]. One timely exchange pact, in [`receive`],
//! delivers each message to its worker; only a blocking shuffle may instead hand rows over in memory, or relay a few
//! along the [`tree`] of the processes. A worker learns that all the rows have arrived in one of two ways:
//!
//! - A job's shuffle and a merge each have their own dataflow, whose frontier shows when all the rows have arrived.
//!   These dataflows run while the worker does other work; see [`StreamingShuffle`].
//! - Any other shuffle blocks, and counts its messages; see [`Communicator::shuffle`]. Advancing a frontier costs a
//!   message from every worker to every other worker, which a small query on many workers cannot afford at each step.

mod collective;
mod communicator;
mod control;
mod endpoint;
mod faults;
mod history;
mod hypercube;
mod link;
mod mesh;
mod message;
mod message_size;
mod network;
mod receive;
mod rendezvous;
mod routing;
mod shuffle;
mod streaming;
#[cfg(test)]
mod tests;
mod tree;
mod wire;

pub use collective::Payload;
pub use communicator::{Communicator, Traffic};
pub use faults::Faults;
pub use hypercube::{BucketedTuples, HypercubeRouter};
pub use link::{Connector, LinkKind, Links};
pub use message::{Message, MessageBuilder, MessageStream};
pub use network::Network;
pub use receive::{Inbox, collect};
pub use routing::Routing;
pub use streaming::StreamingShuffle;
