//! A best match. The partners are indexed once in each process, and the probes stream past them where they are read.
//!
//! The partners are dealt by the hash of their equality keys into *shards*, which the workers of a process index. Every
//! worker then searches all the shards, so a heavy key slows no worker more than the others. Very many partners are dealt
//! among the processes too, rather than copied to each; then the probes go to the process that has their key.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use crate::best::{Groups, Index, Matcher, Plan};
use crate::column::{BATCH_ROWS, Batch, Column, Compact, rows_where};
use crate::dataflow::runtime::{
    Context, Operator, Outlook, Stage, Worker, drain, rows_by_destination, share_in_process, shuffle, shuffle_compact,
    sum_over_workers,
};
use crate::error::Result;
use crate::query::{Best, ColumnId, JoinKind, Pick, Value};

/// Copying so many batches of partners to each process takes no longer than sending the probes would.
const MOST_COPIED_BATCHES: u64 = 64;
/// In a process. A worker that indexes several shards in turn uses the same scratch memory for each, and fresh memory is dear.
const FEWEST_SHARDS: usize = 8;

/// Which worker indexes which keys.
#[derive(Clone, Copy)]
struct Dealing {
    /// Those that have a worker.
    processes: usize,
    /// In each of them: the workers that index, and the shards.
    indexers: usize,
    shards: usize,
}

impl Dealing {
    /// By the high half of the hash, as the process is by the low half.
    fn shard(self, hash: u64) -> usize {
        (((hash >> 32) * self.shards as u64) >> 32) as usize
    }

    fn by_shard(self, plan: &Plan, keyed: &Batch) -> Vec<Vec<u32>> {
        rows_by_destination(Groups::hashes(plan, keyed).map(|hash| self.shard(hash)), self.shards)
    }

    fn by_process(self, plan: &Plan, keyed: &Batch) -> Vec<Vec<u32>> {
        let process = |hash: u64| ((u64::from(hash as u32) * self.processes as u64) >> 32) as usize;
        rows_by_destination(Groups::hashes(plan, keyed).map(process), self.processes)
    }

    /// Each with its shard. A piece has rows of one shard only.
    fn indexes(self, plan: &Plan, pieces: Vec<Compact>) -> Result<Vec<(usize, Arc<Index>)>> {
        let mut by_shard: BTreeMap<usize, Vec<Compact>> = BTreeMap::new();
        for piece in pieces {
            let first = piece.take(&[0]).open(&[plan.spare_column].into())?;
            let shard = Groups::hashes(plan, &first).next().map_or(0, |hash| self.shard(hash));
            by_shard.entry(shard).or_default().push(piece);
        }
        let mut indexes = Vec::new();
        for (shard, pieces) in by_shard {
            indexes.extend(Index::new(plan, pieces)?.map(|index| (shard, Arc::new(index))));
        }
        Ok(indexes)
    }

    fn worker(self, process: usize, shard: usize) -> usize {
        process + self.processes * (shard % self.indexers)
    }
}

/// Some probes, all of one shard.
struct Stretch {
    shard: usize,
    keyed: Batch,
}

pub struct BestMatch {
    context: Rc<Context>,
    plan: Rc<Plan>,
    keeps_unmatched: bool,
    dealing: Dealing,
    probes: Box<dyn Operator>,
    /// Until the first round indexes them.
    partners: Option<Box<dyn Operator>>,
    /// By shard, if it has any partners.
    matchers: Vec<Option<Matcher>>,
    /// Where the probes went to other processes: those that came here.
    received: Option<VecDeque<Batch>>,
    /// By shard: the probes that wait until there are enough to be put in order.
    unordered: Vec<Vec<Batch>>,
    stretches: VecDeque<Stretch>,
    ready: VecDeque<Batch>,
}

impl BestMatch {
    pub fn new(best: &Best, [probes, partners]: [Box<dyn Operator>; 2], context: &Rc<Context>) -> Self {
        let plan = Plan::new(best, context.task.query.first_free_column(), context.key_pool());
        let processes = context.task.processes.min(context.task.workers);
        let indexers = context.task.workers / processes;
        let shards = if plan.equalities.is_empty() { 1 } else { FEWEST_SHARDS.next_multiple_of(indexers) };
        Self {
            context: context.clone(),
            plan: plan.into(),
            keeps_unmatched: best.join.kind == JoinKind::Left,
            dealing: Dealing { processes, indexers, shards },
            probes,
            partners: Some(partners),
            matchers: Vec::new(),
            received: None,
            unordered: vec![Vec::new(); shards],
            stretches: VecDeque::new(),
            ready: VecDeque::new(),
        }
    }

    /// Gives whether the partners were dealt among the processes.
    fn index(&mut self, mut partners: Box<dyn Operator>, worker: &mut Worker) -> Result<bool> {
        let (plan, dealing) = (&*self.plan, self.dealing);
        let carried: BTreeSet<ColumnId> = plan.indexed_columns().into_iter().chain(Groups::columns(plan)).collect();
        let mut pieces = Vec::new();
        drain(&mut *partners, worker, |batch| {
            let keyed = Groups::keyed(plan, Best::PARTNERS, batch)?.0.only(&carried);
            for (shard, rows) in dealing.by_shard(plan, &keyed).iter().enumerate().filter(|(_, rows)| !rows.is_empty())
            {
                pieces.push((shard, Compact::new(keyed.keep(rows))));
            }
            Ok(())
        })?;
        drop(partners);
        let rows = pieces.iter().map(|(_, piece)| piece.rows() as u64).sum();
        let most_copied = MOST_COPIED_BATCHES * self.context.task.batch_rows.min(BATCH_ROWS) as u64;
        let may_deal = dealing.processes > 1 && !plan.equalities.is_empty();
        let is_dealt = may_deal && sum_over_workers(worker, rows)? > most_copied;
        let mut outgoing = Vec::new();
        for (shard, piece) in pieces {
            let parts = match is_dealt {
                true => {
                    let words = piece.open(&[plan.spare_column].into())?;
                    dealing.by_process(plan, &words).iter().map(|rows| piece.keep(rows)).collect()
                }
                false => vec![piece; dealing.processes],
            };
            outgoing
                .extend(parts.into_iter().enumerate().map(|(process, part)| (dealing.worker(process, shard), part)));
        }
        self.context.process.enter(Stage::Joining);
        let own = dealing.indexes(plan, shuffle_compact(worker, outgoing)?)?;
        self.matchers.resize_with(dealing.shards, || None);
        for (shard, index) in share_in_process(worker, Some(own))?.values().flat_map(|indexes| indexes.iter()) {
            self.matchers[*shard] = Some(Matcher::new(self.plan.clone(), index.clone()));
        }
        Ok(is_dealt)
    }

    /// Each worker sends to the one that has its own place in the other process.
    fn send_probes(&mut self, worker: &mut Worker) -> Result<()> {
        let dealing = self.dealing;
        let place = self.context.number / dealing.processes;
        let mut batches = Vec::new();
        drain(&mut *self.probes, worker, |batch| {
            batches.push(batch);
            Ok(())
        })?;
        let mut outgoing = Vec::new();
        for batch in batches {
            let keyed = self.keyed(batch)?;
            for (process, rows) in dealing.by_process(&self.plan, &keyed).iter().enumerate() {
                outgoing.push((dealing.worker(process, place), keyed.keep(rows)));
            }
        }
        self.received = Some(shuffle(worker, outgoing)?.into());
        Ok(())
    }

    /// Those of the probes that may match.
    fn keyed(&mut self, probes: Batch) -> Result<Batch> {
        let (keyed, rows) = Groups::keyed(&self.plan, Best::PROBES, probes.clone())?;
        self.give_unmatched(&probes, &rows);
        Ok(keyed)
    }

    fn queue(&mut self, keyed: &Batch) -> Result<()> {
        for (shard, rows) in self.dealing.by_shard(&self.plan, keyed).iter().enumerate() {
            let Some(matcher) = &self.matchers[shard] else {
                self.give_unmatched(&keyed.keep(rows), &[]);
                continue;
            };
            let wanted = matcher.ordered_probes(self.context.task.batch_rows);
            if wanted == 0 {
                let stretch = |rows| Stretch { shard, keyed: keyed.keep(rows) };
                self.stretches.extend(rows.chunks(matcher.most_probes()).map(stretch));
                continue;
            }
            self.unordered[shard].extend((!rows.is_empty()).then(|| keyed.keep(rows)));
            if self.unordered[shard].iter().map(|batch| batch.rows).sum::<usize>() >= wanted {
                self.queue_in_order(shard)?;
            }
        }
        Ok(())
    }

    fn queue_in_order(&mut self, shard: usize) -> Result<()> {
        let keyed = Batch::concat(std::mem::take(&mut self.unordered[shard]));
        let Some(matcher) = self.matchers[shard].as_mut().filter(|_| keyed.rows > 0) else { return Ok(()) };
        let order = matcher.nearby_order(&keyed)?;
        let stretch = |rows| Stretch { shard, keyed: keyed.take(rows) };
        self.stretches.extend(order.chunks(matcher.most_probes()).map(stretch));
        Ok(())
    }

    fn search(&mut self, Stretch { shard, keyed }: Stretch) -> Result<()> {
        let Some(matcher) = &mut self.matchers[shard] else { return Ok(()) };
        let (matches, matched) = matcher.best(&keyed, &|| self.context.check())?;
        self.ready.extend(matches.chunks(self.context.task.batch_rows));
        self.give_unmatched(&keyed, &matched);
        Ok(())
    }

    fn give_unmatched(&mut self, probes: &Batch, matched: &[u32]) {
        if !self.keeps_unmatched {
            return;
        }
        let mut is_matched = vec![false; probes.rows];
        matched.iter().for_each(|&row| is_matched[row as usize] = true);
        let mut padded = probes.only(&self.plan.output).keep(&rows_where(probes.rows, |row| !is_matched[row]));
        for &id in self.plan.output.intersection(&self.plan.columns[Best::PARTNERS]) {
            padded.set(id, Column::filled(&Value::Null, self.context.task.query.type_of(id).storage(), padded.rows));
        }
        self.ready.extend((padded.rows > 0).then_some(padded));
    }

    /// False at the end of the round.
    fn pull_probes(&mut self) -> Result<bool> {
        let keyed = match &mut self.received {
            Some(received) => received.pop_front(),
            None => match self.probes.next()? {
                Some(batch) if batch.rows == 0 => return Ok(true),
                batch => batch.map(|batch| self.keyed(batch)).transpose()?,
            },
        };
        if let Some(keyed) = keyed {
            self.queue(&keyed)?;
            return Ok(true);
        }
        (0..self.matchers.len()).try_for_each(|shard| self.queue_in_order(shard))?;
        Ok(!self.stretches.is_empty())
    }

    /// The next few batches as one, since a search gives small ones.
    fn take_ready(&mut self) -> Batch {
        let mut batches = Vec::new();
        let mut room = self.context.task.batch_rows;
        while let Some(batch) = self.ready.pop_front_if(|batch| batches.is_empty() || batch.rows <= room) {
            room = room.saturating_sub(batch.rows);
            batches.push(batch);
        }
        Batch::concat(batches)
    }
}

impl Operator for BestMatch {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if let Some(partners) = self.partners.take()
            && self.index(partners, worker)?
        {
            self.send_probes(worker)?;
            return Ok(true);
        }
        let has_round = self.received.is_none() && self.probes.begin_round(worker)?;
        if !has_round {
            self.matchers.clear();
        }
        Ok(has_round)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.context.check()?;
        if self.ready.is_empty() && self.stretches.is_empty() && !self.pull_probes()? {
            return Ok(None);
        }
        while self.ready.iter().map(|batch| batch.rows).sum::<usize>() < self.context.task.batch_rows / 2 + 1
            && let Some(stretch) = self.stretches.pop_front()
        {
            self.search(stretch)?;
        }
        Ok(Some(self.take_ready()))
    }

    fn outlook(&self) -> Outlook {
        let of_probes = self.probes.outlook();
        let rows = match self.plan.pick {
            Pick::Overall => self.plan.count as u64,
            _ => of_probes.rows.saturating_mul(self.plan.count.min(BATCH_ROWS) as u64),
        };
        Outlook { rows, may_stream: of_probes.may_stream && self.received.is_none(), ..of_probes }
    }
}
