//! A message is the timely container that crosses an exchange: a whole batch of columns, with its receiver's address.

use timely::Accountable;
use timely::container::CapacityContainerBuilder;

use super::history::Stamp;
use crate::column::{Batch, Compact, DictionaryDelta};
use crate::error::{Error, Result};
use crate::topology::WorkerId;

pub type MessageBuilder = CapacityContainerBuilder<Message>;
pub type MessageStream<'scope> = timely::dataflow::Stream<'scope, u64, Message>;

/// Jobs and blocking shuffles send their rows at this timestamp, while each sender holds a capability for timestamp 0.
/// Timely tells every worker when a message at the frontier is received, but keeps quiet about a later one. So a job's
/// receipts are announced only once all its senders have finished, rather than one by one.
pub(super) const SENDING_TIME: u64 = 1;

/// A message carries one batch to one worker. A message that has no rows is never delivered.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Message {
    pub rows: Compact,
    /// The port says which of the receiver's inputs the rows are for. In a job it is the position of the job's input.
    pub port: usize,
    /// In a job's shuffle, entry `i` is the offset in `rows` at which the receiver's `i`-th bucket ends. The rows are
    /// sorted by bucket, except that they may be unsorted if the receiver has only one box.
    pub bucket_ends: Vec<u32>,
    pub(super) receiver: WorkerId,
    pub(super) sender: WorkerId,
    /// The stamp identifies a collective. It is set only on the [control channel](super::control), which carries the
    /// messages of many collectives.
    pub(super) stamp: Stamp,
    /// On the way to another process, this holds the texts of `rows` that the receiver has not been sent before.
    pub(super) texts: DictionaryDelta,
    /// This flag is true if the bytes received from another process were malformed. The message then has no rows.
    pub(super) is_damaged: bool,
}

pub(super) fn damaged() -> Error {
    Error::System("a damaged batch arrived from another process".into())
}

impl Message {
    /// Makes a message that has no address yet, for the next operator on the same worker.
    pub fn of(rows: impl Into<Compact>) -> Self {
        Self { rows: rows.into(), ..Self::default() }
    }

    pub(super) fn to(receiver: WorkerId, rows: Compact) -> Self {
        Self { receiver, rows, ..Self::default() }
    }

    /// Takes the message out of timely's buffer. Returns an error if the message is damaged.
    pub fn take(&mut self) -> Result<Self> {
        if self.is_damaged {
            return Err(damaged());
        }
        Ok(std::mem::take(self))
    }

    /// Takes the message's rows, and decodes them.
    pub fn take_batch(&mut self) -> Result<Batch> {
        self.take()?.rows.open_all()
    }
}

impl Accountable for Message {
    fn record_count(&self) -> i64 {
        (self.rows.rows() > 0 || self.is_damaged).into()
    }
}
