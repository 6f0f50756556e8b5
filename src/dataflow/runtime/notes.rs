//! Timely operators by which the workers pool their figures, and the first one decides on them.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::Operator;
use timely::dataflow::operators::generic::source;

use super::context::Context;
use super::parcel::{Scope, Stream};
use crate::error::{Error, Result};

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

pub type Decision = Box<dyn FnOnce(Vec<bytes::Bytes>) -> Result<Vec<u8>>>;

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
