//! A join in which one input streams instead of being buffered. Its rows are gathered into *morsels* of a few batches,
//! and each morsel is joined before the next is read. The join outputs one round per round of the streamed input.
//!
//! If an OR in the join's condition has been split into disjoint joins, each of those is a *branch*, and every morsel
//! goes through all of them. A join without such an OR has one branch.
//!
//! The streamed input is joined in the last job of each branch. A branch is *open*, and joins each morsel as it
//! arrives, if the other inputs of that job fit in memory. They may not fit if an earlier job produces many rows. The
//! branch is then *deferred*: it buffers its tuples of the streamed input, and runs in passes after that input has
//! ended.
//!
//! The streamed input is *preserved* if an outer join must output its rows even when they have no match.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::branches::{Branch, Branches};
use super::feed::Feed;
use super::intake::alias_rows;
use super::last_step::LastStep;
use super::schedule::Scheduler;
use crate::column::{Batch, Size};
use crate::error::Result;
use crate::exec::join::TupleMaker;
use crate::exec::{Context, RowIds};
use crate::plan::Workspace;
use crate::query::Alias;
use crate::runtime::job::{JobPasses, ReadyJob, StreamReducer};
use crate::runtime::passes::measure_inputs;
use crate::runtime::producer::{CardinalityEstimate, Producer};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Reservation, Spool};
use crate::topology::WorkerId;

pub struct StreamedInput {
    pub alias: Alias,
    pub feed: Feed,
    pub maker: TupleMaker,
    /// The estimated number of rows that this worker will read.
    pub own_rows: u64,
}

/// A branch that joins each morsel as it arrives, because the buffered inputs of its last job fit in memory.
struct OpenBranch {
    refiner: Option<TupleMaker>,
    reducer: StreamReducer,
    /// The tuples that this branch will join for the morsel that is being gathered.
    tuples: Vec<Batch>,
    /// The owner of the memory reservation for the buffered inputs.
    _passes: JobPasses,
}

struct DeferredBranch {
    refiner: Option<TupleMaker>,
    job: ReadyJob,
    tuples: Spool,
}

impl DeferredBranch {
    fn into_passes(mut self, worker: &Worker) -> Result<JobPasses> {
        let Some(streamed) = self.job.plan.partitioning.unshuffled() else {
            unreachable!("a streamed input is not shuffled")
        };
        let mut inputs: Vec<_> = self.job.inputs.partitions.into_iter().map(|input| input.packs).collect();
        inputs[streamed] = self.tuples.finish()?;
        ReadyJob { inputs: measure_inputs(worker, inputs)?, ..self.job }.into_passes(worker)
    }
}

fn refined(refiner: &mut Option<TupleMaker>, tuples: &Batch) -> Result<Batch> {
    refiner.as_mut().map_or_else(|| Ok(tuples.clone()), |refiner| refiner.tuples(tuples.clone()))
}

/// The morsel that is being gathered or joined.
#[derive(Default)]
struct Morsel {
    /// The number of tuples gathered so far. For a preserved input it is the number of rows, including rows that cannot
    /// match. The morsel is complete once this number reaches `wanted_size`.
    size: usize,
    wanted_size: usize,
    /// The estimated memory that joining the morsel will take.
    bytes: u64,
    /// The morsel's rows, if the input is preserved. In each morsel, their row ids restart at this worker's first id.
    preserved: Vec<Batch>,
    ids: Option<RowIds>,
    /// The position of the open branch that is joining the morsel, or `None` while the morsel is being gathered.
    branch: Option<usize>,
}

enum StreamPhase {
    Unplanned,
    /// `explain` plans the branches, and reads no more of the stream.
    OnlyPlanned,
    Streaming,
    /// The stream has ended, and a deferred branch is running.
    Deferred(LastStep),
}

pub struct StreamedJoin {
    context: Rc<Context>,
    worker: WorkerId,
    branches: Branches,
    input: StreamedInput,
    phase: StreamPhase,
    open: Vec<OpenBranch>,
    deferred: Vec<DeferredBranch>,
    morsel: Morsel,
    /// A reservation that covers the largest morsel so far.
    morsel_memory: Reservation,
    settled: Vec<Batch>,
    estimated_rows: u64,
}

impl StreamedJoin {
    pub fn new(worker: &Worker, branches: Branches, input: StreamedInput) -> Self {
        Self {
            context: worker.context.clone(),
            worker: worker.id,
            branches,
            input,
            phase: StreamPhase::Unplanned,
            open: Vec::new(),
            deferred: Vec::new(),
            morsel: Morsel::default(),
            morsel_memory: worker.context.memory.reservation(),
            settled: Vec::new(),
            estimated_rows: 0,
        }
    }

    pub fn take_settled(&mut self) -> Vec<Batch> {
        std::mem::take(&mut self.settled)
    }

    fn is_preserved(&self) -> bool {
        self.branches.join.preserved().has(self.input.alias)
    }

    fn open_branches(&mut self, worker: &Worker) -> Result<()> {
        while let Some(Branch { graph, planned, tuples }) = self.branches.next(worker)? {
            self.estimated_rows = self.estimated_rows.max(planned.estimated_rows);
            if !worker.task.only_plans() {
                let job = Scheduler::new(worker, &planned, tuples).run_up_to_last()?;
                self.open_branch(worker, job, self.branches.refiner(&graph, self.input.alias, &worker.context))?;
            }
        }
        self.context.process.counters.to_join.fetch_add(self.input.own_rows, Relaxed);
        self.phase = if worker.task.only_plans() { StreamPhase::OnlyPlanned } else { StreamPhase::Streaming };
        Ok(())
    }

    fn open_branch(&mut self, worker: &Worker, mut job: ReadyJob, refiner: Option<TupleMaker>) -> Result<()> {
        let shared = StreamReducer::once_per_process(&job.plan, worker.topology);
        let planned = std::mem::replace(&mut job.plan, shared);
        let bytes = job.bytes(worker.topology);
        // A preserved input allows no deferred branch, because its unmatched rows are output at the end of each morsel.
        // By then, every branch must have joined the morsel. Such an input streams only if all the branches fit in
        // memory.
        if bytes > job.inputs.grant && !self.is_preserved() {
            job.plan = planned;
            self.deferred.push(DeferredBranch { refiner, job, tuples: self.context.spool(Holding::JoinInputs) });
            return Ok(());
        }
        job.inputs.grant = job.inputs.grant.max(bytes);
        let mut passes = job.into_passes(worker)?;
        let Some(shuffle) = passes.next(worker)? else { unreachable!("a job that fits has one pass") };
        let reducer = StreamReducer::new(worker, shuffle)?;
        self.open.push(OpenBranch { refiner, reducer, tuples: Vec::new(), _passes: passes });
        Ok(())
    }

    fn end_stream(&mut self, worker: &Worker) -> Result<()> {
        for branch in self.open.drain(..) {
            branch.reducer.wait_for_end(worker)?;
        }
        self.phase = StreamPhase::Deferred(LastStep::Nothing);
        self.morsel_memory.resize(0)
    }

    /// Adds a batch of the streamed input to the morsel, and to the buffer of each deferred branch.
    fn gather(&mut self, fed: &Batch) -> Result<()> {
        let is_preserved = self.is_preserved();
        let (join, alias, morsel) = (&self.branches.join, self.input.alias, &mut self.morsel);
        self.context.process.counters.joined.fetch_add(fed.rows as u64, Relaxed);
        let mut rows = alias_rows(join.scan(alias), fed)?;
        let row_count = rows.rows;
        if is_preserved {
            let preserved = rows.only(&join.output);
            morsel.bytes += preserved.size() as u64;
            morsel.preserved.push(preserved);
            morsel.ids.get_or_insert_with(|| RowIds::new(join.graph.row_id(alias), self.worker)).number(&mut rows);
        }
        let tuples = self.input.maker.tuples(rows)?;
        morsel.size += if is_preserved { row_count } else { tuples.rows };
        for branch in &mut self.deferred {
            branch.tuples.push(refined(&mut branch.refiner, &tuples)?)?;
        }
        for branch in &mut self.open {
            let own = refined(&mut branch.refiner, &tuples)?;
            if own.rows == 0 {
                continue;
            }
            if branch.tuples.is_empty() {
                morsel.wanted_size = morsel.wanted_size.max(branch.reducer.wanted_tuples(&own));
            }
            branch.tuples.push(own);
        }
        let bytes = Workspace::INDEXED.bytes(tuples.rows as f64, Size::of_batch(&tuples).opened(false) as f64);
        morsel.bytes += bytes as u64 * self.open.len() as u64;
        self.morsel_memory.raise_to(morsel.bytes)
    }

    /// Starts to join the morsel in `self.open[position]`. If `position` is past the last open branch, every branch has
    /// joined the morsel, and the morsel ends.
    fn turn_to(&mut self, position: usize) -> Result<()> {
        let Some(branch) = self.open.get_mut(position) else {
            self.settled = std::mem::take(&mut self.morsel).preserved;
            return Ok(());
        };
        self.morsel.branch = Some(position);
        branch.reducer.start_morsel(std::mem::take(&mut branch.tuples))
    }

    fn next_of_stream(&mut self) -> Result<Option<Batch>> {
        if let Some(position) = self.morsel.branch {
            match self.open[position].reducer.next()? {
                Some(batch) => return Ok(Some(batch)),
                None => self.turn_to(position + 1)?,
            }
            return Ok(Some(Batch::default()));
        }
        match self.input.feed.next()? {
            None if self.morsel.size == 0 => return Ok(None),
            None => self.turn_to(0)?,
            Some(fed) if fed.rows > 0 => {
                self.gather(&fed)?;
                if self.morsel.size >= self.morsel.wanted_size || self.morsel.bytes >= self.morsel_memory.allowance() {
                    self.turn_to(0)?;
                }
            }
            Some(_) => {}
        }
        Ok(Some(Batch::default()))
    }
}

impl Producer for StreamedJoin {
    fn next_round(&mut self, worker: &Worker) -> Result<bool> {
        loop {
            match &mut self.phase {
                StreamPhase::Unplanned => {
                    self.open_branches(worker)?;
                    if !worker.has_abandoned(&self.branches.join) {
                        return Ok(true);
                    }
                    // The query has switched to an alternative plan that replaces this join, so the rest of the
                    // streamed input is never read.
                    self.deferred.clear();
                    self.end_stream(worker)?;
                }
                StreamPhase::OnlyPlanned | StreamPhase::Streaming => match self.input.feed.next_round(worker)? {
                    true => return Ok(true),
                    false => self.end_stream(worker)?,
                },
                StreamPhase::Deferred(step) => {
                    if step.next_pass(worker)? {
                        return Ok(true);
                    }
                    let Some(branch) = self.deferred.pop() else { return Ok(false) };
                    *step = LastStep::of_job(branch.into_passes(worker)?);
                }
            }
        }
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        match &mut self.phase {
            StreamPhase::Unplanned | StreamPhase::OnlyPlanned => Ok(None),
            StreamPhase::Streaming => self.next_of_stream(),
            StreamPhase::Deferred(step) => step.next(),
        }
    }

    fn estimate(&self) -> CardinalityEstimate {
        CardinalityEstimate { rows: self.estimated_rows, may_stream: true, is_doubtful: true }
    }
}
