//! Partners of one key that exceed memory. They are indexed a block at a time, and each block is searched for all the
//! probes. A probe's best partners are among the best of each block, so it keeps only its best so far.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::dealing::Dealing;
use super::searcher::Searcher;
use crate::best::{Matcher, Plan};
use crate::column::{Batch, Column, Compact, RowOrder, mapped, pick, rows_where, sort_order};
use crate::dataflow::passes::Pile;
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::eval::evaluate;
use crate::query::{ColumnId, Pick, SortKey};
use crate::spill::{Holding, Pack};

/// A match's probe, as its row among some. The scores follow. All are far above the columns of any query.
const PROBE: ColumnId = ColumnId(1 << 28);

/// Some probes, and their best matches so far.
struct Standing {
    probes: Pack,
    matches: Option<Pack>,
}

struct Ranker {
    /// Its matches have the columns that the scores read.
    plan: Rc<Plan>,
    output: BTreeSet<ColumnId>,
    /// The probe, and then each score.
    keys: Vec<SortKey>,
}

/// This worker's results.
pub fn best_of_blocks(
    worker: &mut Worker,
    searcher: &Searcher,
    probes: Vec<Pack>,
    blocks: Vec<Pile>,
) -> Result<Vec<Pack>> {
    let context = worker.context.clone();
    let ranker = Ranker::new(&searcher.plan);
    let dealing = Dealing { is_among_processes: false, ..searcher.dealing };
    let mut standings = Vec::new();
    // So few that their matches are about a batch.
    for batch in Pack::batches(probes, context.task.batch_rows.div_ceil(ranker.matches_a_probe())) {
        let probes = context.memory.hold(Holding::BestMatches, Compact::new(batch?))?;
        standings.push(Standing { probes, matches: None });
    }
    for block in blocks {
        let pieces = block.packs.into_iter().map(|pack| pack.load()).collect::<Result<_>>()?;
        for mut matcher in dealing.index(worker, &ranker.plan, pieces)?.into_iter().flatten() {
            standings.iter_mut().try_for_each(|standing| ranker.improve(standing, &mut matcher, &context))?;
        }
    }
    let mut results = context.spool(Holding::BestMatches);
    for Standing { probes, matches } in standings {
        let mut matched = Vec::new();
        if let Some(matches) = matches {
            let matches = matches.load()?.open_all()?;
            matched = mapped(matches.keys(PROBE), |probe| probe as u32);
            results.push(matches.only(&ranker.output))?;
        }
        results.push(searcher.unmatched(&probes.load()?.open_all()?, &matched))?;
    }
    results.finish()
}

impl Ranker {
    fn new(plan: &Plan) -> Self {
        let mut keys = vec![SortKey { column: PROBE, descending: false, nulls_first: false }];
        for (column, score) in (PROBE.0 + 1..).map(ColumnId).zip(&plan.scores) {
            keys.push(SortKey { column, descending: score.key.descending, nulls_first: score.key.nulls_first });
        }
        let widened = Plan { output: &plan.output | &plan.evaluated_columns(), ..plan.clone() };
        Self { plan: widened.into(), output: plan.output.clone(), keys }
    }

    fn matches_a_probe(&self) -> usize {
        if self.plan.pick == Pick::Overall { 1 } else { self.plan.count.max(1) }
    }

    fn improve(&self, standing: &mut Standing, matcher: &mut Matcher, context: &Context) -> Result<()> {
        context.check()?;
        let found = self.search(matcher, &standing.probes.load()?.open_all()?, context)?;
        if found.rows > 0 {
            let known = standing.matches.take().map(|matches| matches.load()?.open_all()).transpose()?;
            let best = self.best(Batch::concat(known.into_iter().chain([found]).collect()));
            standing.matches = Some(context.memory.hold(Holding::BestMatches, Compact::new(best))?);
        }
        Ok(())
    }

    /// The best matches in one block, with the columns of the keys.
    fn search(&self, matcher: &mut Matcher, probes: &Batch, context: &Context) -> Result<Batch> {
        let mut parts = Vec::new();
        let step = matcher.most_probes(context.task.batch_rows);
        for (first, probes) in (0..).step_by(step).zip(probes.chunks(step)) {
            let (matches, rows) = matcher.best(&probes, &|| context.check())?;
            if matches.rows == 0 {
                continue;
            }
            let mut part = matches.only(&self.output);
            part.set(PROBE, Column::from(mapped(&rows, |row| first + i64::from(row))));
            for (key, score) in self.keys[1..].iter().zip(&self.plan.scores) {
                part.set(key.column, evaluate(&score.key.expr, &matches)?);
            }
            parts.push(part);
        }
        Ok(Batch::concat(parts))
    }

    /// Those that are among the best of their probes; or of all the probes, where that is what counts.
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
