//! Steps that all the workers take together: deciding on everyone's figures, and shuffling batches.

use std::cell::RefCell;
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::{Exchange, ParallelizationContract, Pipeline};
use timely::dataflow::operators::generic::source;
use timely::dataflow::operators::{Operator, Probe};

use super::parcel::{Parcel, Parcels, Scope, Stream, rows_by_destination, to_peer};
use super::runner::{Context, Outbox, Runner};
use crate::column::Batch;
use crate::error::{Error, Result};
use crate::query::ColumnId;
use crate::totals::hash_rows;

/// Serialised figures, each with a worker's number. One container type keeps the operators from being compiled many times.
pub type Notes = Vec<(usize, bytes::Bytes)>;
type NoteBuilder = CapacityContainerBuilder<Notes>;

pub fn write_note(value: &impl Serialize) -> Result<Vec<u8>> {
    bincode::serialize(value).map_err(Error::internal)
}

pub fn read_note<T: DeserializeOwned>(note: &[u8]) -> Result<T> {
    bincode::deserialize(note).map_err(Error::internal)
}

/// An operator that sends one note from each worker.
pub fn announce<'scope>(
    scope: Scope<'scope>,
    name: &str,
    context: &Rc<Context>,
    make: Box<dyn FnOnce() -> Result<Vec<u8>>>,
) -> Stream<'scope, Notes> {
    let context = context.clone();
    source::<_, NoteBuilder, _, _>(scope, name, |capability, _| {
        let mut pending = Some((capability, make));
        move |output| {
            if let Some((capability, make)) = pending.take() {
                output
                    .session(&capability)
                    .give_iterator(context.attempt(make).map(|note| (context.number, note.into())).into_iter());
            }
        }
    })
}

type Answer = Box<dyn Fn(&[u8]) -> Result<Vec<u8>>>;

/// An operator that answers each note with another.
pub fn respond<'scope>(
    notes: Stream<'scope, Notes>,
    name: &str,
    context: &Rc<Context>,
    answer: Answer,
) -> Stream<'scope, Notes> {
    let context = context.clone();
    notes.unary::<NoteBuilder, _, _, _>(Pipeline, name, |_, _| {
        move |input, output| {
            input.for_each(|time, notes| {
                let answers = notes.drain(..).filter_map(|(_, note)| context.attempt(|| answer(&note)));
                output.session(&time).give_iterator(answers.map(|note| (context.number, note.into())));
            });
        }
    })
}

type Decision = Box<dyn FnOnce(Vec<bytes::Bytes>) -> Result<Vec<u8>>>;

/// Gathers a note from every worker on the first, which decides, and sends the decision to all. The notes are in worker
/// order, so the decision is the same from run to run.
pub fn decide<'scope>(
    notes: Stream<'scope, Notes>,
    name: &str,
    context: &Rc<Context>,
    decision: Decision,
) -> Stream<'scope, Notes> {
    let (context, peers) = (context.clone(), notes.scope().peers());
    let decided = notes.unary::<NoteBuilder, _, _, _>(Exchange::new(|_| 0), name, |_, _| {
        let (mut gathered, mut decision): (Notes, _) = (Vec::new(), Some(decision));
        move |input, output| {
            input.for_each(|time, notes| {
                gathered.append(notes);
                if let Some(decision) = decision.take_if(|_| gathered.len() == peers) {
                    gathered.sort_by_key(|(worker, _)| *worker);
                    let note = context
                        .attempt(|| decision(gathered.drain(..).map(|(_, note)| note).collect()))
                        .map(bytes::Bytes::from);
                    output
                        .session(&time)
                        .give_iterator(note.iter().flat_map(|note| (0..peers).map(|peer| (peer, note.clone()))));
                }
            });
        }
    });
    decided.unary::<NoteBuilder, _, _, _>(Exchange::new(|note: &(usize, _)| note.0 as u64), "Broadcast", |_, _| {
        |input, output| input.for_each(|time, notes| output.session(&time).give_container(notes))
    })
}

/// Ends a dataflow in an outbox. The probe is done when every worker's rows are in theirs.
pub fn deliver(
    parcels: Stream<Parcel>,
    pact: impl ParallelizationContract<u64, Parcel>,
    context: &Rc<Context>,
    outbox: &Rc<Outbox>,
) -> ProbeHandle<u64> {
    let (context, outbox) = (context.clone(), outbox.clone());
    let delivered = parcels.unary::<Parcels, _, _, _>(pact, "Write", |_, _| {
        move |input, _| {
            input.for_each(|_, parcel| outbox.batches.borrow_mut().extend(context.attempt(|| parcel.open_batch())))
        }
    });
    delivered.probe().0
}

impl Runner {
    /// Gives `decision` every worker's `own`, on the first worker, and returns its answer on all of them.
    pub fn agree<I, O>(&mut self, name: &str, own: I, decision: impl FnOnce(Vec<I>) -> Result<O> + 'static) -> Result<O>
    where
        I: Serialize + DeserializeOwned,
        O: Serialize + DeserializeOwned,
    {
        if self.worker.peers() == 1 {
            return decision(vec![own]);
        }
        let decision = move |notes: Vec<bytes::Bytes>| {
            write_note(&decision(notes.iter().map(|note| read_note(note)).collect::<Result<_>>()?)?)
        };
        read_note(&self.agree_on_notes(name, write_note(&own)?, Box::new(decision))?)
    }

    fn agree_on_notes(&mut self, name: &str, own: Vec<u8>, decision: Decision) -> Result<bytes::Bytes> {
        let (answer, context) = (Rc::new(RefCell::new(Notes::new())), &self.context);
        let received = answer.clone();
        self.worker.dataflow_named(name, |scope| {
            let decided = decide(announce(scope, name, context, Box::new(|| Ok(own))), name, context, decision);
            decided.sink(Pipeline, "Receive", move |(input, _)| {
                input.for_each(|_, notes| received.borrow_mut().append(notes))
            });
        });
        self.step_until(|| Ok(!answer.borrow().is_empty()))?;
        Ok(answer.take().remove(0).1)
    }

    /// Sends each batch to the worker named beside it, and returns those sent here.
    pub fn shuffle(&mut self, name: &str, outgoing: Vec<(usize, Batch)>) -> Result<Vec<Batch>> {
        let (context, outbox) = (&self.context, Rc::new(Outbox::default()));
        let parcels: Vec<Parcel> =
            outgoing.into_iter().map(|(worker, batch)| Parcel::new(context.task.peer_of(worker), 0, batch)).collect();
        let probe = self.worker.dataflow_named(name, |scope| {
            let sent = source::<_, Parcels, _, _>(scope, name, |capability, _| {
                let mut pending = Some((capability, parcels));
                move |output| {
                    if let Some((capability, mut parcels)) = pending.take() {
                        output.session(&capability).give_containers(parcels.iter_mut());
                    }
                }
            });
            deliver(sent, to_peer(), context, &outbox)
        });
        self.step_until(|| Ok(probe.done()))?;
        Ok(outbox.batches.take().into())
    }

    /// Brings the rows that agree on `columns` to one worker.
    pub fn shuffle_by_hash(&mut self, name: &str, batch: &Batch, columns: &[ColumnId]) -> Result<Vec<Batch>> {
        let workers = self.context.task.workers;
        let owners = hash_rows(batch, columns).into_iter().map(|hash| (((hash >> 32) * workers as u64) >> 32) as usize);
        self.shuffle(
            name,
            rows_by_destination(owners, workers).iter().map(|rows| batch.keep(rows)).enumerate().collect(),
        )
    }
}
