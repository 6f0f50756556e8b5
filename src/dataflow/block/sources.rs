//! Starts the inputs of a join that come from other operators. All are run to their end, but for one that may stream.

use super::feed::Feed;
use super::keeping::Rider;
use super::request::Request;
use crate::dataflow::runtime::{Operator, Worker};
use crate::error::Result;
use crate::partition::Partitioner;
use crate::plan::{InputSize, Loading, LoadingRules, Planner};
use crate::query::AliasSet;
use crate::spill::{Holding, Pack};

#[derive(Default)]
pub enum Source {
    #[default]
    Table,
    /// This worker's rows.
    Held(Vec<Pack>),
    /// With about how many rows this worker will get.
    Open { feed: Feed, own_rows: u64 },
}

/// By alias: each source, and the rows to plan for if none of its own are seen.
pub fn open_sources<'a>(
    worker: &mut Worker,
    request: &'a Request,
    operators: Vec<Option<Box<dyn Operator>>>,
) -> Result<(Vec<Source>, Loading<'a>, Vec<u64>)> {
    let task = worker.context.task.clone();
    let may_stream = matches!(task.planner, Planner::Auto | Planner::Single) && task.partitioner == Partitioner::Auto;
    let all = AliasSet::first(operators.len());
    let rules = LoadingRules {
        streamable: if may_stream { all - request.held } else { AliasSet::default() },
        collapsible: request.collapsible(),
        batch_rows: task.batch_rows,
        workers: task.workers,
    };
    let size = |alias: usize| match &request.scans[alias] {
        Some(scan) => InputSize::of_table(scan, task.tables[scan.table].rows()),
        None => InputSize::HELD,
    };
    let mut loading = Loading::new(&request.graph, all.iter().map(size).collect(), rules);
    let mut sources: Vec<Source> = all.iter().map(|_| Source::Table).collect();
    let mut unseen = vec![0; sources.len()];
    for (alias, operator) in operators.into_iter().enumerate() {
        let Some(mut operator) = operator else { continue };
        if !operator.begin_round(worker)? {
            sources[alias] = Source::Held(Vec::new());
            continue;
        }
        take_served(request, &mut sources, &mut loading, Rider::is_served);
        let outlook = operator.outlook();
        let most_rows = if outlook.is_doubtful { loading.with_doubt(outlook.rows) } else { outlook.rows };
        let is_candidate = outlook.may_stream && loading.might_stream(alias, most_rows);
        // `explain` runs no join, and a join that streams may be slow to give its first rows.
        if task.only_plans() || is_candidate {
            unseen[alias] = outlook.rows;
        }
        let feed = Feed::of_operator(operator);
        if !is_candidate {
            sources[alias] = hold(worker, feed)?;
            continue;
        }
        for (smaller, source) in sources.iter_mut().enumerate() {
            if let Source::Open { .. } = source
                && let Source::Open { feed, .. } = std::mem::take(source)
            {
                *source = hold(worker, feed)?;
                loading.set_size(smaller, InputSize::HELD);
            }
        }
        loading.set_size(alias, InputSize::of_operator(most_rows));
        sources[alias] = Source::Open { feed, own_rows: outlook.rows / task.workers as u64 };
    }
    take_served(request, &mut sources, &mut loading, |_| true);
    Ok((sources, loading, unseen))
}

/// Ends the wait of the join's riders that are `leaving`. The rows that were read for one stand in for its table.
fn take_served(request: &Request, sources: &mut [Source], loading: &mut Loading, leaving: fn(&Rider) -> bool) {
    for (alias, rider) in request.own_riders.iter().enumerate() {
        if let Some(served) = rider.as_deref().filter(|rider| leaving(rider)).and_then(Rider::leave) {
            sources[alias] = Source::Held(served.own);
            loading.set_size(alias, InputSize::of_operator(served.all_rows));
        }
    }
}

fn hold(worker: &mut Worker, feed: Feed) -> Result<Source> {
    let mut spool = worker.context.spool(Holding::JoinInputs);
    feed.drain(worker, |batch| spool.push(batch))?;
    Ok(Source::Held(spool.finish()?))
}
