//! Runs a job in passes. Each pass shuffles one box of the inputs' cross product, which is small enough to fit in
//! memory.

use super::ready::ReadyJob;
use super::shuffle::JobShuffle;
use super::slabs::put_in_slabs;
use crate::error::Result;
use crate::exec::Activity;
use crate::partition::{InputKey, KeyPredicate, Partitioning, SLAB_BOX};
use crate::plan::Job;
use crate::query::{ComparedKey, Comparison, Operator};
use crate::runtime::passes::{BoxInput, BoxPasses, Condenser};
use crate::runtime::worker::Worker;
use crate::totals::Totals;

pub struct JobPasses {
    plan: Job,
    number: usize,
    boxes: BoxPasses,
}

impl ReadyJob {
    /// Returns `comparison` as a predicate between two of the job's inputs, or `None` if it does not compare two
    /// different inputs. That happens, for example, if both its keys are in the output of one earlier job.
    fn predicate(&self, comparison: &Comparison) -> Option<KeyPredicate> {
        let input_key = |side: ComparedKey| {
            let input = self.plan.inputs.iter().position(|input| input.columns.contains(&side.key))?;
            Some(InputKey { input, key: side.key })
        };
        let (own, other) = (input_key(comparison.left)?, input_key(comparison.right)?);
        (own.input != other.input).then_some(KeyPredicate { own, operator: comparison.operator, other })
    }

    pub fn into_passes(self, worker: &Worker) -> Result<JobPasses> {
        let Partitioning::Slabs(slabs) = self.plan.partitioning.clone() else {
            return Ok(self.cut_into_passes(worker, None));
        };
        let [own, other] = [0, 1].map(|input| InputKey { input, key: SLAB_BOX });
        let same_box = KeyPredicate { own, operator: Operator::Equal, other };
        Ok(put_in_slabs(worker, self, slabs)?.cut_into_passes(worker, Some(same_box)))
    }

    /// `extra` is a predicate that every result satisfies besides the job's comparisons.
    fn cut_into_passes(self, worker: &Worker, extra: Option<KeyPredicate>) -> JobPasses {
        let mut predicates: Vec<_> =
            self.plan.comparisons.iter().filter_map(|comparison| self.predicate(comparison)).collect();
        let has_all_comparisons = predicates.len() == self.plan.comparisons.len();
        predicates.extend(extra);
        let footprints = self.footprints(worker.topology);
        let Self { plan, number, inputs } = self;
        let mut boxes = BoxPasses::new(worker, inputs, footprints, &predicates);
        // A folded input may be condensed: tuples that differ only in keys that no longer matter within a box are
        // merged. That overwrites those keys, so it is safe only if every comparison is in `predicates`.
        if has_all_comparisons {
            for folded in plan.local.folds.iter().flat_map(|fold| &fold.subtree.steps).map(|step| step.input) {
                let input = &plan.inputs[folded];
                boxes.condense_with(folded, Condenser::new(&input.columns, &plan.local.totals, input.is_measured));
            }
        }
        JobPasses { plan, number, boxes }
    }
}

impl JobPasses {
    pub fn is_single(&self) -> bool {
        self.boxes.is_whole()
    }

    /// Starts the next pass, or returns `None` if no pass is left. The previous pass must have ended and been dropped.
    /// `self` owns the memory reservation of the pass, and so must outlive it.
    pub fn next(&mut self, worker: &Worker) -> Result<Option<JobShuffle>> {
        worker.context.process.begin(Activity::Shuffling);
        let Some(in_box) = self.boxes.next(worker)? else { return Ok(None) };
        let mut plan = self.plan.clone();
        let mut inputs = Vec::new();
        for (input, BoxInput { tuples, is_weighted }) in plan.inputs.iter_mut().zip(in_box) {
            if is_weighted {
                input.is_measured = true;
                input.columns.insert(Totals::WEIGHT);
            }
            inputs.push(tuples);
        }
        JobShuffle::start(worker, plan, self.number, inputs).map(Some)
    }
}
