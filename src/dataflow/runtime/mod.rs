//! A worker, what it shares with the others of its process, and the ways in which all of them talk.

mod agreement;
mod channel;
mod collective;
mod context;
mod inbox;
mod meeting;
mod operator;
mod parcel;
mod pool;
mod process;
mod progress;
mod task;
mod wire;
mod worker;

pub use agreement::{Figures, agree, any_worker, combined, of_all_workers, sum_over_workers};
pub use collective::{share_in_process, shuffle, shuffle_by_hash, shuffle_compact};
pub use context::Context;
pub use inbox::{Inbox, deliver};
pub use meeting::meet;
pub use operator::{Collected, Collector, OneRound, Operator, Outlook, Rounds, drain};
pub use parcel::{Parcel, Parcels, Scope, Stream, rows_by_destination, to_peer};
pub use pool::Pool;
pub use process::{Message, Piece, Process};
pub use progress::{Pass, Progress, Stage};
pub use task::Task;
pub use worker::Worker;
