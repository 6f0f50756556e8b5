//! A best match. The partners are indexed once in each process, and the probes stream past them where they are read.
//!
//! The partners are dealt by the hash of their equality keys into *shards*, which the workers of a process index. Every
//! worker then searches all the shards, so a heavy key slows no worker more than the others. Very many partners are dealt
//! among the processes too, rather than copied to each; then the probes go to the process that has their key.
//!
//! Partners that exceed memory are divided by their keys, and so are the probes. Those of one key that still do are taken
//! in [`blocks`].

mod blocks;
mod dealing;
mod operator;
mod searcher;
mod steps;

pub use operator::BestMatch;
