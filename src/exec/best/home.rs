//! Decides which probe rows are *settled* by the search of their *home*, the cell that they were sent to. A row is
//! settled if no other cell can hold a better partner. A row that is not settled searches the [`Landmarks`], which may
//! settle it in the same way. The remaining rows are *deferred*; see [`super::standings`].

use std::rc::Rc;

use crate::best::{BestPlan, CellMap, Landmarks, Matcher, PartnerIndex};
use crate::column::{Batch, Column, pick, rows_where};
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
    /// These rows of `probes` have a match. Until the search is settled, the list has the probe of each row of `matches`.
    pub matched: Vec<u32>,
}

pub struct Home {
    /// The cell whose partners this worker has indexed.
    pub cell: usize,
    pub(super) map: CellMap,
    landmarks: Option<Matcher>,
    plan: Rc<BestPlan>,
    context: Rc<Context>,
    deferred: Spool,
    /// The numbers of probe rows and of their matches in the searches so far that could have deferred a row.
    probes_seen: usize,
    matches_seen: usize,
}

/// Returns, for each of `count` probe rows, whether it is in one of `searches`.
fn searching_rows(count: usize, searches: Vec<(usize, Vec<u32>)>) -> Vec<bool> {
    let mut must_search = vec![false; count];
    for row in searches.into_iter().flat_map(|(_, rows)| rows) {
        must_search[row as usize] = true;
    }
    must_search
}

impl Home {
    /// `plan` must output the columns that its scores read.
    pub fn new(map: CellMap, landmarks: Option<Landmarks>, plan: &Rc<BestPlan>, context: &Rc<Context>) -> Result<Self> {
        let index =
            PartnerIndex::new(plan, landmarks.into_iter().map(|landmarks| landmarks.partners.into()).collect())?;
        Ok(Self {
            cell: 0,
            map,
            landmarks: index.map(|index| Matcher::new(plan.clone(), index.into())),
            plan: plan.clone(),
            context: context.clone(),
            deferred: context.spool(Holding::BestMatches),
            probes_seen: 0,
            matches_seen: 0,
        })
    }

    /// Returns whether a deferred row forgets its matches at home, and searches there again beside the other cells.
    /// The top k of a whole join may give more rows than it must, so its matches are given at once instead.
    pub(super) fn drops_deferred_matches(&self) -> bool {
        self.plan.pick != Pick::Overall
    }

    /// Estimates the matches that a probe row gets from this cell. Only the searches so far tell how many ties it keeps.
    pub fn matches_per_probe(&self) -> usize {
        match self.plan.pick {
            Pick::Overall => 1,
            _ => self.matches_seen.div_ceil(self.probes_seen.max(1)).max(self.plan.count).max(1),
        }
    }

    /// Defers the probe rows that are not settled, and returns what is final of `found`.
    pub(super) fn settle(&mut self, found: Found) -> Result<Found> {
        let Found { probes, matches, matched } = &found;
        if !self.map.has_shared_keys(probes, self.cell) {
            return Ok(found);
        }
        self.probes_seen += probes.rows;
        self.matches_seen += matches.rows;
        let cutoffs = self.map.cutoffs(probes.rows, matches, matched)?;
        let searches = self.map.cells_to_search(probes, &cutoffs, self.cell, self.map.all_cells())?;
        if searches.is_empty() {
            return Ok(found);
        }
        let is_unsettled = searching_rows(probes.rows, searches);
        let unsettled = rows_where(probes.rows, |row| is_unsettled[row]);
        let mut parts = self.search_landmarks(&probes.keep(&unsettled), &pick(&cutoffs, &unsettled))?;
        if !self.drops_deferred_matches() {
            return Ok(found);
        }
        parts.insert(0, matches.keep(&rows_where(matches.rows, |position| !is_unsettled[matched[position] as usize])));
        parts.retain(|part| part.rows > 0);
        // A deferred row counts as matched, so that it is not yet given with NULLs.
        let matched = matched.iter().copied().chain(unsettled).collect();
        Ok(Found { matches: Batch::concat(parts), matched, probes: found.probes })
    }

    /// Returns the matches of those `probes` that the landmarks settle, and defers the others. `cutoffs` are those of
    /// the search at home.
    fn search_landmarks(&mut self, probes: &Batch, cutoffs: &[i64]) -> Result<Vec<Batch>> {
        let Some(matcher) = &mut self.landmarks else {
            return defer(&mut self.deferred, probes.clone(), cutoffs.to_vec()).map(|()| Vec::new());
        };
        let mut settled = Vec::new();
        let mut start = 0;
        while start < probes.rows {
            let end = probes.rows.min(start + matcher.most_probes(self.context.batch_rows));
            let part = probes.slice(start..end);
            let (matches, matched) = matcher.best(&part, &|| self.context.check())?;
            let by_landmarks = self.map.cutoffs(part.rows, &matches, &matched)?;
            let searches = self.map.cells_beyond_landmarks(&part, &by_landmarks, self.cell)?;
            let is_deferred = searching_rows(part.rows, searches);
            settled.push(matches.keep(&rows_where(matches.rows, |position| !is_deferred[matched[position] as usize])));

            // A deferred row must find the landmarks again in their own cells, so its cutoff has to admit them.
            let tightest = |&row: &u32| cutoffs[start + row as usize].min(by_landmarks[row as usize].saturating_add(1));
            let deferred = rows_where(part.rows, |row| is_deferred[row]);
            defer(&mut self.deferred, part.keep(&deferred), deferred.iter().map(tightest).collect())?;
            start = end;
        }
        Ok(settled)
    }

    pub(super) fn take_deferred(&mut self) -> Result<Vec<Pack>> {
        self.deferred.finish()
    }
}

fn defer(deferred: &mut Spool, mut probes: Batch, cutoffs: Vec<i64>) -> Result<()> {
    probes.set(CUTOFF, Column::from(cutoffs));
    deferred.push(probes)
}
