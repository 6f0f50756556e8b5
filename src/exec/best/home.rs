//! Decides which probe rows are *settled* by the search of their *home*, the cell that they were sent to. A row is
//! settled if no other cell can hold a better partner. The other rows are *deferred*; see [`super::standings`].

use crate::best::{BestPlan, CellMap};
use crate::column::{Batch, Column, rows_where};
use crate::error::Result;
use crate::exec::context::Context;
use crate::query::{ColumnId, Pick, ReservedColumns};
use crate::spill::{Holding, Pack, Spool};

/// This column of a deferred row holds the worst sort code of a score that could still change the row's result.
pub(super) const CUTOFF: ColumnId = ReservedColumns::Temporary.id(0);

/// The outcome of one search.
pub(super) struct Found {
    pub probes: Batch,
    pub matches: Batch,
    /// These rows of `probes` have a match. The list begins with the probe of each row of `matches`.
    pub matched: Vec<u32>,
}

pub struct Home {
    /// The cell whose partners this worker has indexed.
    pub cell: usize,
    pub(super) map: CellMap,
    pick: Pick,
    deferred: Spool,
}

impl Home {
    pub fn new(map: CellMap, plan: &BestPlan, context: &Context) -> Self {
        Self { cell: 0, map, pick: plan.pick, deferred: context.spool(Holding::BestMatches) }
    }

    /// Returns whether a deferred row forgets its matches at home, and searches there again beside the other cells.
    /// The top k of a whole join may give more rows than it must, so its matches are given at once instead.
    pub(super) fn drops_deferred_matches(&self) -> bool {
        self.pick != Pick::Overall
    }

    /// Defers the probe rows that are not settled, and returns what is final of `found`.
    pub(super) fn settle(&mut self, found: Found) -> Result<Found> {
        let Found { probes, matches, matched } = &found;
        if !self.map.has_shared_keys(probes, self.cell) {
            return Ok(found);
        }
        let cutoffs = self.map.cutoffs(probes.rows, matches, matched)?;
        let searches = self.map.cells_to_search(probes, &cutoffs, self.cell, self.map.all_cells())?;
        if searches.is_empty() {
            return Ok(found);
        }
        let mut is_deferred = vec![false; probes.rows];
        for row in searches.into_iter().flat_map(|(_, rows)| rows) {
            is_deferred[row as usize] = true;
        }
        let mut with_cutoffs = probes.clone();
        with_cutoffs.set(CUTOFF, Column::from(cutoffs));
        self.deferred.push(with_cutoffs.keep(&rows_where(probes.rows, |row| is_deferred[row])))?;
        if !self.drops_deferred_matches() {
            return Ok(found);
        }
        let settled = rows_where(matches.rows, |position| !is_deferred[matched[position] as usize]);
        // A deferred row counts as matched, so that it is not yet given with NULLs.
        let matched = matched.iter().copied().chain(rows_where(probes.rows, |row| is_deferred[row])).collect();
        Ok(Found { matches: matches.keep(&settled), matched, probes: found.probes })
    }

    pub(super) fn take_deferred(&mut self) -> Result<Vec<Pack>> {
        self.deferred.finish()
    }
}
