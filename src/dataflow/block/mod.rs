//! One join: a block of inner joins, or the matches of an outer join.
//!
//! Its inputs are [`load`]ed first, and it is planned from exact sizes and uniform samples of them. An OR may make it
//! several joins with disjoint results, its [`variants`]. If all inputs are [`held`], each variant's jobs are run by their
//! [`schedule`]. If one input dwarfs the others, it [`stream`]s past all the variants at once.

mod collapse;
mod column_groups;
mod feed;
mod held;
mod intake;
mod keeping;
mod keyer;
mod last_step;
mod load;
mod merge;
mod planning;
mod ranking;
mod reading;
mod request;
mod row_ids;
mod schedule;
mod sieve;
mod sources;
mod stream;
mod variants;

use std::rc::Rc;

pub use keeping::Rider;
pub use load::load;
pub use reading::{Reading, view};
pub use request::Request;
pub use row_ids::{RowIds, locate};

use self::held::HeldJoin;
use self::load::Loaded;
use self::stream::StreamedJoin;
use self::variants::Variants;
use super::runtime::{Operator, Outlook, Worker};
use crate::column::Batch;
use crate::error::Result;

/// The matches of a join whose inputs are loaded.
pub struct Block {
    request: Rc<Request>,
    join: Inputs,
}

enum Inputs {
    Held(Box<HeldJoin>),
    Streamed(Box<StreamedJoin>),
}

impl Block {
    pub fn new(request: Request, loaded: Loaded) -> Self {
        let request = Rc::new(request);
        let variants = Variants::new(request.clone(), loaded.held);
        let join = match loaded.stream {
            None => Inputs::Held(HeldJoin::new(variants).into()),
            Some(stream) => Inputs::Streamed(StreamedJoin::new(variants, stream).into()),
        };
        Self { request, join }
    }

    pub fn is_given_up(&self) -> bool {
        self.request.is_given_up()
    }

    /// If a preserved input streams: a stretch of its rows, numbered from this worker's first row id, whose matches have
    /// all been given. It must be taken before the next batch is.
    pub fn take_settled(&mut self) -> Vec<Batch> {
        match &mut self.join {
            Inputs::Held(_) => Vec::new(),
            Inputs::Streamed(join) => join.take_settled(),
        }
    }
}

impl Operator for Block {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        match &mut self.join {
            Inputs::Held(join) => join.begin_round(worker),
            Inputs::Streamed(join) => join.begin_round(worker),
        }
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        match &mut self.join {
            Inputs::Held(join) => join.next(),
            Inputs::Streamed(join) => join.next(),
        }
    }

    fn outlook(&self) -> Outlook {
        match &self.join {
            Inputs::Held(join) => join.outlook(),
            Inputs::Streamed(join) => join.outlook(),
        }
    }
}
