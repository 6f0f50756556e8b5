//! A worker, what it shares with the others of its process, and the ways in which all of them talk.

mod collective;
mod context;
mod memory;
mod notes;
mod operator;
mod parcel;
mod pool;
mod process;
mod progress;
mod task;
mod wire;
mod worker;

pub use collective::{Inbox, agree, any_worker, deliver, share_in_process, shuffle, shuffle_by_hash, sum_over_workers};
pub use context::Context;
pub use memory::peak_memory;
pub use notes::{Notes, announce, decide, read_note, respond, write_note};
pub use operator::{Collected, Collector, Operator, Outlook, drain};
pub use parcel::{Parcel, Parcels, Scope, Stream, rows_by_destination, to_peer};
pub use pool::Pool;
pub use process::{Message, Process};
pub use progress::{Progress, Stage};
pub use task::Task;
pub use worker::Worker;
