//! Searches for the best partners of each probe row.
//!
//! The partners are hash-partitioned on their equality keys into *shards*, each with its own index; see [`Sharding`]. A
//! probe row searches only the shard that its own equality keys hash to. A [`Matcher`] searches one shard's index.

use std::collections::VecDeque;
use std::rc::Rc;

use super::home::{Found, Home};
use super::sharding::Sharding;
use crate::best::{BestPlan, EqualityGroups, Matcher};
use crate::column::{Batch, rows_where};
use crate::error::Result;
use crate::exec::context::Context;
use crate::query::Best;

/// A `ProbeBatch` holds queued probe rows that all belong to one shard.
struct ProbeBatch {
    shard: usize,
    keyed: Batch,
    /// These rows of `keyed` have yet to probe the index, and will do so in this order.
    rows: VecDeque<u32>,
}

pub struct Searcher {
    pub context: Rc<Context>,
    pub plan: Rc<BestPlan>,
    keeps_unmatched: bool,
    pub sharding: Sharding,
    /// Each entry searches the index of one shard. It is `None` if the shard has no partners.
    pub matchers: Vec<Option<Matcher>>,
    /// One buffer of probe rows per shard, which is used only if the shard's k-d trees are large. Once enough rows have
    /// arrived, they are sorted so that consecutive searches visit nearby tree nodes, which are then in the cache.
    unordered: Vec<Vec<Batch>>,
    queued: VecDeque<ProbeBatch>,
    /// This is `None` unless the matchers have only one cell of the partners.
    home: Option<Home>,
    ready: VecDeque<Batch>,
}

impl Searcher {
    pub fn new(plan: BestPlan, sharding: Sharding, keeps_unmatched: bool, context: &Rc<Context>) -> Self {
        Self {
            context: context.clone(),
            plan: plan.into(),
            keeps_unmatched,
            sharding,
            matchers: Vec::new(),
            unordered: vec![Vec::new(); sharding.shards],
            queued: VecDeque::new(),
            home: None,
            ready: VecDeque::new(),
        }
    }

    /// Prepares the searcher for an index of one cell at a time.
    pub fn search_cells(&mut self, home: Home) {
        self.home = Some(home);
    }

    /// Call this only after [`Self::search_cells`].
    pub fn home(&mut self) -> &mut Home {
        self.home.as_mut().unwrap_or_else(|| unreachable!("the partners have been cut into cells"))
    }

    /// Computes the equality keys of `probes`, and returns two batches. The first has the rows that may have a match,
    /// with their keys added. The second has the output of [`Self::unmatched`] for the rows that cannot match.
    pub fn keyed(&self, probes: &Batch) -> Result<(Batch, Batch)> {
        let (keyed, rows) = EqualityGroups::keyed(&self.plan, Best::PROBES, probes.clone())?;
        Ok((keyed, self.unmatched(probes, &rows)))
    }

    /// Returns the probe rows whose positions are not in `matched`, padded with NULLs. The batch is empty unless the
    /// best match is a left join.
    pub fn unmatched(&self, probes: &Batch, matched: &[u32]) -> Batch {
        if !self.keeps_unmatched {
            return Batch::default();
        }
        let mut is_matched = vec![false; probes.rows];
        matched.iter().for_each(|&row| is_matched[row as usize] = true);
        let mut padded = probes.only(&self.plan.output).keep(&rows_where(probes.rows, |row| !is_matched[row]));
        for &id in self.plan.output.intersection(&self.plan.columns[Best::PARTNERS]) {
            padded.set(id, self.context.nulls(id, padded.rows));
        }
        padded
    }

    /// Queues finished result rows for output.
    pub fn give(&mut self, results: Batch) {
        self.ready.extend((results.rows > 0).then_some(results));
    }

    /// Queues probe rows for searching. The rows must already have their keys, from [`Self::keyed`].
    pub fn queue(&mut self, keyed: &Batch) -> Result<()> {
        for (shard, rows) in self.sharding.by_shard(&self.plan, keyed).into_iter().enumerate() {
            if rows.is_empty() {
                continue;
            }
            let Some(matcher) = &self.matchers[shard] else {
                self.give_found(Found { probes: keyed.keep(&rows), matches: Batch::default(), matched: Vec::new() })?;
                continue;
            };
            let wanted = matcher.ordered_probes(self.context.batch_rows);
            if wanted == 0 {
                self.queued.push_back(ProbeBatch { shard, keyed: keyed.clone(), rows: rows.into() });
                continue;
            }
            self.unordered[shard].push(keyed.keep(&rows));
            if self.unordered[shard].iter().map(|batch| batch.rows).sum::<usize>() >= wanted {
                self.queue_in_order(shard)?;
            }
        }
        Ok(())
    }

    fn queue_in_order(&mut self, shard: usize) -> Result<()> {
        let keyed = Batch::concat(std::mem::take(&mut self.unordered[shard]));
        let Some(matcher) = self.matchers[shard].as_mut().filter(|_| keyed.rows > 0) else { return Ok(()) };
        let rows = matcher.nearby_order(&keyed)?.into();
        self.queued.push_back(ProbeBatch { shard, keyed, rows });
        Ok(())
    }

    /// Finds the best partners for the next rows of `probes`, and queues the results for output. A matcher accepts a
    /// limited number of rows per search, so any remaining rows go back to the front of the queue.
    fn search(&mut self, mut probes: ProbeBatch) -> Result<()> {
        let Some(matcher) = &mut self.matchers[probes.shard] else { return Ok(()) };
        let count = matcher.most_probes(self.context.batch_rows).min(probes.rows.len());
        let keyed = probes.keyed.take(&Vec::from_iter(probes.rows.drain(..count)));
        if !probes.rows.is_empty() {
            self.queued.push_front(probes);
        }
        let (matches, matched) = matcher.best(&keyed, &|| self.context.check())?;
        self.give_found(Found { probes: keyed, matches, matched })
    }

    fn give_found(&mut self, mut found: Found) -> Result<()> {
        if let Some(home) = &mut self.home {
            found = home.settle(found)?;
            found.matches = found.matches.only(&self.plan.output);
        }
        self.ready.extend(found.matches.chunks(self.context.batch_rows));
        self.give(self.unmatched(&found.probes, &found.matched));
        Ok(())
    }

    /// Sorts and queues the probe rows that are still buffered. Call it once no more probe rows will arrive.
    pub fn queue_the_rest(&mut self) -> Result<()> {
        (0..self.matchers.len()).try_for_each(|shard| self.queue_in_order(shard))
    }

    pub fn is_idle(&self) -> bool {
        self.ready.is_empty() && self.queued.is_empty()
    }

    /// Returns the next batch of results. It combines several searches, because one search may find only a few rows.
    pub fn next(&mut self) -> Result<Batch> {
        let mut free_rows = self.context.batch_rows;
        while self.ready.iter().map(|batch| batch.rows).sum::<usize>() < free_rows / 2 + 1
            && let Some(probes) = self.queued.pop_front()
        {
            self.search(probes)?;
        }
        let mut batches = Vec::new();
        while let Some(batch) = self.ready.pop_front_if(|batch| batches.is_empty() || batch.rows <= free_rows) {
            free_rows = free_rows.saturating_sub(batch.rows);
            batches.push(batch);
        }
        Ok(Batch::concat(batches))
    }
}
