//! The last step of a plan whose inputs are held, as a round for each of its passes.

use super::merge::{Merger, Merges};
use crate::column::Batch;
use crate::dataflow::job::{JobPasses, Reducer};
use crate::dataflow::runtime::Worker;
use crate::error::Result;

/// Each with the pass that is under way, which must be dropped first.
#[derive(Default)]
pub enum LastStep {
    /// Before the first round, after the last, and for `explain`.
    #[default]
    Nothing,
    Job(Option<Box<Reducer>>, Box<JobPasses>),
    Merge(Option<Box<Merger>>, Box<Merges>),
}

impl LastStep {
    pub fn of_job(passes: JobPasses) -> Self {
        Self::Job(None, passes.into())
    }

    /// Ends the pass that is under way. False, on every worker, if there is no other.
    pub fn begin_pass(&mut self, worker: &mut Worker) -> Result<bool> {
        let has_pass = match self {
            Self::Nothing => false,
            Self::Job(reducer, passes) => {
                if let Some(mut ended) = reducer.take() {
                    ended.shuffle.wait_for_end(worker)?;
                }
                if let Some(shuffle) = passes.next(worker)? {
                    let reducer = reducer.insert(Reducer::new(shuffle).into());
                    worker.step_until(|| reducer.shuffle.has_arrived())?;
                }
                reducer.is_some()
            }
            Self::Merge(merger, merges) => {
                *merger = None;
                *merger = merges.next(worker)?.map(Box::new);
                merger.is_some()
            }
        };
        if !has_pass {
            *self = Self::Nothing;
        }
        Ok(has_pass)
    }

    /// Does a bounded amount of work, so the batch may have no rows. `None` at the end of the pass.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        match self {
            Self::Job(Some(reducer), _) => reducer.next(),
            Self::Merge(Some(merger), _) => merger.next(),
            _ => Ok(None),
        }
    }
}
