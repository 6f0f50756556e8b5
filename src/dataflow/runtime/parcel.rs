//! The container that crosses an exchange, a whole batch of columns, and the pact that delivers it.

use timely::Accountable;
use timely::communication::Push;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::Message;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::progress::Stamp;

use crate::column::{Batch, Compact};
use crate::error::{Error, Result};

pub type Parcels = CapacityContainerBuilder<Parcel>;
pub type Stream<'scope, C> = timely::dataflow::Stream<'scope, u64, C>;
pub type Scope<'scope> = timely::dataflow::Scope<'scope, u64>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parcel {
    /// The timely index of the worker that it is for.
    pub peer: usize,
    /// Which of a job's inputs it belongs to; on the control channel, its step and its sender.
    pub tag: usize,
    pub tuples: Compact,
    /// In a job: where each of the receiver's buckets ends among the tuples.
    pub bucket_ends: Vec<u32>,
    /// Set in place of the tuples where the bytes from another process were malformed.
    pub is_damaged: bool,
}

impl Parcel {
    pub fn new(peer: usize, tag: usize, tuples: impl Into<Compact>) -> Self {
        Self { peer, tag, tuples: tuples.into(), ..Self::default() }
    }

    /// Takes its content, unless it is damaged.
    pub fn open(&mut self) -> Result<Self> {
        Some(std::mem::take(self))
            .filter(|parcel| !parcel.is_damaged)
            .ok_or_else(|| Error::System("a damaged batch arrived from another process".into()))
    }

    /// Takes its content as plain rows.
    pub fn open_batch(&mut self) -> Result<Batch> {
        self.open()?.tuples.open_all()
    }
}

impl Accountable for Parcel {
    fn record_count(&self) -> i64 {
        (self.tuples.rows() > 0 || self.is_damaged).into()
    }
}

pub struct ToPeer;

impl Distributor<Parcel> for ToPeer {
    fn partition<T: Clone, P: Push<Message<T, Parcel>>>(
        &mut self,
        parcel: &mut Parcel,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let peer = parcel.peer;
        Message::push_at(&mut std::mem::take(parcel), stamp.clone(), &mut pushers[peer]);
    }

    fn flush<T: Clone, P: Push<Message<T, Parcel>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

/// The exchange pact that takes each parcel to its [`Parcel::peer`].
pub fn to_peer() -> DistributorPact<fn(usize) -> ToPeer> {
    DistributorPact(|_| ToPeer)
}

/// For each of `count` destinations, the rows that go there.
pub fn rows_by_destination(destinations: impl Iterator<Item = usize>, count: usize) -> Vec<Vec<u32>> {
    let mut rows = vec![Vec::new(); count];
    (0..).zip(destinations).for_each(|(row, destination)| rows[destination].push(row));
    rows
}
