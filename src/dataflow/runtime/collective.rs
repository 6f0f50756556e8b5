//! Steps that all the workers take together: deciding on everyone's figures, and shuffling batches.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::{ParallelizationContract, Pipeline};
use timely::dataflow::operators::generic::source;
use timely::dataflow::operators::{Operator, Probe};

use super::context::Context;
use super::notes::{Decision, Notes, announce, decide, read_note, write_note};
use super::parcel::{Parcel, Parcels, Stream, rows_by_destination, to_peer};
use super::worker::Worker;
use crate::column::Batch;
use crate::error::Result;
use crate::query::ColumnId;
use crate::totals::hash_rows;

/// Gives `decision` every worker's `own`, on the first worker, and returns its answer on all of them.
pub fn agree<I, O>(
    worker: &mut Worker,
    name: &str,
    own: I,
    decision: impl FnOnce(Vec<I>) -> Result<O> + 'static,
) -> Result<O>
where
    I: Serialize + DeserializeOwned,
    O: Serialize + DeserializeOwned,
{
    if worker.is_alone() {
        return decision(vec![own]);
    }
    let decision = move |notes: Vec<Bytes>| {
        let all = notes.iter().map(|note| read_note(note)).collect::<Result<_>>()?;
        write_note(&decision(all)?)
    };
    read_note(&agree_on_notes(worker, name, write_note(&own)?, Box::new(decision))?)
}

fn agree_on_notes(worker: &mut Worker, name: &str, own: Vec<u8>, decision: Decision) -> Result<Bytes> {
    let context = worker.context.clone();
    let answer = Rc::new(RefCell::new(Notes::new()));
    let received = answer.clone();
    worker.dataflow(name, |scope| {
        let announced = announce(scope, name, &context, Box::new(|| Ok(own)));
        decide(announced, name, &context, decision).sink(Pipeline, "Receive", move |(input, _)| {
            input.for_each(|_, notes| received.borrow_mut().append(notes));
        });
    });
    worker.step_until(|| !answer.borrow().is_empty())?;
    Ok(answer.take().remove(0).1)
}

pub fn any_worker(worker: &mut Worker, name: &str, own: bool) -> Result<bool> {
    Ok(sum_over_workers(worker, name, own.into())? > 0)
}

pub fn sum_over_workers(worker: &mut Worker, name: &str, own: u64) -> Result<u64> {
    agree(worker, name, own, |all| Ok(all.iter().sum()))
}

/// Gives every worker the values that the workers of its process have made, by their numbers.
pub fn share_in_process<T: Send + Sync + 'static>(
    worker: &mut Worker,
    name: &str,
    own: Option<T>,
) -> Result<BTreeMap<usize, Arc<T>>> {
    let context = worker.context.clone();
    let slot = context.share::<Mutex<(BTreeMap<usize, Arc<T>>, usize)>>();
    let slot = || slot.lock().unwrap_or_else(PoisonError::into_inner);
    slot().0.extend(own.map(|own| (context.number, Arc::new(own))));
    any_worker(worker, name, false)?;
    let (values, takers) = &mut *slot();
    *takers += 1;
    // The slot lasts as long as the run, and the values should not.
    Ok(if *takers == context.task.threads_a_process() { std::mem::take(values) } else { values.clone() })
}

/// The last stop of a dataflow's parcels, from which the worker takes them between its steps.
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

/// Sends each batch to the worker named beside it, and returns those sent here that have rows: the first worker's in the
/// order that it gave them, then the second's, and so on.
pub fn shuffle(worker: &mut Worker, name: &str, mut outgoing: Vec<(usize, Batch)>) -> Result<Vec<Batch>> {
    outgoing.retain(|(_, batch)| batch.rows > 0);
    if worker.is_alone() {
        return Ok(outgoing.into_iter().map(|(_, batch)| batch).collect());
    }
    let context = worker.context.clone();
    let signed = |(to, batch)| Parcel::new(context.task.peer_of(to), context.number, batch);
    let parcels: Vec<Parcel> = outgoing.into_iter().map(signed).collect();
    let inbox = worker.dataflow(name, |scope| {
        let sent = source::<_, Parcels, _, _>(scope, name, |capability, _| {
            let mut pending = Some((capability, parcels));
            move |output| {
                if let Some((capability, mut parcels)) = pending.take() {
                    output.session(&capability).give_containers(parcels.iter_mut());
                }
            }
        });
        deliver(sent, to_peer(), &context)
    });
    worker.step_until(|| inbox.probe.done())?;
    let mut received: Vec<Parcel> = std::iter::from_fn(|| inbox.pop()).collect();
    received.sort_by_key(|parcel| parcel.tag);
    received.iter_mut().map(Parcel::open_batch).collect()
}

/// Brings the rows that agree on `columns` to one worker.
pub fn shuffle_by_hash(worker: &mut Worker, name: &str, batch: &Batch, columns: &[ColumnId]) -> Result<Vec<Batch>> {
    let workers = worker.context.task.workers;
    let owners = hash_rows(batch, columns).into_iter().map(|hash| (((hash >> 32) * workers as u64) >> 32) as usize);
    let outgoing = rows_by_destination(owners, workers).iter().map(|rows| batch.keep(rows)).enumerate().collect();
    shuffle(worker, name, outgoing)
}
