//! The final dataflow as one merger for each box of its inputs that fits in memory.

use super::fetch::Fetcher;
use super::merger::{MergePlan, Merger};
use super::owners::Owners;
use super::semijoins;
use crate::dataflow::passes::{Boxes, Footprint, Link, Place, measure};
use crate::dataflow::runtime::{Stage, Worker};
use crate::error::Result;
use crate::plan::{Demand, Finish, Workspace};
use crate::query::{AliasSet, ColumnId, Operator};
use crate::spill::Pack;

pub struct Merges {
    plan: MergePlan,
    /// Of each wanted alias.
    ids: Vec<ColumnId>,
    /// Its inputs are the jobs' rows, and then the tuples of each wanted alias.
    boxes: Boxes,
}

/// Leaves the totals of each job that has a stand-in with `owners`, and ids in their place.
fn number_stand_ins(worker: &Worker, finish: &Finish, outputs: &mut [Vec<Pack>], owners: &mut Owners) -> Result<()> {
    for (part, output) in finish.parts.iter().zip(outputs) {
        let Some(stand_in) = part.stand_in else { continue };
        owners.number(stand_in, output)?;
        let ids = part.ids().iter().map(|alias| owners.id_column(alias)).collect();
        worker.context.memory.change(output, |rows| Ok(Some(rows.only(&ids))))?;
    }
    Ok(())
}

/// `ids` has the aliases whose ids each input has.
fn links(ids: &[AliasSet], owners: &Owners) -> Vec<Link> {
    let mut links = Vec::new();
    for (input, &own) in ids.iter().enumerate() {
        for (earlier, &other) in ids[..input].iter().enumerate() {
            links.extend((own & other).iter().map(|alias| owners.id_column(alias)).map(|key| Link {
                own: Place { input, key },
                operator: Operator::Equal,
                other: Place { input: earlier, key },
            }));
        }
    }
    links
}

impl Merges {
    /// `outputs` has this worker's rows of each job.
    pub fn new(
        worker: &mut Worker,
        first_merge: usize,
        finish: &Finish,
        mut outputs: Vec<Vec<Pack>>,
        mut owners: Owners,
        demand: &Demand,
    ) -> Result<Self> {
        let context = worker.context.clone();
        context.process.enter(Stage::Merging);
        let started = context.now();
        context.log.borrow_mut().merged_rows.resize(first_merge + finish.merges.len(), 0);
        semijoins::reduce(worker, finish, &owners, &mut outputs)?;
        number_stand_ins(worker, finish, &mut outputs, &mut owners)?;
        let packing = owners.packing(worker)?.into();
        let wanted = owners.wanted();

        let mut workspaces = vec![Workspace::ARRANGED; outputs.len()];
        workspaces[finish.first_job] = Workspace::OPENED;
        let mut ids: Vec<AliasSet> = finish.parts.iter().map(|part| part.ids()).collect();
        let mut inputs = outputs;
        for alias in wanted.iter() {
            workspaces.push(Workspace::OPENED);
            ids.push(AliasSet::only(alias));
            inputs.push(owners.take(alias));
        }
        let footprints = workspaces.into_iter().map(|workspace| Footprint::new(&context.task, workspace)).collect();
        Ok(Self {
            plan: MergePlan { finish: finish.clone(), demand: demand.clone(), first_merge, packing, wanted, started },
            ids: wanted.iter().map(|alias| owners.id_column(alias)).collect(),
            boxes: Boxes::new(&context, measure(worker, inputs)?, footprints, &links(&ids, &owners)),
        })
    }

    /// The last one has ended, and been dropped.
    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Merger>> {
        worker.context.process.enter(Stage::Merging);
        let Some(inputs) = self.boxes.next(worker)? else { return Ok(None) };
        let mut outputs: Vec<_> = inputs.into_iter().map(|input| input.tuples).collect();
        let mut fetchers = Vec::new();
        for (&id, tuples) in self.ids.iter().zip(outputs.split_off(self.plan.finish.parts.len())) {
            fetchers.push(Fetcher::new(id, &tuples, &worker.context)?);
        }
        Merger::start(worker, &self.plan, outputs, fetchers).map(Some)
    }
}
