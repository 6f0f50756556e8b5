//! Runs a [`LocalPlan`] on one box of the hypercube. It applies the folds, and then enumerates the join of the inputs
//! that remain. A *probe* is a row that is looked up in an index. The *first index* is the one that the root's rows
//! probe first.

use std::collections::BTreeSet;

use super::fold::SubtreeFolder;
use super::listing::Lister;
use super::{Goal, LocalPlan};
use crate::column::{BATCH_ROWS, Batch};
use crate::error::Result;
use crate::query::ColumnId;
use crate::totals::{Repeats, Totals};

/// `CACHED_TUPLES` is the size, in tuples, of the largest index that fits the cache. A larger index is worth probing in
/// its own order.
const CACHED_TUPLES: usize = 1 << 17;
/// Before a large index is probed, `indexed tuples / TUPLES_PER_PROBE` probes are buffered. They are then put into the
/// index's order, and are dense enough that consecutive probes share cache lines.
const TUPLES_PER_PROBE: usize = 4;

pub struct LocalJoin {
    plan: LocalPlan,
    /// `gathered` holds the columns that are read for each match: the output, the weights and the measures.
    gathered: BTreeSet<ColumnId>,
    root_folders: Vec<SubtreeFolder>,
    lister: Lister,
    repeats: Option<Repeats>,
}

impl LocalJoin {
    /// Applies the folds on the build sides, and builds the indexes. The root's entry in `inputs` is ignored, because
    /// its batches are passed to [`Self::start`]. Returns `None` if the result is certain to be empty.
    pub fn new(plan: &LocalPlan, mut inputs: Vec<Batch>) -> Result<Option<Self>> {
        if inputs.iter().enumerate().any(|(input, batch)| input != plan.core.root && batch.rows == 0) {
            return Ok(None);
        }
        let mut root_folders = Vec::new();
        for fold in &plan.folds {
            let (mut folder, parent) = (SubtreeFolder::new(fold, &mut inputs, &plan.totals)?, fold.subtree.root);
            if parent == plan.core.root {
                root_folders.push(folder);
                continue;
            }
            let chunks = inputs[parent].chunks(folder.least_rows().max(BATCH_ROWS) * 4);
            inputs[parent] = Batch::concat(chunks.map(|chunk| folder.apply(chunk)).collect::<Result<_>>()?);
            if inputs[parent].rows == 0 {
                return Ok(None);
            }
        }
        let gathered = &plan.output | &plan.totals.columns();
        let lister = Lister::new(&plan.core, &mut inputs, &gathered, false)?;
        Ok(Some(Self { plan: plan.clone(), gathered, root_folders, lister, repeats: None }))
    }

    /// Returns a join that shares this one's indexes, so that another thread can probe them with its own root batches.
    pub fn share(&self) -> Self {
        Self {
            plan: self.plan.clone(),
            gathered: self.gathered.clone(),
            root_folders: self.root_folders.iter().map(SubtreeFolder::share).collect(),
            lister: self.lister.share(),
            repeats: None,
        }
    }

    /// Returns the next batch of results, or `None` once the root's current batch is finished. Each call does a bounded
    /// amount of work, so it may return a batch with no rows and no columns.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(batch) = self.repeats.as_mut().and_then(Repeats::next) {
            return Ok(Some(batch));
        }
        let Some(matches) = self.lister.next()? else { return Ok(None) };
        if matches[0].is_empty() {
            return Ok(Some(Batch::default()));
        }
        let parts = self.lister.parts(&matches, &self.gathered);
        let product =
            parts.fold(Batch::new(matches[0].len()), |product, part| self.plan.totals.multiply(product, part));
        Ok(Some(self.emit(product)))
    }

    pub fn roots_left(&self) -> usize {
        self.lister.roots_left()
    }

    fn emit(&mut self, weighted: Batch) -> Batch {
        if self.plan.goal == Goal::Rows && weighted.find(Totals::WEIGHT).is_some() {
            self.repeats = Some(Repeats::new(weighted, &self.plan.output));
            return Batch::default();
        }
        weighted
    }

    /// Returns the number of tuples in the first index if reordering the probes in `root` would pay, and otherwise
    /// `None`. It pays if the index exceeds the cache, is not a k-d tree, and would be read in random order.
    fn index_size_if_scattered(&self, root: &Batch) -> Option<usize> {
        let (index, input) = self.lister.first_index()?;
        (input.rows > CACHED_TUPLES
            && index.boxes.is_none()
            && !index.is_probed_in_order(&self.lister.first_probes(root)))
        .then_some(input.rows)
    }

    /// Returns how many of the root's tuples each call of [`Self::start`] should get, whatever their order.
    pub fn least_roots(&self) -> usize {
        let folded = self.root_folders.iter().map(SubtreeFolder::least_rows);
        folded.fold(self.lister.least_probes(), usize::max)
    }

    /// Returns how many of the root's tuples the caller should buffer for each call of [`Self::start`], judging by the
    /// root's `first` batch. Zero means that any number will do.
    pub fn wanted_roots(&self, first: &Batch) -> usize {
        let for_locality = self.index_size_if_scattered(first).map_or(0, |indexed| indexed / TUPLES_PER_PROBE);
        self.least_roots().max(for_locality)
    }

    /// Starts joining a batch of the root. Returns the results that need no enumeration, as in a semijoin.
    /// [`Self::next`] returns the remaining results.
    pub fn start(&mut self, mut root: Batch) -> Result<Batch> {
        for folder in &mut self.root_folders {
            root = folder.apply(root)?;
        }
        if self.plan.goal == Goal::Matched {
            return Ok(root.only(&self.plan.output).keep(&self.lister.matched(&root)?));
        }
        let Some((index, _)) = self.lister.first_index() else { return Ok(self.emit(root.only(&self.gathered))) };
        if self.index_size_if_scattered(&root).is_some() {
            root = root.take(&index.nearby_order(&self.lister.first_probes(&root)));
        }
        self.lister.start(root)?;
        Ok(Batch::default())
    }
}
