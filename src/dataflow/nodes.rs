//! Walks the query's tree. Each node pushes this worker's share of its rows into a sink.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::outer::Above;
use super::runner::{Flow, Runner, Sink};
use super::scan::{Wanted, view};
use crate::column::Batch;
use crate::error::Result;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{JoinKind, Node, Scan};

/// Passes on the rows from `start` up to `end`, counting with a counter that other workers may share.
fn pass_range(batch: Batch, counter: &AtomicU64, (start, end): (u64, u64), sink: Sink) -> Result<Flow> {
    let (first, rows) = (counter.fetch_add(batch.rows as u64, Relaxed), batch.rows as u64);
    let within = |row: u64| row.saturating_sub(first).min(rows) as usize;
    let flow = sink(batch.slice(within(start)..within(end)))?;
    Ok(if first + rows >= end { Flow::Enough } else { flow })
}

impl Runner {
    pub fn execute(&mut self, node: &Node, sink: Sink) -> Result<()> {
        match node {
            Node::Unit => self.emit(&Batch::new(usize::from(self.context.number == 0)), sink),
            Node::Scan(scan) => self.scan(scan, sink),
            Node::Filter { input, conditions } => {
                let mut filter = |batch: Batch| sink(if batch.rows == 0 { batch } else { batch.filter(conditions)? });
                match &**input {
                    Node::Join(join) if join.kind != JoinKind::Inner => {
                        self.outer_join(join, Above::Filter(conditions), &mut filter)
                    }
                    _ => self.execute(input, &mut filter),
                }
            }
            Node::Project { input, columns } => {
                self.execute(input, &mut |batch| sink(if batch.rows == 0 { batch } else { batch.project(columns)? }))
            }
            Node::Join(join) if join.kind == JoinKind::Inner => {
                let demand = Demand::of(Goal::Rows, join.output.clone());
                self.inner_join(join, &demand, &mut |batch| sink(batch.only(&join.output)))
            }
            Node::Join(join) => self.outer_join(join, Above::Rows, sink),
            Node::Aggregate { input, keys, aggregates } => self.aggregate(input, keys, aggregates, sink),
            Node::Sort { input, keys, keep } => self.sort(input, keys, *keep, sink),
            Node::Limit { count: Some(0), .. } if self.context.task.format.is_some() => Ok(()),
            Node::Limit { input, offset, count } => {
                self.limit(input, (*offset, count.map_or(u64::MAX, |count| offset.saturating_add(count))), sink)
            }
        }
    }

    /// Pushes rows that are all at hand, in batches.
    pub fn emit(&self, rows: &Batch, sink: Sink) -> Result<()> {
        for batch in rows.chunks(self.context.task.batch_rows) {
            if self.context.process.check().and_then(|()| sink(batch))? == Flow::Enough {
                break;
            }
        }
        Ok(())
    }

    fn scan(&mut self, scan: &Scan, sink: Sink) -> Result<()> {
        let explains_only = self.context.task.format.is_none();
        for read in
            self.deal(&[Wanted::new(scan)]).batches(&self.context).take(if explains_only { 0 } else { usize::MAX })
        {
            if sink(view(scan, &read?)?)? == Flow::Enough {
                break;
            }
        }
        Ok(())
    }

    /// The workers of a process count together, so all stop once they have enough between them. Several processes each
    /// find enough rows, and the first worker then cuts those down.
    fn limit(&mut self, input: &Node, range: (u64, u64), sink: Sink) -> Result<()> {
        let counter = self.context.process.limit_counter(self.limits);
        self.limits += 1;
        if self.context.task.processes == 1 || matches!(input, Node::Sort { .. }) {
            return self.execute(input, &mut |batch| pass_range(batch, &counter, range, sink));
        }
        let mut found = Vec::new();
        let mut keep = |batch: Batch| {
            found.extend((batch.rows > 0).then_some((0, batch)));
            Ok(Flow::More)
        };
        self.execute(input, &mut |batch| pass_range(batch, &counter, (0, range.1), &mut keep))?;
        let (gathered, counter) = (Batch::concat(self.shuffle("Limit", found)?), AtomicU64::new(0));
        self.emit(&gathered, &mut |batch| pass_range(batch, &counter, range, sink))
    }
}
