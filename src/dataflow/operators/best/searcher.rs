//! One worker's search of the shards for the probes that it is given.

use std::collections::VecDeque;
use std::rc::Rc;

use super::dealing::Dealing;
use crate::best::{Groups, Matcher, Plan};
use crate::column::{Batch, Column, rows_where};
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::query::{Best, Value};

/// Some probes, all of one shard.
struct Stretch {
    shard: usize,
    keyed: Batch,
    /// Those of its rows that are still to be searched for, in their order.
    rows: VecDeque<u32>,
}

pub struct Searcher {
    pub context: Rc<Context>,
    pub plan: Rc<Plan>,
    keeps_unmatched: bool,
    pub dealing: Dealing,
    /// By shard, if it has any partners.
    pub matchers: Vec<Option<Matcher>>,
    /// By shard: the probes that wait until there are enough to be put in order.
    unordered: Vec<Vec<Batch>>,
    stretches: VecDeque<Stretch>,
    ready: VecDeque<Batch>,
}

impl Searcher {
    pub fn new(plan: Plan, keeps_unmatched: bool, context: &Rc<Context>) -> Self {
        let dealing = Dealing::new(&plan, &context.task);
        Self {
            context: context.clone(),
            plan: plan.into(),
            keeps_unmatched,
            dealing,
            matchers: Vec::new(),
            unordered: vec![Vec::new(); dealing.shards],
            stretches: VecDeque::new(),
            ready: VecDeque::new(),
        }
    }

    /// Those of the probes that may match, and the results of the others.
    pub fn keyed(&self, probes: &Batch) -> Result<(Batch, Batch)> {
        let (keyed, rows) = Groups::keyed(&self.plan, Best::PROBES, probes.clone())?;
        Ok((keyed, self.unmatched(probes, &rows)))
    }

    /// The results of the probes that are not among `matched`.
    pub fn unmatched(&self, probes: &Batch, matched: &[u32]) -> Batch {
        if !self.keeps_unmatched {
            return Batch::default();
        }
        let mut is_matched = vec![false; probes.rows];
        matched.iter().for_each(|&row| is_matched[row as usize] = true);
        let mut padded = probes.only(&self.plan.output).keep(&rows_where(probes.rows, |row| !is_matched[row]));
        for &id in self.plan.output.intersection(&self.plan.columns[Best::PARTNERS]) {
            padded.set(id, Column::filled(&Value::Null, self.context.task.query.type_of(id).storage(), padded.rows));
        }
        padded
    }

    pub fn give(&mut self, results: Batch) {
        self.ready.extend((results.rows > 0).then_some(results));
    }

    pub fn queue(&mut self, keyed: &Batch) -> Result<()> {
        for (shard, rows) in self.dealing.by_shard(&self.plan, keyed).into_iter().enumerate() {
            if rows.is_empty() {
                continue;
            }
            let Some(matcher) = &self.matchers[shard] else {
                self.give(self.unmatched(&keyed.keep(&rows), &[]));
                continue;
            };
            let wanted = matcher.ordered_probes(self.context.task.batch_rows);
            if wanted == 0 {
                self.stretches.push_back(Stretch { shard, keyed: keyed.clone(), rows: rows.into() });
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
        self.stretches.push_back(Stretch { shard, keyed, rows });
        Ok(())
    }

    /// One step, for the first probes of the stretch.
    fn search(&mut self, mut stretch: Stretch) -> Result<()> {
        let Some(matcher) = &mut self.matchers[stretch.shard] else { return Ok(()) };
        let count = matcher.most_probes(self.context.task.batch_rows).min(stretch.rows.len());
        let keyed = stretch.keyed.take(&Vec::from_iter(stretch.rows.drain(..count)));
        if !stretch.rows.is_empty() {
            self.stretches.push_front(stretch);
        }
        let (matches, matched) = matcher.best(&keyed, &|| self.context.check())?;
        self.ready.extend(matches.chunks(self.context.task.batch_rows));
        self.give(self.unmatched(&keyed, &matched));
        Ok(())
    }

    /// For the end of a round.
    pub fn queue_the_rest(&mut self) -> Result<()> {
        (0..self.matchers.len()).try_for_each(|shard| self.queue_in_order(shard))
    }

    pub fn is_idle(&self) -> bool {
        self.ready.is_empty() && self.stretches.is_empty()
    }

    /// The next few results as one batch, since a search gives small ones.
    pub fn next(&mut self) -> Result<Batch> {
        let mut room = self.context.task.batch_rows;
        while self.ready.iter().map(|batch| batch.rows).sum::<usize>() < room / 2 + 1
            && let Some(stretch) = self.stretches.pop_front()
        {
            self.search(stretch)?;
        }
        let mut batches = Vec::new();
        while let Some(batch) = self.ready.pop_front_if(|batch| batches.is_empty() || batch.rows <= room) {
            room = room.saturating_sub(batch.rows);
            batches.push(batch);
        }
        Ok(Batch::concat(batches))
    }
}
