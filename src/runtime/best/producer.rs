//! Reads the partners of a best match, chooses whether to broadcast or to partition them, and returns the results in
//! rounds.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::broadcast;
use super::partitioned::PartitionedMatch;
use super::round::RoundRows;
use crate::best::{BestPlan, EqualityGroups, Geometry};
use crate::column::{BATCH_ROWS, Batch, Compact};
use crate::error::Result;
use crate::exec::best::{Searcher, Sharding};
use crate::physical::{PhysicalBestMatch, StageId};
use crate::plan::Workspace;
use crate::query::{Best, Pick};
use crate::runtime::passes::{Footprint, MeasuredInputs, measure_inputs};
use crate::runtime::producer::{CardinalityEstimate, Producer};
use crate::runtime::stage::StageRunner;
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack, Reservation, Spool};

/// Partners that fill at most this many batches are always broadcast. Indexing them takes a few milliseconds, and so
/// would the collectives that cut them into cells.
const MAX_FEW_BATCHES: u64 = 4;
/// To receive a partner and put it in a sorted index costs about as much as to shuffle this many probe rows.
const SORTED_PARTNER_COST: u64 = 2;
/// The same for an index of k-d trees.
const TREE_PARTNER_COST: u64 = 8;
const NO_LOCALITY: &str = "nothing places a row near its partners";

pub struct BestMatch {
    stage: StageId,
    /// The alias of the partners.
    alias: String,
    searcher: Searcher,
    probes: StageRunner,
    /// The stage that produces the partners, until the first round takes and drains it.
    partners: Option<StageRunner>,
    /// This is `None` if the partners are broadcast, and the probe rows stream.
    partitioned: Option<PartitionedMatch>,
    round: RoundRows,
    memory: Reservation,
}

impl BestMatch {
    pub fn new(
        worker: &Worker,
        stage: StageId,
        best: &PhysicalBestMatch,
        probes: StageRunner,
        partners: StageRunner,
    ) -> Self {
        let context = &worker.context;
        let plan = BestPlan::new(
            &best.graph,
            &best.order,
            best.count,
            best.pick,
            best.output.clone(),
            context.key_pool.clone(),
        );
        let sharding = Sharding::new(&plan, worker.topology.fewest_workers());
        Self {
            stage,
            alias: best.aliases[Best::PARTNERS.0].clone(),
            searcher: Searcher::new(plan, sharding, best.keeps_unmatched, context),
            probes,
            partners: Some(partners),
            partitioned: None,
            round: RoundRows::Streamed,
            memory: context.memory.reservation(),
        }
    }

    /// Says in the report how the partners are spread.
    fn note_placement(&self, worker: &Worker, sentence: String) {
        if worker.is_coordinator() {
            worker.context.log.borrow_mut().placements.push((self.stage.0, sentence));
        }
    }

    /// Returns a spool for rows with their equality keys.
    fn keyed_spool(&self) -> Spool {
        let Searcher { plan, context, .. } = &self.searcher;
        context
            .spool(Holding::BestMatches)
            .deriving(EqualityGroups::word_formula(plan).map(Arc::new).into_iter().collect())
    }

    /// Drains `partners`, and returns this worker's partners with their equality keys added. If `is_sharded`, all the
    /// rows of a pack belong to one shard.
    fn keyed_partners(&self, worker: &Worker, partners: StageRunner, is_sharded: bool) -> Result<Vec<Pack>> {
        let Searcher { plan, sharding, context, .. } = &self.searcher;
        let carried: BTreeSet<_> = plan.indexed_columns().into_iter().chain(EqualityGroups::columns(plan)).collect();
        let (mut fragments, mut unsharded) = (Vec::new(), self.keyed_spool());
        partners.drain(worker, |batch| {
            let keyed = EqualityGroups::keyed(plan, Best::PARTNERS, batch)?.0.only(&carried);
            if !is_sharded {
                return unsharded.push(keyed);
            }
            for rows in sharding.by_shard(plan, &keyed).iter().filter(|rows| !rows.is_empty()) {
                fragments.push(context.memory.hold(Holding::BestMatches, Compact::new(keyed.keep(rows)))?);
            }
            Ok(())
        })?;
        if is_sharded { Ok(fragments) } else { unsharded.finish() }
    }

    /// Reads the partners, and broadcasts them or cuts them into cells. Returns the source of the first round, or
    /// `None` if there is no round.
    fn start(&mut self, worker: &Worker, partners: StageRunner) -> Result<Option<RoundRows>> {
        let (topology, sharding) = (worker.topology, self.searcher.sharding);
        // One process nearly always indexes all the partners, so it shards them while they are in the cache.
        let is_sharded = topology.processes == 1;
        let packs = self.keyed_partners(worker, partners, is_sharded)?;
        let MeasuredInputs { mut partitions, mut grant } = measure_inputs(worker, vec![packs])?;
        let partners = partitions.remove(0);
        let geometry = Geometry::new(self.searcher.plan.clone());
        let are_few = partners.size.rows() <= MAX_FEW_BATCHES * worker.task.batch_rows.min(BATCH_ROWS) as u64;
        let (mut has_probes, mut prefers_cells) = (None, false);
        if topology.processes > 1 && !are_few && geometry.has_locality() {
            // The probe rows have an estimate only once their first round has begun, which may take memory.
            has_probes = Some(self.probes.next_round(worker)?);
            grant = measure_inputs(worker, Vec::new())?.grant;
            prefers_cells = self.prefers_cells(partners.size.rows(), topology.processes as u64);
        }
        let bytes = Footprint::new(topology, Workspace::PARTNERS).with_share(1.0).bytes(partners.size);
        if prefers_cells || bytes > grant {
            let has_probes = has_probes.map_or_else(|| self.probes.next_round(worker), Ok)?;
            return self.start_partitioned(worker, geometry, partners.packs, has_probes).map(Some);
        }
        if topology.processes > 1 {
            let reason = match has_probes {
                _ if are_few => "its rows are few",
                Some(_) => "that costs less than to shuffle the other side",
                None => NO_LOCALITY,
            };
            self.note_placement(worker, format!("Partners: broadcast {} to every process, since {reason}", self.alias));
        }
        let mut fragments = Vec::new();
        for rows in self.memory.open(vec![partners.packs], bytes)?.remove(0) {
            match is_sharded {
                true => fragments.push(rows),
                false => {
                    fragments.extend(sharding.fragments(&self.searcher.plan, &rows)?.into_iter().map(|(_, rows)| rows))
                }
            }
        }
        self.searcher.matchers = broadcast::index(worker, &self.searcher, fragments)?;
        let has_probes = has_probes.map_or_else(|| self.probes.next_round(worker), Ok)?;
        Ok(has_probes.then_some(RoundRows::Streamed))
    }

    /// Returns whether each process would spend more on indexing the other processes' partners than on shuffling its
    /// own probe rows.
    fn prefers_cells(&self, partners: u64, processes: u64) -> bool {
        let plan = &self.searcher.plan;
        let cost = if plan.suits_runs(&plan.scores) { SORTED_PARTNER_COST } else { TREE_PARTNER_COST };
        (cost * partners).saturating_mul(processes - 1) > self.probes.estimate().rows
    }

    /// Buffers the probe rows, and cuts both sides into cells. `has_round` says whether the probe rows had a first
    /// round to begin. Returns the results of the probe rows that cannot match.
    fn start_partitioned(
        &mut self,
        worker: &Worker,
        geometry: Geometry,
        partners: Vec<Pack>,
        mut has_round: bool,
    ) -> Result<RoundRows> {
        let (mut keyed, mut unmatchable) = (self.keyed_spool(), worker.context.spool(Holding::BestMatches));
        while has_round {
            while let Some(batch) = self.probes.next()? {
                if batch.rows > 0 {
                    let (candidates, results) = self.searcher.keyed(&batch)?;
                    keyed.push(candidates)?;
                    unmatchable.push(results)?;
                }
            }
            has_round = self.probes.next_round(worker)?;
        }
        let sides = [keyed.finish()?, partners];
        let partitioned = PartitionedMatch::new(worker, &mut self.searcher, geometry, sides, &mut self.memory)?;
        self.note_placement(worker, format!("Partners: both sides cut into {} cells", partitioned.cell_count()));
        self.partitioned = Some(partitioned);
        Ok(RoundRows::Results(Pack::batches(unmatchable.finish()?, worker.task.batch_rows)))
    }

    /// Lets `explain` plan the joins beneath both inputs. Returns true only the first time, for a round without rows.
    fn plan_inputs(&mut self, worker: &Worker) -> Result<bool> {
        let Some(partners) = self.partners.take() else { return Ok(false) };
        if worker.topology.processes > 1 {
            let rule = match Geometry::new(self.searcher.plan.clone()).has_locality() {
                true => "if its rows turn out few, or else cut both sides into cells".into(),
                false => format!("if it fits, since {NO_LOCALITY}"),
            };
            self.note_placement(worker, format!("Partners: broadcast {} to every process {rule}", self.alias));
        }
        partners.drain(worker, |_| Ok(()))?;
        self.probes.for_each_batch(worker, |_| Ok(()))?;
        self.round = RoundRows::Results(Box::new(std::iter::empty()));
        Ok(true)
    }

    /// Passes the round's next batch to the searcher. Returns false once the round has no rows left, and the searcher
    /// has no probe rows or results queued.
    fn pull(&mut self) -> Result<bool> {
        let batch = match &mut self.round {
            RoundRows::Streamed => self.probes.next()?,
            RoundRows::Keyed(batches) | RoundRows::Results(batches) => batches.next().transpose()?,
        };
        let Some(batch) = batch else {
            self.searcher.queue_the_rest()?;
            return Ok(!self.searcher.is_idle());
        };
        match self.round {
            _ if batch.rows == 0 => {}
            RoundRows::Streamed => {
                let (keyed, results) = self.searcher.keyed(&batch)?;
                self.searcher.give(results);
                self.searcher.queue(&keyed)?;
            }
            RoundRows::Keyed(_) => self.searcher.queue(&batch)?,
            RoundRows::Results(_) => self.searcher.give(batch),
        }
        Ok(true)
    }
}

impl Producer for BestMatch {
    fn next_round(&mut self, worker: &Worker) -> Result<bool> {
        if worker.task.only_plans() {
            return self.plan_inputs(worker);
        }
        let round = match (self.partners.take(), &mut self.partitioned) {
            (Some(partners), _) => self.start(worker, partners)?,
            (None, Some(partitioned)) => partitioned.next_round(worker, &mut self.searcher)?,
            (None, None) => self.probes.next_round(worker)?.then_some(RoundRows::Streamed),
        };
        let Some(round) = round else {
            self.searcher.matchers.clear();
            self.memory.resize(0)?;
            return Ok(false);
        };
        self.round = round;
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        if self.searcher.is_idle() && !self.pull()? {
            return Ok(None);
        }
        self.searcher.next().map(Some)
    }

    fn estimate(&self) -> CardinalityEstimate {
        let (of_probes, plan) = (self.probes.estimate(), &self.searcher.plan);
        let rows = match plan.pick {
            Pick::Overall => plan.count as u64,
            _ => of_probes.rows.saturating_mul(plan.count.min(BATCH_ROWS) as u64),
        };
        CardinalityEstimate { rows, may_stream: of_probes.may_stream && self.partitioned.is_none(), ..of_probes }
    }
}
