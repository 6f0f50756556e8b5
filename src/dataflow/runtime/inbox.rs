//! The last stop of a dataflow's parcels, from which the worker takes them between its steps.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::ParallelizationContract;
use timely::dataflow::operators::{Operator, Probe};

use super::context::Context;
use super::parcel::{Parcel, Parcels, Stream};

pub struct Inbox {
    parcels: Rc<RefCell<VecDeque<Parcel>>>,
    /// Its frontier passes a time once every worker's parcels of that time are in their inboxes.
    pub probe: ProbeHandle<u64>,
}

impl Inbox {
    pub fn pop(&self) -> Option<Parcel> {
        self.parcels.borrow_mut().pop_front()
    }
}

/// Ends a dataflow in an inbox. Once that is dropped, the parcels are too.
pub fn deliver(
    parcels: Stream<Parcel>,
    pact: impl ParallelizationContract<u64, Parcel>,
    context: &Rc<Context>,
) -> Inbox {
    let context = context.clone();
    let received = Rc::new(RefCell::new(VecDeque::new()));
    let inbox = Rc::downgrade(&received);
    let delivered = parcels.unary::<Parcels, _, _, _>(pact, "Receive", |_, _| {
        move |input, _| {
            input.for_each(|_, parcel| {
                if let Some(inbox) = inbox.upgrade() {
                    inbox.borrow_mut().extend(context.attempt(|| parcel.open()));
                }
            });
        }
    });
    Inbox { parcels: received, probe: delivered.probe().0 }
}
