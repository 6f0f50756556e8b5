//! LEFT, FULL and mark joins. A mark join serves EXISTS and IN: it outputs each left row with a Boolean that says
//! whether the row has a match. See Neumann, Leis and Kemper, "The Complete Story of Joins (in HyPer)" (2017). An input
//! is *preserved* if its rows are output even when they have no match.
//!
//! The matches come from one ordinary job, and each worker records in sets the row ids that matched on it. A row is
//! *settled* once it is known whether the row has any match. A buffered tuple may be copied to several workers, and may
//! match on any of them. After the last match, the sets therefore go to each row's *owner*, the worker that loaded
//! it, and only the owner can settle the row. A streamed row meets all its partners on the worker that read it, so each
//! morsel is settled there as soon as it has been joined.
//!
//! The sets need only the row ids of a preserved input, so an input that is not preserved can be folded into totals,
//! as in an inner join. A mark join or an anti join stops at a row's first match.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use super::load::load;
use super::matches::Matches;
use super::operands::OperandRunner;
use crate::column::Batch;
use crate::error::Result;
use crate::exec::join::{MatchBitmap, MatchSet, SettledRows};
use crate::exec::{Context, RowIds};
use crate::physical::PhysicalJoin;
use crate::physical::replan::without_nulls;
use crate::query::ColumnId;
use crate::runtime::producer::{CardinalityEstimate, Producer};
use crate::runtime::worker::Worker;
use crate::spill::{Pack, Reservation};
use crate::topology::WorkerId;

/// An input whose unmatched rows also appear in the result.
struct PreservedInput {
    row_id: ColumnId,
    /// The rows that this worker owns, or `None` if the input streams.
    rows: Option<Vec<Pack>>,
    /// One set per worker. `matched[w]` has the rows that worker `w` owns and that have matched here.
    matched: Vec<MatchSet>,
    memory: Reservation,
}

pub struct OuterJoin {
    context: Rc<Context>,
    worker: WorkerId,
    plan: Arc<PhysicalJoin>,
    /// The join's inputs, until the first round takes and loads them.
    operands: Option<Vec<OperandRunner>>,
    /// The producer of the matches. It is dropped after its last round.
    matches: Option<Matches>,
    /// The columns that are output for each match, or `None` for a mark join or an anti join, which outputs no matches.
    match_columns: Option<BTreeSet<ColumnId>>,
    preserved: Vec<PreservedInput>,
    settled: VecDeque<SettledRows>,
    estimate: CardinalityEstimate,
}

impl OuterJoin {
    pub fn new(worker: &Worker, plan: Arc<PhysicalJoin>, operands: Vec<OperandRunner>) -> Self {
        Self {
            context: worker.context.clone(),
            worker: worker.id,
            plan,
            operands: Some(operands),
            matches: None,
            match_columns: None,
            preserved: Vec::new(),
            settled: VecDeque::new(),
            estimate: CardinalityEstimate::default(),
        }
    }

    fn load(&mut self, worker: &Worker, operands: Vec<OperandRunner>) -> Result<()> {
        let mut inputs = load(worker, &self.plan, operands)?;
        if let Some(column) = self.plan.null_test {
            let mut has_nulls = false;
            for tuples in &inputs.held.inputs[PhysicalJoin::RIGHT].tuples {
                has_nulls = has_nulls || tuples.load()?.has_nulls(column);
            }
            if !worker.peers.any(has_nulls)? {
                self.plan = without_nulls(&self.plan).into();
            }
        }
        let workers = worker.topology.workers;
        for alias in self.plan.preserved().iter() {
            let rows = std::mem::take(&mut inputs.preserved[alias]);
            // All the owners have about the same number of rows, and a worker matches about as many rows as it owns.
            let own_rows = Pack::total(&rows).rows;
            let bits_per_row = workers.min(u32::BITS as usize) as u64;
            let mut memory = self.context.memory.reservation();
            memory.resize(own_rows * bits_per_row / u64::from(u8::BITS))?;
            self.preserved.push(PreservedInput {
                row_id: self.plan.graph.row_id(alias),
                rows: (inputs.held.streamed != Some(alias)).then_some(rows),
                matched: vec![MatchSet::listed(own_rows as usize); workers],
                memory,
            });
        }
        self.match_columns = self.plan.demand.lists_matches().then(|| self.plan.match_columns());
        self.matches = Some(Matches::new(worker, self.plan.clone(), inputs));
        Ok(())
    }

    /// Settles the preserved inputs that do not stream, by sending the sets to the rows' owners. It is called after
    /// the last match.
    fn settle_held(&mut self, worker: &Worker) -> Result<()> {
        for input in std::mem::take(&mut self.preserved) {
            let Some(rows) = input.rows else { continue };
            let sets = worker.topology.workers_of(None).zip(input.matched.into_iter().map(MatchSet::into_rows));
            let matched = MatchBitmap::union(worker.peers.all_to_all(sets.collect())?)?;
            self.settled.push_back(SettledRows::new(Pack::batches(rows, self.context.batch_rows), matched));
        }
        Ok(())
    }

    fn settle_morsel(&mut self, rows: Vec<Batch>) -> Result<()> {
        if let Some(input) = self.preserved.iter_mut().find(|input| input.rows.is_none()) {
            let matched = MatchBitmap::union([std::mem::take(&mut input.matched[self.worker.0]).into_rows()])?;
            self.settled.push_back(SettledRows::new(Box::new(rows.into_iter().map(Ok)), matched));
        }
        Ok(())
    }

    fn note_matches(&mut self, matches: &Batch) -> Result<()> {
        for input in &mut self.preserved {
            for (owner, position) in matches.keys(input.row_id).iter().map(|&id| RowIds::locate(id)) {
                input.matched[owner.0].insert(position);
            }
            input.memory.raise_to(input.matched.iter().map(MatchSet::bytes).sum())?;
        }
        Ok(())
    }
}

impl Producer for OuterJoin {
    fn next_round(&mut self, worker: &Worker) -> Result<bool> {
        if let Some(operands) = self.operands.take() {
            self.load(worker, operands)?;
        }
        let Some(matches) = &mut self.matches else { return Ok(false) };
        if matches.next_round(worker)? {
            self.estimate = matches.estimate();
            return Ok(true);
        }
        self.matches = None;
        // The matches are incomplete if the query has switched to an alternative plan, or is only being explained. The
        // unmatched rows are then unknown, so none are output.
        if worker.has_abandoned(&self.plan) || worker.task.only_plans() {
            return Ok(false);
        }
        self.settle_held(worker)?;
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        while let Some(settled) = self.settled.front_mut() {
            if let Some(batch) = settled.next(self.plan.kind, &self.plan.output, &self.context)? {
                return Ok(Some(batch));
            }
            self.settled.pop_front();
        }
        let Some(matches) = &mut self.matches else { return Ok(None) };
        let Some(batch) = matches.next()? else { return Ok(None) };
        let morsel = matches.take_settled();
        if batch.rows > 0 {
            self.note_matches(&batch)?;
        }
        if !morsel.is_empty() {
            self.settle_morsel(morsel)?;
        }
        Ok(Some(self.match_columns.as_ref().map(|columns| batch.only(columns)).unwrap_or_default()))
    }

    fn estimate(&self) -> CardinalityEstimate {
        self.estimate
    }
}
