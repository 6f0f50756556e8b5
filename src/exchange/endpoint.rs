//! One worker's end of the timely channels. Every message leaves through an [`Outlet`] and arrives through an
//! [`Inlet`], which translate the codes of texts if the other end is in another process.
//!
//! Timely keeps the order of one sender's messages within a channel, but not across channels. So each channel has its
//! own dictionaries, one for each pair of workers.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use timely::dataflow::channels::ContainerBytes;

use super::faults::Faults;
use super::message::{Message, damaged};
use crate::column::{TextDecoder, TextEncoder, TextPool};
use crate::error::Result;
use crate::topology::{Topology, WorkerId};

/// All the dictionaries of one channel in one process may hold one text for every this many bytes that the pool of texts
/// may take. A dictionary starts afresh once it exceeds its share of that.
const POOL_BYTES_PER_TEXT: usize = 256;
/// Their arrays together have one entry for every this many bytes that the pool may take.
const POOL_BYTES_PER_DIRECT_CODE: usize = 64;

pub struct Endpoint {
    pub worker: WorkerId,
    pub topology: Topology,
    pub faults: Rc<Faults>,
    pub texts: Arc<TextPool>,
    /// This worker has sent this many bytes to other processes so far.
    pub bytes_sent: Cell<u64>,
}

/// The sending end of one channel.
pub struct Outlet {
    pub endpoint: Rc<Endpoint>,
    encoders: HashMap<WorkerId, TextEncoder>,
}

/// The receiving end of one channel.
pub struct Inlet {
    endpoint: Rc<Endpoint>,
    decoders: HashMap<WorkerId, TextDecoder>,
}

impl Outlet {
    pub fn new(endpoint: Rc<Endpoint>) -> Self {
        Self { endpoint, encoders: HashMap::default() }
    }

    /// Makes `message` ready for its receiver. The caller must then send it.
    pub fn prepare(&mut self, message: &mut Message) {
        let Endpoint { worker, topology, texts, bytes_sent, .. } = &*self.endpoint;
        message.sender = *worker;
        if topology.process_of(message.receiver) == topology.process_of(*worker) || message.rows.rows() == 0 {
            return;
        }
        let share = texts.most_bytes() / topology.threads_per_process() / topology.workers;
        let new_encoder = || TextEncoder::new(share / POOL_BYTES_PER_DIRECT_CODE);
        let encoder = self.encoders.entry(message.receiver).or_insert_with(new_encoder);
        if encoder.text_count() > share / POOL_BYTES_PER_TEXT {
            *encoder = new_encoder();
        }
        message.texts = encoder.encode(&mut message.rows, texts);
        bytes_sent.set(bytes_sent.get() + message.length_in_bytes() as u64);
    }
}

impl Inlet {
    pub fn new(endpoint: Rc<Endpoint>) -> Self {
        Self { endpoint, decoders: HashMap::default() }
    }

    /// Takes a message out of timely's buffer, and restores its texts.
    pub fn take(&mut self, message: &mut Message) -> Result<Message> {
        let mut message = message.take()?;
        let delta = std::mem::take(&mut message.texts);
        if !delta.columns.is_empty() {
            let decoder = self.decoders.entry(message.sender).or_default();
            decoder.decode(&mut message.rows, delta, &self.endpoint.texts).ok_or_else(damaged)?;
        }
        Ok(message)
    }
}
