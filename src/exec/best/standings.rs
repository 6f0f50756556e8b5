//! Completes the probe rows whose best partners may lie outside their *home*, the cell that they were sent to.
//!
//! Such a row sends a *request* to each cell that bounds cannot rule out, and gets a *reply* with its best matches
//! there. The cells are disjoint, so its best matches overall are the best of its replies. A *standing* is one batch of
//! these probe rows together with their best matches so far. A *score* is an expression by which the partners are
//! ranked, such as a distance.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::rc::Rc;

use super::home::{CUTOFF, Home};
use super::searcher::Searcher;
use crate::best::{BestPlan, Matcher};
use crate::column::{Batch, Column, Compact, RowOrder, mapped, pick, rows_where, sort_order};
use crate::error::Result;
use crate::eval::evaluate;
use crate::exec::context::Context;
use crate::query::{ColumnId, Pick, ReservedColumns, SortKey};
use crate::spill::{Holding, Pack};
use crate::topology::WorkerId;

/// These columns of a request and of its reply name the worker that asks, its standing, and the probe's row in that.
const ASKER: ColumnId = ReservedColumns::Temporary.id(1);
const STANDING: ColumnId = ReservedColumns::Temporary.id(2);
const PROBE: ColumnId = ReservedColumns::Temporary.id(3);
/// A reply has the scores in the temporary columns from this number on.
const FIRST_SCORE: u32 = 4;

struct Standing {
    probes: Pack,
    home: usize,
    /// Some of the probe rows have yet to search each of these cells.
    cells: BTreeSet<usize>,
    matches: Option<Pack>,
    /// A probe row is expected to get this many matches from each cell.
    matches_per_probe: usize,
}

pub struct Standings {
    context: Rc<Context>,
    plan: Rc<BestPlan>,
    worker: WorkerId,
    /// The sort keys that rank the matches: first the position of the probe row, and then each score.
    keys: Vec<SortKey>,
    standings: Vec<Standing>,
}

fn constant(value: usize, rows: usize) -> Column {
    vec![value as i64; rows].into()
}

impl Standings {
    pub fn new(searcher: &Searcher, worker: WorkerId) -> Self {
        let Searcher { plan, context, .. } = searcher;
        let mut keys = vec![SortKey { column: PROBE, descending: false, nulls_first: false }];
        for (position, score) in (FIRST_SCORE..).zip(&plan.scores) {
            keys.push(SortKey {
                column: ReservedColumns::Temporary.id(position),
                descending: score.key.descending,
                nulls_first: score.key.nulls_first,
            });
        }
        Self { context: context.clone(), plan: plan.clone(), worker, keys, standings: Vec::new() }
    }

    /// Takes over the probe rows that `home` has deferred. A standing gets as many of them as will fill about one batch
    /// with their matches in one cell.
    pub fn add(&mut self, home: &mut Home, matches_per_probe: usize) -> Result<()> {
        for probes in Pack::batches(home.take_deferred()?, self.context.batch_rows.div_ceil(matches_per_probe)) {
            self.context.check()?;
            let probes = probes?;
            let others = home.map.cells_to_search(&probes, probes.keys(CUTOFF), home.cell, home.map.all_cells())?;
            let mut cells: BTreeSet<usize> = others.into_iter().map(|(cell, _)| cell).collect();
            cells.extend(home.drops_deferred_matches().then_some(home.cell));
            let probes = self.context.memory.hold(Holding::BestMatches, Compact::new(probes))?;
            self.standings.push(Standing { probes, home: home.cell, cells, matches: None, matches_per_probe });
        }
        Ok(())
    }

    pub fn has_requests(&self, cells: &Range<usize>) -> bool {
        self.standings.iter().any(|standing| standing.cells.range(cells.clone()).next().is_some())
    }

    /// Returns some of the requests that are still to be sent to `cells`, each with its cell. The replies from any one
    /// cell will take about `most_bytes` at most, or come from one standing.
    pub fn requests(
        &mut self,
        home: &mut Home,
        cells: &Range<usize>,
        most_bytes: u64,
    ) -> Result<Vec<(usize, Compact)>> {
        let (mut requests, mut bytes) = (Vec::new(), 0);
        for (number, standing) in self.standings.iter_mut().enumerate() {
            if bytes > most_bytes {
                break;
            }
            let asked: Vec<usize> = standing.cells.extract_if(cells.clone(), |_| true).collect();
            if asked.is_empty() {
                continue;
            }
            self.context.check()?;
            let mut probes = standing.probes.load()?.open_all()?;
            let mut searches = home.map.cells_to_search(&probes, probes.keys(CUTOFF), standing.home, cells.clone())?;
            searches.extend(asked.contains(&standing.home).then(|| (standing.home, (0..probes.rows as u32).collect())));
            probes.set(ASKER, constant(self.worker.0, probes.rows));
            probes.set(STANDING, constant(number, probes.rows));
            probes.set(PROBE, Column::from(Vec::from_iter(0..probes.rows as i64)));
            // A reply has a row for each match, which is taken to be as large as a probe row.
            bytes += probes.size() as u64 * standing.matches_per_probe.min(self.context.batch_rows) as u64;
            requests.extend(searches.into_iter().map(|(cell, rows)| (cell, Compact::new(probes.keep(&rows)))));
        }
        Ok(requests)
    }

    /// Searches this worker's cell for the probe rows of a request. Returns the worker that asked, and the reply.
    pub fn reply(&self, searcher: &mut Searcher, request: &Compact) -> Result<(WorkerId, Compact)> {
        let request = request.open_all()?;
        let mut parts = Vec::new();
        for (rows, matcher) in searcher.sharding.by_shard(&self.plan, &request).iter().zip(&mut searcher.matchers) {
            let (Some(matcher), mut rest) = (matcher, &rows[..]) else { continue };
            while let Some(rows) = rest
                .split_off(..matcher.most_probes(self.context.batch_rows).min(rest.len()))
                .filter(|rows| !rows.is_empty())
            {
                parts.extend(self.scored_matches(matcher, &request.keep(rows))?);
            }
        }
        Ok((WorkerId(request.keys(ASKER)[0] as usize), Compact::new(Batch::concat(parts))))
    }

    /// Returns the best matches of `probes` in the columns of a reply, or `None` if they have no match.
    fn scored_matches(&self, matcher: &mut Matcher, probes: &Batch) -> Result<Option<Batch>> {
        self.context.check()?;
        let (matches, rows) = matcher.best(probes, &|| self.context.check())?;
        if matches.rows == 0 {
            return Ok(None);
        }
        let mut scored = matches.only(&self.plan.output);
        scored.columns.extend(probes.only(&[STANDING, PROBE].into()).take(&rows).columns);
        for (key, score) in self.keys[1..].iter().zip(&self.plan.scores) {
            scored.set(key.column, evaluate(&score.key.expr, &matches)?);
        }
        Ok(Some(scored))
    }

    /// Updates the best matches so far. No reply may be empty.
    pub fn merge(&mut self, replies: Vec<Compact>) -> Result<()> {
        let mut by_standing: BTreeMap<usize, Vec<Compact>> = BTreeMap::new();
        for reply in replies {
            let number = reply.take(&[0]).open(&[STANDING].into())?.keys(STANDING)[0];
            by_standing.entry(number as usize).or_default().push(reply);
        }
        for (number, mut matches) in by_standing {
            self.context.check()?;
            matches.extend(self.standings[number].matches.take().map(|known| known.load()).transpose()?);
            let best = Compact::new(self.best(Compact::concat_all(&matches)?));
            self.standings[number].matches = Some(self.context.memory.hold(Holding::BestMatches, best)?);
        }
        Ok(())
    }

    /// Returns the result rows of the standings that have searched all their cells. No reply may be outstanding.
    pub fn take_finished(&mut self, searcher: &Searcher) -> Result<Vec<Pack>> {
        let mut results = self.context.spool(Holding::BestMatches);
        for Standing { probes, matches, .. } in self.standings.extract_if(.., |standing| standing.cells.is_empty()) {
            let mut matched = Vec::new();
            if let Some(matches) = matches {
                let matches = matches.load()?.open_all()?;
                matched = mapped(matches.keys(PROBE), |probe| probe as u32);
                results.push(matches.only(&self.plan.output))?;
            }
            results.push(searcher.unmatched(&probes.load()?.open_all()?, &matched))?;
        }
        results.finish()
    }

    /// Returns the best of `matches` per probe row, or the best overall if the query ranks all pairs together.
    fn best(&self, matches: Batch) -> Batch {
        let (groups, keys) = match self.plan.pick {
            Pick::Overall => (&self.keys[..0], &self.keys[1..]),
            _ => (&self.keys[..1], &self.keys[..]),
        };
        let order = sort_order(&matches, keys);
        let sorted = matches.only(&keys.iter().map(|key| key.column).collect()).take(&order);
        let starts_group = RowOrder::new(&sorted, groups).changes();
        let breaks_tie = RowOrder::new(&sorted, keys).changes();
        let (mut first, mut rank) = (0, 0);
        let kept = rows_where(sorted.rows, |row| {
            if starts_group[row] {
                first = row;
            }
            if breaks_tie[row] || self.plan.pick != Pick::EachRowWithTies {
                rank = row - first;
            }
            rank < self.plan.count
        });
        matches.take(&pick(&order, &kept))
    }
}
