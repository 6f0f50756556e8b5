//! Runs a best match whose sides are cut into [cells](super::cells), so that no process holds all the partners.
//!
//! In each pass, every worker indexes the partners of one cell, and searches them for the probe rows whose *home* is
//! that cell. Most of those rows are then settled, some with the help of the [landmarks](crate::best::Landmarks). The
//! others send *requests* to the cells that may hold a better partner: at once to the cells of the same pass, and to a
//! later pass's cells when their turn comes. At the end, a pass is repeated if a later one has left requests for it.
//!
//! For nearest neighbours this is the method of Patwary and others, "PANDA: Extreme Scale Parallel K-Nearest Neighbor
//! on Distributed Architectures" (2016).

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use super::cells::{Cells, PROBE_DIVISOR, cut};
use super::round::RoundRows;
use crate::best::{BestPlan, Geometry, Matcher, PartnerIndex};
use crate::column::Compact;
use crate::error::Result;
use crate::exec::best::{Home, Searcher, Standings};
use crate::exec::{Activity, cut_packs_at};
use crate::plan::Workspace;
use crate::runtime::locality::parts_by_locality;
use crate::runtime::passes::{Footprint, MeasuredInputs, PassMeter, SpillPartition, measure_inputs};
use crate::runtime::worker::Worker;
use crate::spill::{Pack, Reservation};
use crate::topology::WorkerId;

enum Step {
    /// Index the cells of a pass. If `is_repeated`, do so only if some probe row has a request for them.
    Index { pass: usize, is_repeated: bool },
    /// Send some probe rows to their homes, and search there. `probes` has this worker's rows for each cell of the pass.
    Probe { pass: usize, probes: Vec<Vec<Pack>> },
    /// Answer the requests for the cells of a pass, and give the results that are then complete.
    Answer { pass: usize },
}

pub struct PartitionedMatch {
    /// The plan that the cells are indexed by. It also outputs the columns that the scores read, so that matches from
    /// different cells can be compared.
    scored_plan: Rc<BestPlan>,
    /// This worker's partners of each cell.
    partners: Vec<Vec<Pack>>,
    /// The worker of each cell.
    owners: Vec<WorkerId>,
    steps: VecDeque<Step>,
    standings: Standings,
    /// One worker's requests to one other worker may take this many bytes at a time.
    request_bytes: u64,
    meter: PassMeter,
}

/// Sends the packs of each cell to that cell's entry of `owners`, and returns the rows that this worker receives.
fn send(worker: &Worker, by_cell: Vec<Vec<Pack>>, owners: &[WorkerId]) -> Result<Vec<Compact>> {
    let mut outgoing = Vec::new();
    for (packs, &owner) in by_cell.into_iter().zip(owners) {
        for pack in packs {
            outgoing.push((owner, pack.load()?));
        }
    }
    worker.peers.all_to_all(outgoing)
}

/// Returns the worker of each cell. Within a pass, a cell goes to the worker that holds most of its rows.
fn owners(worker: &Worker, Cells { probes, partners, .. }: &Cells) -> Result<Vec<WorkerId>> {
    let workers: Vec<WorkerId> = worker.topology.workers_of(None).collect();
    let own_rows = |(probes, partners): (&SpillPartition, &SpillPartition)| {
        Pack::total(&probes.packs).rows + Pack::total(&partners.packs).rows
    };
    let own_rows: Vec<u64> = probes.iter().zip(partners).map(own_rows).collect();
    let mut owners = vec![WorkerId::default(); own_rows.len()];
    for (owners, own_rows) in owners.chunks_mut(workers.len()).zip(own_rows.chunks(workers.len())) {
        for (&owner, &cell) in workers.iter().zip(parts_by_locality(worker, &workers, own_rows)?.iter()) {
            owners[cell] = owner;
        }
    }
    Ok(owners)
}

/// Divides the probe rows of one pass's `cells` into steps, each of which moves at most about `most_bytes`.
fn probe_steps(worker: &Worker, pass: usize, cells: Vec<SpillPartition>, most_bytes: u64) -> Result<Vec<Step>> {
    let size = cells.iter().map(|cell| cell.size).sum();
    let bytes = Footprint::new(worker.topology, Workspace::OPENED).with_share(1.0).bytes(size);
    let count = bytes.div_ceil(most_bytes.max(1)).min(size.busiest_rows);
    let mut steps = vec![Vec::new(); count as usize];
    for cell in cells {
        let rows = Pack::total(&cell.packs).rows;
        let ends: Vec<u64> = (1..=count).map(|step| (rows.div_ceil(count) * step).min(rows)).collect();
        for (step, packs) in steps.iter_mut().zip(cut_packs_at(&worker.context, cell.packs, &ends)?) {
            step.push(packs);
        }
    }
    Ok(steps.into_iter().map(|probes| Step::Probe { pass, probes }).collect())
}

impl PartitionedMatch {
    /// Cuts `sides`, this worker's keyed probe rows and partners, into cells. It grows `memory` to cover the passes.
    pub fn new(
        worker: &Worker,
        searcher: &mut Searcher,
        geometry: Geometry,
        sides: [Vec<Pack>; 2],
        memory: &mut Reservation,
    ) -> Result<Self> {
        let MeasuredInputs { partitions: mut sides, grant } = measure_inputs(worker, sides.into())?;
        let sides = [sides.remove(0), sides.remove(0)];
        let cells = cut(worker, geometry, sides, grant, memory)?;
        let owners = owners(worker, &cells)?;
        let Cells { mut probes, partners, map, landmarks } = cells;
        let (workers, probe_bytes) = (worker.topology.workers, grant / PROBE_DIVISOR);
        let passes = partners.len() / workers;
        let mut steps = VecDeque::new();
        for pass in 0..passes {
            steps.push_back(Step::Index { pass, is_repeated: false });
            steps.extend(probe_steps(worker, pass, probes.drain(..workers).collect(), probe_bytes)?);
            steps.push_back(Step::Answer { pass });
        }
        steps.extend((0..passes - 1).map(|pass| Step::Index { pass, is_repeated: true }));
        let scored_plan = Rc::new(searcher.plan.with_scores_in_output());
        searcher.search_cells(Home::new(map, landmarks, &scored_plan, &worker.context)?);
        Ok(Self {
            scored_plan,
            partners: partners.into_iter().map(|cell| cell.packs).collect(),
            owners,
            steps,
            standings: Standings::new(searcher, worker.id),
            request_bytes: worker.context.memory.part_of(probe_bytes) / workers as u64,
            meter: PassMeter::new(worker),
        })
    }

    pub fn cell_count(&self) -> usize {
        self.partners.len()
    }

    /// Runs steps until one of them starts a round, and returns the source of that round's rows. Returns `None` if no
    /// round is left.
    pub fn next_round(&mut self, worker: &Worker, searcher: &mut Searcher) -> Result<Option<RoundRows>> {
        let workers = worker.topology.workers;
        let cells_of = |pass: usize| pass * workers..(pass + 1) * workers;
        let batches = |packs| Pack::batches(packs, worker.task.batch_rows);
        while let Some(step) = self.steps.pop_front() {
            match step {
                Step::Index { pass, is_repeated: false } => {
                    self.meter.begin_pass(workers as f64 / self.partners.len() as f64);
                    self.index(worker, searcher, cells_of(pass))?;
                }
                Step::Index { pass, is_repeated: true } => {
                    if worker.peers.any(self.standings.has_requests(&cells_of(pass)))? {
                        self.index(worker, searcher, cells_of(pass))?;
                        self.steps.push_front(Step::Answer { pass });
                    }
                }
                Step::Probe { pass, probes } => {
                    let received =
                        send(worker, probes, &self.owners[cells_of(pass)])?.into_iter().map(Pack::from).collect();
                    return Ok(Some(RoundRows::Keyed(batches(received))));
                }
                Step::Answer { pass } => {
                    self.answer(worker, searcher, cells_of(pass))?;
                    return Ok(Some(RoundRows::Results(batches(self.standings.take_finished(searcher)?))));
                }
            }
        }
        self.meter.finish();
        Ok(None)
    }

    fn index(&mut self, worker: &Worker, searcher: &mut Searcher, cells: Range<usize>) -> Result<()> {
        worker.context.process.begin(Activity::Joining);
        searcher.matchers.clear();
        searcher.home().cell = cells.clone().find(|&cell| self.owners[cell] == worker.id).unwrap_or(cells.start);
        // The last pass is never repeated, so its partners are freed as they are sent.
        let is_last = cells.end == self.partners.len();
        let packs_of = |packs: &mut Vec<Pack>| if is_last { std::mem::take(packs) } else { packs.clone() };
        let own = self.partners[cells.clone()].iter_mut().map(packs_of).collect();
        let mut shards = vec![Vec::new(); searcher.sharding.shards];
        for partners in send(worker, own, &self.owners[cells])? {
            for (shard, fragment) in searcher.sharding.fragments(&searcher.plan, &partners)? {
                shards[shard].push(fragment);
            }
        }
        for fragments in shards {
            let index = PartnerIndex::new(&self.scored_plan, fragments)?;
            searcher.matchers.push(index.map(|index| Matcher::new(self.scored_plan.clone(), index.into())));
        }
        Ok(())
    }

    /// Sends and answers all the requests for `cells`, which are indexed now, a bounded number at a time.
    fn answer(&mut self, worker: &Worker, searcher: &mut Searcher, cells: Range<usize>) -> Result<()> {
        let greatest = |counts: Vec<usize>| counts.into_iter().max().unwrap_or(1);
        let matches_per_probe = worker.peers.all_reduce(searcher.home().matches_per_probe(), greatest)?;
        self.standings.add(searcher.home(), matches_per_probe)?;
        while worker.peers.any(self.standings.has_requests(&cells))? {
            let requests = self.standings.requests(searcher.home(), &cells, self.request_bytes)?;
            let outgoing = requests.into_iter().map(|(cell, request)| (self.owners[cell], request));
            let mut replies = Vec::new();
            for request in worker.peers.all_to_all(outgoing.collect())? {
                replies.push(self.standings.reply(searcher, &request)?);
            }
            self.standings.merge(worker.peers.all_to_all(replies)?)?;
        }
        Ok(())
    }
}
