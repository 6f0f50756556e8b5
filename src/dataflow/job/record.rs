//! A job as one worker sees it, and its entries in that worker's log.

use std::rc::Rc;

use crate::column::{Compact, mix};
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::plan::Job;
use crate::query::Expr;
use crate::report::JobLoad;
use crate::totals::Measure;

pub struct JobRecord {
    pub context: Rc<Context>,
    pub job: Job,
    /// Over the whole query.
    number: usize,
}

impl JobRecord {
    pub fn start(context: Rc<Context>, job: Job, number: usize) -> Self {
        let mut log = context.log.borrow_mut();
        let known = log.loads.len();
        log.loads.resize(known.max(number + 1), JobLoad::default());
        if let Some(report) = log.report.jobs.get_mut(number) {
            if report.passes == 0 {
                report.start_seconds = context.now();
            }
            report.passes += 1;
        }
        drop(log);
        Self { context, job, number }
    }

    pub fn end(&self) {
        if let Some(report) = self.context.log.borrow_mut().report.jobs.get_mut(self.number) {
            report.seconds = self.context.now() - report.start_seconds;
        }
    }

    pub fn note(&self, change: impl FnOnce(&mut JobLoad)) {
        change(&mut self.context.log.borrow_mut().loads[self.number]);
    }

    /// Tuples that stay on the worker that read them count as routed to it.
    pub fn note_staying(&self, tuples: u64) {
        self.note(|load| {
            load.tuples_in += tuples;
            load.tuples += tuples;
        });
    }

    /// This worker's position among those that reduce for the job, if it is one of them.
    pub fn place(&self) -> Option<usize> {
        self.job.workers.iter().position(|&worker| worker == self.context.number)
    }

    /// For the random coordinates of one batch.
    pub fn seed(&self, input: usize, batch: usize) -> u64 {
        mix((self.context.number as u64) << 48 | (input as u64) << 40 | batch as u64)
    }

    /// An input's tuples as the job wants them: with the measures that are computed early, and no spare columns.
    pub fn shaped(&self, input: usize, mut tuples: Compact) -> Result<Compact> {
        let input = &self.job.inputs[input];
        let totals = &self.job.local.totals;
        let is_due = |measure: &Measure| input.columns.contains(&measure.id);
        let due = totals.measures.iter().filter(|measure| is_due(measure));
        let read = Expr::columns_of(due.map(|measure| &measure.expr));
        if !read.is_empty() && !input.is_measured {
            let measured = totals.start_early(tuples.open(&read)?, &is_due)?;
            tuples.add(Compact::new(measured.only(&totals.columns())));
        }
        Ok(tuples.only(&input.columns))
    }
}
