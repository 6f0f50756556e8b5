//! Runs a [`LocalPlan`] on one box: folds, then the listing of the core.

use std::collections::BTreeSet;

use super::fold::Folder;
use super::listing::Lister;
use super::{Goal, LocalPlan};
use crate::column::{BATCH_ROWS, Batch};
use crate::error::Result;
use crate::query::ColumnId;
use crate::totals::Totals;

/// An index of more tuples than this is out of the cache, so it pays to probe it in order.
const CACHED_TUPLES: usize = 1 << 17;

type Roots = Box<dyn Iterator<Item = Result<Batch>>>;

pub struct LocalJoin {
    plan: LocalPlan,
    /// The output, and whatever carries weights.
    gathered: BTreeSet<ColumnId>,
    roots: Roots,
    root_folders: Vec<Folder>,
    lister: Lister,
    repeats: Option<Repeats>,
    started_rows: u64,
}

impl LocalJoin {
    /// The root comes from `roots`, not from `inputs`. `None` if the result is sure to be empty.
    pub fn new(plan: &LocalPlan, mut inputs: Vec<Batch>, roots: Roots) -> Result<Option<Self>> {
        if inputs.iter().enumerate().any(|(input, batch)| input != plan.core.root && batch.rows == 0) {
            return Ok(None);
        }
        let mut root_folders = Vec::new();
        for fold in &plan.folds {
            let (mut folder, parent) = (Folder::new(fold, &mut inputs, &plan.totals)?, fold.branch.root);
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
        Ok(Some(Self { plan: plan.clone(), gathered, roots, root_folders, lister, repeats: None, started_rows: 0 }))
    }

    /// The root's tuples taken so far.
    pub fn started_rows(&self) -> u64 {
        self.started_rows
    }

    /// Does a bounded amount of work, so the batch may have no rows, and then no columns either. `None` at the end.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(batch) = self.repeats.as_mut().and_then(Repeats::next) {
            return Ok(Some(batch));
        }
        let Some(matches) = self.lister.next()? else { return self.next_root() };
        if matches[0].is_empty() {
            return Ok(Some(Batch::default()));
        }
        let parts = self.lister.parts(&matches, &self.gathered);
        let product =
            parts.fold(Batch::new(matches[0].len()), |product, part| self.plan.totals.multiply(product, part));
        Ok(Some(self.emit(product)))
    }

    fn emit(&mut self, weighted: Batch) -> Batch {
        if self.plan.goal == Goal::Rows && weighted.find(Totals::WEIGHT).is_some() {
            self.repeats = Some(Repeats { output: weighted.only(&self.plan.output), weighted, row: 0, done: 0 });
            return Batch::default();
        }
        weighted
    }

    /// The size of the first index, if it is out of the cache and the probes of `root` would jump about in it.
    fn scattered_over(&self, root: &Batch) -> Option<usize> {
        let (index, input) = self.lister.first_index()?;
        (input.rows > CACHED_TUPLES && !index.is_probed_in_order(&self.lister.first_probes(root))).then_some(input.rows)
    }

    fn next_root(&mut self) -> Result<Option<Batch>> {
        let Some(first) = self.roots.next().transpose()? else { return Ok(None) };
        if first.rows == 0 {
            return Ok(Some(first));
        }
        let indexed = self.scattered_over(&first);
        let folded = self.root_folders.iter().map(Folder::least_rows);
        let least_rows = folded.chain(indexed.map(|rows| rows / 4)).max().unwrap_or(0);
        let (mut rows, mut batches) = (first.rows, vec![first]);
        while rows < least_rows
            && let Some(batch) = self.roots.next().transpose()?
        {
            rows += batch.rows;
            batches.extend((batch.rows > 0).then_some(batch));
        }
        self.started_rows += rows as u64;
        let root = self.root_folders.iter_mut().try_fold(Batch::concat(batches), |root, folder| folder.apply(root))?;
        Ok(Some(match self.plan.goal {
            Goal::Matched => root.only(&self.plan.output).keep(&self.lister.matched(&root)?),
            _ if self.plan.core.steps.is_empty() => self.emit(root.only(&self.gathered)),
            _ => {
                let order = self
                    .lister
                    .first_index()
                    .filter(|_| indexed.is_some())
                    .map(|(index, _)| index.nearby_order(&self.lister.first_probes(&root)));
                self.lister.start(order.map_or(root.clone(), |order| root.take(&order))).map(|()| Batch::default())?
            }
        }))
    }
}

/// Spells out weighted rows, for a query that asks for each of them.
struct Repeats {
    weighted: Batch,
    output: Batch,
    row: usize,
    /// The copies of `row` already made.
    done: i128,
}

impl Repeats {
    fn next(&mut self) -> Option<Batch> {
        let (weights, mut rows) = (self.weighted.column(Totals::WEIGHT), Vec::new());
        while self.row < self.weighted.rows && rows.len() < BATCH_ROWS {
            let copies = (weights.exact(self.row) - self.done).min((BATCH_ROWS - rows.len()) as i128);
            rows.resize(rows.len() + copies as usize, self.row as u32);
            self.done += copies;
            if self.done == weights.exact(self.row) {
                (self.row, self.done) = (self.row + 1, 0);
            }
        }
        (!rows.is_empty()).then(|| self.output.take(&rows))
    }
}
