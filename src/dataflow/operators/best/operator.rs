//! The rounds of a best match.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use super::blocks::best_of_blocks;
use super::searcher::Searcher;
use super::steps::{Step, steps};
use crate::best::{Groups, Plan};
use crate::column::{BATCH_ROWS, Batch, Compact};
use crate::dataflow::passes::{Footprint, Measured, Meter, measure};
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker, drain};
use crate::error::Result;
use crate::plan::Workspace;
use crate::query::{Best, ColumnId, JoinKind, Pick};
use crate::spill::{Holding, Pack, Reservation};
use crate::table::Batches;

/// Copying so many batches of partners to each process takes no longer than sending the probes would.
const MOST_COPIED_BATCHES: u64 = 64;

/// Where the rows of a round come from.
enum Source {
    /// The operator of the probes.
    Stream,
    Keyed(Batches),
    Results(Batches),
}

pub struct BestMatch {
    searcher: Searcher,
    probes: Box<dyn Operator>,
    /// Until the first round takes them.
    partners: Option<Box<dyn Operator>>,
    /// Unless the probes stream.
    steps: Option<(VecDeque<Step>, Meter)>,
    source: Source,
    memory: Reservation,
}

impl BestMatch {
    pub fn new(best: &Best, [probes, partners]: [Box<dyn Operator>; 2], context: &Rc<Context>) -> Self {
        let plan = Plan::new(best, context.task.query.first_free_column(), context.key_pool());
        Self {
            searcher: Searcher::new(plan, best.join.kind == JoinKind::Left, context),
            probes,
            partners: Some(partners),
            steps: None,
            source: Source::Stream,
            memory: context.memory.reservation(),
        }
    }

    /// This worker's partners, in pieces of one shard each.
    fn pieces(&self, mut partners: Box<dyn Operator>, worker: &mut Worker) -> Result<Vec<Pack>> {
        let Searcher { plan, dealing, context, .. } = &self.searcher;
        let carried: BTreeSet<ColumnId> = plan.indexed_columns().into_iter().chain(Groups::columns(plan)).collect();
        let mut pieces = Vec::new();
        drain(&mut *partners, worker, |batch| {
            let keyed = Groups::keyed(plan, Best::PARTNERS, batch)?.0.only(&carried);
            for rows in dealing.by_shard(plan, &keyed).iter().filter(|rows| !rows.is_empty()) {
                pieces.push(context.memory.hold(Holding::BestMatches, Compact::new(keyed.keep(rows)))?);
            }
            Ok(())
        })?;
        Ok(pieces)
    }

    /// Indexes the partners for the probes to stream past, or else works out the steps.
    fn prepare(&mut self, partners: Box<dyn Operator>, worker: &mut Worker) -> Result<()> {
        let context = worker.context.clone();
        let pieces = self.pieces(partners, worker)?;
        let Measured { mut piles, room } = measure(worker, vec![pieces])?;
        let partners = piles.remove(0);
        let Searcher { plan, dealing, .. } = &mut self.searcher;
        let dealt = Footprint::new(&context.task, Workspace::PARTNERS);
        let copied = dealt.with_share(1.0);
        let bytes = copied.bytes(partners.extent);
        let most_copied = MOST_COPIED_BATCHES * context.task.batch_rows.min(BATCH_ROWS) as u64;
        let may_deal = dealing.processes > 1 && !plan.equalities.is_empty();
        dealing.is_among_processes = may_deal && (partners.extent.rows() > most_copied || bytes > room);
        if bytes <= room && !dealing.is_among_processes {
            let pieces = self.memory.open(vec![partners.packs], bytes)?.remove(0);
            self.searcher.matchers = dealing.index(worker, plan, pieces)?;
            return Ok(());
        }
        let footprint = if dealing.is_among_processes { dealt } else { copied };
        let steps = steps(worker, &self.searcher, &mut *self.probes, partners, footprint, &mut self.memory)?;
        self.steps = Some((steps, Meter::new(&context)));
        Ok(())
    }

    /// Takes the steps up to the next round.
    fn next_source(&mut self, worker: &mut Worker) -> Result<Option<Source>> {
        let Some((steps, meter)) = &mut self.steps else {
            return Ok(self.probes.begin_round(worker)?.then_some(Source::Stream));
        };
        let batch_rows = worker.context.task.batch_rows;
        let (plan, dealing) = (self.searcher.plan.clone(), self.searcher.dealing);
        while let Some(step) = steps.pop_front() {
            return Ok(Some(match step {
                Step::Index { partners, share } => {
                    meter.begin_pass(share);
                    self.searcher.matchers.clear();
                    let mut pieces = Vec::new();
                    for pack in partners.packs {
                        pieces.extend(dealing.pieces(&plan, &pack.load()?)?);
                    }
                    self.searcher.matchers = dealing.index(worker, &plan, pieces)?;
                    continue;
                }
                Step::Probe(probes) if dealing.is_among_processes => {
                    let own = probes.into_iter().map(|pack| pack.load()).collect::<Result<_>>()?;
                    let received = dealing.send_probes(worker, &plan, own)?;
                    Source::Keyed(Pack::batches(received.into_iter().map(Pack::from).collect(), batch_rows))
                }
                Step::Probe(probes) => Source::Keyed(Pack::batches(probes, batch_rows)),
                Step::Blocks { probes, blocks, share } => {
                    meter.begin_pass(share);
                    self.searcher.matchers.clear();
                    Source::Results(Pack::batches(best_of_blocks(worker, &self.searcher, probes, blocks)?, batch_rows))
                }
                Step::Give(results) => Source::Results(Pack::batches(results, batch_rows)),
            }));
        }
        Ok(None)
    }

    /// Gives the searcher the next rows of the round. False if there are none.
    fn pull(&mut self) -> Result<bool> {
        let batch = match &mut self.source {
            Source::Stream => self.probes.next()?,
            Source::Keyed(batches) | Source::Results(batches) => batches.next().transpose()?,
        };
        let Some(batch) = batch else {
            self.searcher.queue_the_rest()?;
            return Ok(!self.searcher.is_idle());
        };
        match self.source {
            _ if batch.rows == 0 => {}
            Source::Stream => {
                let (keyed, results) = self.searcher.keyed(&batch)?;
                self.searcher.give(results);
                self.searcher.queue(&keyed)?;
            }
            Source::Keyed(_) => self.searcher.queue(&batch)?,
            Source::Results(_) => self.searcher.give(batch),
        }
        Ok(true)
    }
}

impl Operator for BestMatch {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if let Some(partners) = self.partners.take() {
            self.prepare(partners, worker)?;
        }
        let Some(source) = self.next_source(worker)? else {
            self.searcher.matchers.clear();
            self.steps.iter_mut().for_each(|(_, meter)| meter.finish());
            self.memory.resize(0)?;
            return Ok(false);
        };
        self.source = source;
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.searcher.context.check()?;
        if self.searcher.is_idle() && !self.pull()? {
            return Ok(None);
        }
        self.searcher.next().map(Some)
    }

    fn outlook(&self) -> Outlook {
        let (of_probes, plan) = (self.probes.outlook(), &self.searcher.plan);
        let rows = match plan.pick {
            Pick::Overall => plan.count as u64,
            _ => of_probes.rows.saturating_mul(plan.count.min(BATCH_ROWS) as u64),
        };
        Outlook { rows, may_stream: of_probes.may_stream && self.steps.is_none(), ..of_probes }
    }
}
