//! Enumerates the results of a join by index nested loops, depth first and a batch at a time.
//!
//! A partial result is one row number for each input joined so far. Each step's index returns exactly the tuples that
//! pass its comparisons with those inputs, each once, so each combination is reached once. Only one batch per step is
//! in progress, so memory does not grow with the result, and the caller can stop between any two calls.
//!
//! A *step* joins one more input. A *probe* is a partial result that is looked up in a step's index. The index answers
//! with *runs*, which are ranges of its positions. The tuples in a probe's runs are its *candidates*, and may still
//! have to pass further predicates.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::candidates::{CandidatePairs, Candidates, PAIRS};
use super::descent::Descent;
use super::index::JoinIndex;
use super::plan::{JoinStep, Listing};
use super::probe::ProbeRun;
use crate::column::{Batch, pick, rows_where};
use crate::error::Result;
use crate::eval;
use crate::query::{ColumnId, Expr};

/// `Matches` is a batch of partial results. `matches[input][result]` is a row number of that input, for each input
/// joined so far.
pub type Matches = Vec<Vec<u32>>;

struct IndexedStep {
    step: JoinStep,
    index: JoinIndex,
    probe_keys: BTreeSet<ColumnId>,
    checked: BTreeSet<ColumnId>,
    /// `reduces_root` says whether this step performs a semijoin reduction on the root. The root's rows that have no
    /// partner in this step are then dropped before any step runs.
    reduces_root: bool,
}

pub struct Lister {
    /// `inputs` holds the root's current batch, followed by each step's input.
    inputs: Vec<Batch>,
    levels: Arc<[IndexedStep]>,
    open: Vec<(Matches, Candidates)>,
    /// `waiting` holds the rows of the root that have not entered the first step yet.
    waiting: std::vec::IntoIter<u32>,
    keeps_ranges: bool,
}

impl Lister {
    /// Takes the steps' inputs out of `inputs` and indexes them, last step first. In that order, a step can perform its
    /// semijoin reduction on an earlier input before that input is indexed.
    ///
    /// Only the columns in `gathered` and the columns that the steps read are kept. `keeps_ranges` says that the caller
    /// will compute totals over whole runs of the index.
    pub fn new(
        listing: &Listing,
        inputs: &mut [Batch],
        gathered: &BTreeSet<ColumnId>,
        keeps_ranges: bool,
    ) -> Result<Self> {
        let (mut levels, mut indexed) = (Vec::new(), Vec::new());
        let needed = gathered | &listing.reads();
        for step in listing.steps.iter().rev() {
            let mut index = JoinIndex::new(&step.access, &inputs[step.input], keeps_ranges);
            let mut input = std::mem::take(&mut inputs[step.input]).only(&needed);
            if step.is_reordered && !keeps_ranges {
                input = index.put_in_order(&input);
            }
            let level = IndexedStep {
                index,
                probe_keys: step.access.probed(),
                checked: Expr::columns_of(&step.checks),
                reduces_root: step.reduces == Some(listing.root),
                step: step.clone(),
            };
            if let Some(parent) = step.reduces.filter(|&parent| parent != listing.root) {
                inputs[parent] = inputs[parent].keep(&level.with_partner(&inputs[parent], &input)?);
            }
            levels.insert(0, level);
            indexed.insert(0, input);
        }
        indexed.insert(0, Batch::default());
        Ok(Self::idle(indexed, levels.into(), keeps_ranges))
    }

    fn idle(inputs: Vec<Batch>, levels: Arc<[IndexedStep]>, keeps_ranges: bool) -> Self {
        Self { inputs, levels, open: Vec::new(), waiting: Vec::new().into_iter(), keeps_ranges }
    }

    /// Returns a lister that shares this one's indexes, and has no batch in progress.
    pub fn share(&self) -> Self {
        Self::idle(self.inputs.clone(), self.levels.clone(), self.keeps_ranges)
    }

    /// Returns the index of the first step, and its input.
    pub fn first_index(&self) -> Option<(&JoinIndex, &Batch)> {
        Some((&self.levels.first()?.index, &self.inputs[1]))
    }

    /// Returns how many probes a batch should have, or zero if any number will do. A k-d tree's cost per probe is
    /// lowest when there are as many probes as indexed tuples.
    pub fn least_probes(&self) -> usize {
        self.first_index().filter(|(index, _)| index.boxes.is_some()).map_or(0, |(_, input)| input.rows)
    }

    /// Returns the columns of the root that probe the first step's index.
    pub fn first_probes(&self, root: &Batch) -> Batch {
        self.levels.first().map(|level| root.only(&level.probe_keys)).unwrap_or_default()
    }

    /// Returns the rows of `root` that have a partner in the first step.
    pub fn matched(&self, root: &Batch) -> Result<Vec<u32>> {
        self.levels[0].with_partner(root, &self.inputs[1])
    }

    /// Begins a new batch of the root. The row numbers in its matches refer to `root` as passed, even if a semijoin
    /// reduction drops some rows.
    pub fn start(&mut self, root: Batch) -> Result<()> {
        let mut rows: Vec<u32> = (0..root.rows as u32).collect();
        for (level, input) in self.levels.iter().zip(&self.inputs[1..]).filter(|(level, _)| level.reduces_root) {
            let partnered = level.with_partner(&root.only(&(&level.probe_keys | &level.checked)).keep(&rows), input)?;
            rows = pick(&rows, &partnered);
        }
        (self.inputs[0], self.waiting) = (root, rows.into_iter());
        self.open.clear();
        Ok(())
    }

    /// Returns the next complete matches, or `None` once the root's batch is finished. Each call does a bounded amount
    /// of work, so it may return no matches although more follow.
    pub fn next(&mut self) -> Result<Option<Matches>> {
        while self.open.last().is_some_and(|(_, candidates)| candidates.is_done()) {
            self.open.pop();
        }
        let depth = self.open.len();
        let matches = match self.open.last_mut() {
            None if self.waiting.len() == 0 => return Ok(None),
            None => {
                vec![self.waiting.by_ref().take(self.levels.first().map_or(PAIRS, IndexedStep::most_probes)).collect()]
            }
            Some((partial, candidates)) => {
                let level = &self.levels[depth - 1];
                let CandidatePairs { probes, rows } = candidates.next(&level.index);
                let mut matches: Matches = partial.iter().map(|earlier| pick(earlier, &probes)).chain([rows]).collect();
                if !level.step.checks.is_empty() {
                    let passing = eval::passing(&level.step.checks, &gather(&self.inputs, &matches, &level.checked))?;
                    matches = matches.iter().map(|rows| pick(rows, &passing)).collect();
                }
                matches
            }
        };
        let Some(level) = self.levels.get(depth) else { return Ok(Some(matches)) };
        let mut candidates = Candidates::new(&level.index, gather(&self.inputs, &matches, &level.probe_keys));
        candidates.sure = self.keeps_ranges.then(Vec::new);
        self.open.push((matches, candidates));
        Ok(Some(vec![Vec::new(); self.inputs.len()]))
    }

    /// Estimates how many rows of the root's batch are still to be joined.
    pub fn roots_left(&self) -> usize {
        self.waiting.len() + self.open.first().map_or(0, |(_, candidates)| candidates.probes_left())
    }

    /// Removes and returns the runs in which a k-d tree's bounds prove that every tuple matches. With `keeps_ranges`,
    /// [`Self::next`] sets these runs aside instead of enumerating them. The `probe` of each run is a row number of the
    /// root.
    pub fn take_sure(&mut self) -> Vec<ProbeRun> {
        let Some((partial, candidates)) = self.open.first_mut() else { return Vec::new() };
        let runs = candidates.sure.iter_mut().flat_map(|runs| runs.drain(..));
        runs.map(|run| ProbeRun { probe: partial[0][run.probe as usize], ..run }).collect()
    }

    /// Returns one batch per input, with one row per match and with those of `columns` that the input has.
    pub fn parts(&self, matches: &Matches, columns: &BTreeSet<ColumnId>) -> impl Iterator<Item = Batch> {
        self.inputs.iter().zip(matches).map(|(input, rows)| input.only(columns).take(rows))
    }
}

fn gather<'a>(
    inputs: impl IntoIterator<Item = &'a Batch>,
    matches: &[Vec<u32>],
    columns: &BTreeSet<ColumnId>,
) -> Batch {
    let parts = inputs.into_iter().zip(matches).flat_map(|(input, rows)| input.only(columns).take(rows).columns);
    Batch { rows: matches[0].len(), columns: parts.collect() }
}

impl IndexedStep {
    /// Returns how many probes the step takes at once. A step with a k-d tree takes all of them, because the probes of
    /// one batch share one walk of the tree.
    fn most_probes(&self) -> usize {
        if self.index.boxes.is_some() { usize::MAX } else { PAIRS }
    }

    /// Performs a semijoin: returns the rows of `parent` that match some tuple of `input`.
    fn with_partner(&self, parent: &Batch, input: &Batch) -> Result<Vec<u32>> {
        let mut has_partner = vec![false; parent.rows];
        let most = self.most_probes().min(parent.rows.max(1));
        let probes = parent.only(&(&self.probe_keys | &self.checked));
        for (chunk, has_partner) in probes.chunks(most).zip(has_partner.chunks_mut(most)) {
            let Some(mut descent) = Descent::new(&self.index, &chunk) else {
                self.seek_partners(self.index.runs(&chunk), &chunk, input, has_partner)?;
                continue;
            };
            while !descent.is_done() {
                let found = descent.next(&self.index, &|probe| !has_partner[probe as usize]);
                found.sure.iter().for_each(|run| has_partner[run.probe as usize] = true);
                self.seek_partners(found.unsure, &chunk, input, has_partner)?;
            }
        }
        Ok(rows_where(parent.rows, |row| has_partner[row]))
    }

    /// Sets `has_partner` for each probe that has a match in its runs. Each iteration tries more candidates of the
    /// probes that have no match yet, so a probe costs about as much as finding its first match.
    fn seek_partners(
        &self,
        mut runs: Vec<ProbeRun>,
        probes: &Batch,
        input: &Batch,
        has_partner: &mut [bool],
    ) -> Result<()> {
        // An index may leave its second inequality to be tested on the candidates, but the first tuple of a run always
        // passes it (see `envelope.rs`). So if there is no other predicate to test, every run has a match.
        if self.step.checks.is_empty() && self.index.filters.len() == usize::from(self.index.loose_envelope().is_some())
        {
            runs.drain(..).for_each(|run| has_partner[run.probe as usize] = true);
        }
        let mut tries = 2_u32;
        while !runs.is_empty() {
            let heads = runs.iter_mut().map(|run| {
                let head = ProbeRun { end: run.end.min(run.start.saturating_add(tries)), ..*run };
                run.start = head.end;
                head
            });
            let mut candidates = Candidates::of_runs(heads.collect(), probes.clone());
            while !candidates.is_done() {
                let CandidatePairs { probes: tried, rows } = candidates.next(&self.index);
                let matches = [tried, rows];
                let passing = eval::passing(&self.step.checks, &gather([probes, input], &matches, &self.checked))?;
                passing.into_iter().for_each(|at| has_partner[matches[0][at as usize] as usize] = true);
            }
            runs.retain(|run| run.start < run.end && !has_partner[run.probe as usize]);
            tries = tries.saturating_mul(4);
        }
        Ok(())
    }
}
