//! Drops most of the jobs' rows that no merge will match, which costs far less than arranging them.

use super::owners::Owners;
use crate::dataflow::block::sieve::Sieve;
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::plan::Finish;
use crate::query::ColumnId;
use crate::spill::Pack;

/// Two jobs that have the same id.
struct Link {
    earlier: usize,
    later: usize,
    id: ColumnId,
}

/// Sieves backwards through the merges and then forwards. Where the jobs form a tree, that leaves only rows that match.
pub fn reduce(worker: &mut Worker, finish: &Finish, owners: &Owners, outputs: &mut [Vec<Pack>]) -> Result<()> {
    let mut merged = vec![finish.first_job];
    let mut links = Vec::new();
    for merge in &finish.merges {
        for alias in merge.on.iter() {
            let earlier = merged.iter().rfind(|&&job| finish.parts[job].kept.has(alias));
            links.extend(earlier.map(|&earlier| Link { earlier, later: merge.job, id: owners.id_column(alias) }));
        }
        merged.push(merge.job);
    }
    let backwards = links.iter().rev().map(|link| (link.earlier, link.later, link.id));
    let forwards = links.iter().map(|link| (link.later, link.earlier, link.id));
    for (sieved, source, id) in backwards.chain(forwards) {
        let Some(mut sieve) = Sieve::gather(worker, id, &outputs[source], id, u64::MAX)? else { continue };
        worker.context.memory.change(&mut outputs[sieved], |rows| {
            Ok(sieve.passing(&rows.open(&[id].into())?).map(|passing| rows.keep(&passing)))
        })?;
    }
    Ok(())
}
