//! Merges the groups that a worker owns, a round for each pass.

use super::plan::{Grouping, Groups};
use crate::dataflow::passes::Regrouping;
use crate::dataflow::runtime::{Rounds, Worker};
use crate::error::Result;
use crate::table::Batches;

pub struct Merging {
    pub grouping: Grouping,
    pub regrouping: Regrouping,
}

impl Rounds for Merging {
    fn next_round(&mut self, worker: &mut Worker) -> Result<Option<Batches>> {
        let context = worker.context.clone();
        context.process.enter(self.grouping.stage());
        let Some(mut received) = self.regrouping.next(worker)? else { return Ok(None) };
        let keys = self.grouping.key_ids();
        let Groups { mut table, mut held } = self.grouping.no_groups(context.task.batch_rows);
        for groups in received.remove(0) {
            context.check()?;
            table.add(&groups.open_all()?);
        }
        // Ties go by the order in which the rows came, which passes and shuffles keep.
        for (held, partials) in held.iter_mut().zip(received) {
            for partials in partials {
                let mut batch = partials.open_all()?;
                let groups = table.assign(&batch);
                batch.columns.retain(|(id, _)| !keys.contains(id));
                held.add(batch, &groups, table.groups());
            }
        }
        let result = self.grouping.result(Groups { table, held })?;
        Ok(Some(Box::new(result.into_chunks(context.task.batch_rows).map(Ok))))
    }
}
