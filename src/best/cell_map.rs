//! Finds the [cells](super::cell_tree) in which a probe may have better partners than those that it has found so far.
//!
//! Only a probe with one of its cell's two *shared keys* can have partners elsewhere. For each of those keys, every cell
//! has exact bounds on its partners' axes, coordinates and first score. A probe's *cutoff* is the
//! worst sort code of a first score that could still change its result. A cell is ruled out only if its bounds show
//! that no partner in it passes the probe's predicates and has a score within the cutoff. That is the pruning rule of
//! the [search](super::search) within one index, applied to whole cells.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::cell_tree::{CellTree, halves, node_of};
use super::geometry::{Geometry, first_codes, first_reads, key_hashes};
use super::landmarks::Landmarks;
use super::limits::NO_KEYS;
use super::plan::Reads;
use super::score;
use crate::boxes::lane_of;
use crate::column::{ABSENT, Batch, Bounds, Column, extremes, pick, rows_where, rows_with, widest};
use crate::error::Result;
use crate::eval::{self, Lane, at};
use crate::query::{Pick, Storage};

/// This cutoff rules out no score.
const NO_CUTOFF: i64 = i64::MAX;

/// The bounds of the partners beneath each node of a tree of cells. Each list of bounds has an entry for each node,
/// numbered by [`node_of`], and then one for each shared key of each cell.
#[derive(Clone, Serialize, Deserialize)]
pub struct CellBounds {
    shared_keys: Vec<[i64; 2]>,
    /// An entry without partners has [`NO_KEYS`] here.
    hashes: Vec<Bounds>,
    axes: Vec<Vec<Bounds>>,
    /// The sort codes of the first score, if that reads only the partner.
    codes: Vec<Bounds>,
    coordinates: Vec<Lane>,
}

/// Widens the bounds at each row's entry to include the row's key. A NULL key cannot match, and is left out.
fn widen(bounds: &mut [Bounds], entries: &[u32], keys: &Column) {
    let (first, last) = entries.iter().fold((u32::MAX, 0), |(first, last), &entry| (first.min(entry), last.max(entry)));
    if first == last && keys.valid.is_none() {
        bounds[first as usize] = widest([bounds[first as usize], extremes(keys.ints())]);
        return;
    }
    for (row, (&entry, &key)) in entries.iter().zip(keys.ints()).enumerate() {
        let (least, greatest) = &mut bounds[entry as usize];
        if (key < *least || key > *greatest) && keys.is_valid(row) {
            (*least, *greatest) = (key.min(*least), key.max(*greatest));
        }
    }
}

impl CellBounds {
    /// Returns the bounds of the cells of `tree` before they have any partners.
    pub fn new(geometry: &Geometry, tree: &CellTree) -> Self {
        let shared_keys = tree.shared_keys.clone();
        let empty = vec![NO_KEYS; 4 * shared_keys.len()];
        let coordinates = vec![vec![eval::Range::NONE; empty.len()]; geometry.coordinates.len()];
        let axes = vec![empty.clone(); geometry.plan.axes.len()];
        Self { shared_keys, axes, codes: empty.clone(), hashes: empty, coordinates }
    }

    /// Returns the entries for the two shared keys of `cell`.
    fn entries_of(&self, cell: usize) -> [usize; 2] {
        [0, 1].map(|end| 2 * (self.cell_count() + cell) + end)
    }

    /// Adds `partners`, each to its entry of `cells`. `hashes` has the hashes of their keys.
    pub fn add(&mut self, geometry: &mut Geometry, partners: &Batch, hashes: &[i64], cells: &[u16]) -> Result<()> {
        let entry = |(&cell, &hash): (&u16, &i64)| {
            let end = self.shared_keys[usize::from(cell)].iter().position(|&shared| shared == hash);
            end.map_or(ABSENT, |end| self.entries_of(cell.into())[end] as u32)
        };
        let entries: Vec<u32> = cells.iter().zip(hashes).map(entry).collect();
        let shared = rows_with(&entries, |entry| entry != ABSENT);
        if shared.is_empty() {
            return Ok(());
        }
        let (partners, entries) = (&partners.keep(&shared), &pick(&entries, &shared));
        let Geometry { plan, maker, coordinates, .. } = geometry;
        widen(&mut self.hashes, entries, &pick(hashes, &shared).into());
        maker.forget_rows();
        for (bounds, axis) in self.axes.iter_mut().zip(&plan.axes) {
            widen(bounds, entries, &maker.column(&axis.key, partners)?.column);
        }
        if first_reads(plan) == Some(Reads::Partner) {
            widen(&mut self.codes, entries, &first_codes(plan, partners)?.into());
        }
        for (ranges, coordinate) in self.coordinates.iter_mut().zip(coordinates) {
            for (&entry, range) in entries.iter().zip(lane_of(coordinate, partners)) {
                ranges[entry as usize] = ranges[entry as usize].hull(range);
            }
        }
        Ok(())
    }

    fn key_lists(&mut self) -> impl Iterator<Item = &mut Vec<Bounds>> {
        [&mut self.hashes, &mut self.codes].into_iter().chain(&mut self.axes)
    }

    /// Merges the bounds of different workers' partners. There is at least one part.
    pub fn merge(mut parts: Vec<Self>) -> Self {
        let mut all = parts.swap_remove(0);
        for mut part in parts {
            for (bounds, more) in all.key_lists().flatten().zip(part.key_lists().flatten()) {
                *bounds = widest([*bounds, *more]);
            }
            for (range, more) in all.coordinates.iter_mut().flatten().zip(part.coordinates.iter().flatten()) {
                *range = range.hull(*more);
            }
        }
        all
    }

    fn cell_count(&self) -> usize {
        self.shared_keys.len()
    }

    /// Computes the bounds of the node that has `cells`, and of the nodes beneath it, from those of the cells.
    fn summarise(&mut self, cells: &Range<usize>) -> usize {
        let node = node_of(cells, self.cell_count());
        let [first, second] = match cells.len() {
            1 => self.entries_of(cells.start),
            _ => halves(cells).map(|half| self.summarise(&half)),
        };
        for bounds in self.key_lists() {
            bounds[node] = widest([bounds[first], bounds[second]]);
        }
        for ranges in &mut self.coordinates {
            ranges[node] = ranges[first].hull(ranges[second]);
        }
        node
    }
}

/// What is known of a batch of probes. Each list has one entry per probe.
struct ProbeLimits<'a> {
    hashes: Vec<i64>,
    allowed: Vec<Vec<Bounds>>,
    /// For each axis, this interval holds all those of `allowed`.
    allowed_by_any: Vec<Bounds>,
    /// The sort codes of the first score, if that reads only the probe.
    codes: Vec<i64>,
    cutoffs: &'a [i64],
    worst_cutoff: i64,
}

fn overlap(a: Bounds, b: Bounds) -> bool {
    a.0.max(b.0) <= a.1.min(b.1)
}

/// One worker's map of all the cells.
pub struct CellMap {
    geometry: Geometry,
    bounds: CellBounds,
    /// These are the bounds of the partners that are not landmarks.
    beyond_landmarks: CellBounds,
    /// If all the probes share one top k, this holds the sort codes of the best matches that this worker has seen.
    best_codes: Vec<i64>,
}

impl CellMap {
    pub fn new(geometry: Geometry, mut bounds: CellBounds, landmarks: Option<&Landmarks>) -> Self {
        let mut beyond_landmarks = bounds.clone();
        for (cell, end, least_code) in landmarks.into_iter().flat_map(Landmarks::least_other_codes) {
            beyond_landmarks.codes[bounds.entries_of(cell)[end]].0 = least_code;
        }
        let cells = 0..bounds.cell_count();
        bounds.summarise(&cells);
        beyond_landmarks.summarise(&cells);
        Self { geometry, bounds, beyond_landmarks, best_codes: Vec::new() }
    }

    pub fn all_cells(&self) -> Range<usize> {
        0..self.bounds.cell_count()
    }

    /// Returns whether any of `probes`, whose home is `cell`, has a key that other cells have too.
    pub fn has_shared_keys(&self, probes: &Batch, cell: usize) -> bool {
        let shared = self.bounds.shared_keys[cell];
        key_hashes(&self.geometry.plan, probes).iter().any(|hash| shared.contains(hash))
    }

    /// Returns the cutoff of each of `count` probes, given their best `matches` in one cell. `matched` has each match's
    /// probe, and the matches have the columns that the first score reads.
    pub fn cutoffs(&mut self, count: usize, matches: &Batch, matched: &[u32]) -> Result<Vec<i64>> {
        let plan = &self.geometry.plan;
        let codes = first_codes(plan, matches)?;
        // A partner whose code equals the k-th can change the result only if the code does not tell its whole rank.
        let is_lossy =
            plan.scores.iter().any(|score| matches!(score.key.expr.ty.storage(), Storage::Text | Storage::Wide));
        let needs_equal = is_lossy || plan.scores.len() > 1 || plan.pick == Pick::EachRowWithTies;
        let cutoff = |found: usize, worst: i64| match worst {
            _ if found < plan.count => NO_CUTOFF,
            // These two codes may stand for NULL as well as for a number.
            i64::MIN | i64::MAX => worst,
            _ => worst - i64::from(!needs_equal),
        };
        if plan.pick == Pick::Overall {
            self.best_codes.extend(codes);
            self.best_codes.sort();
            self.best_codes.truncate(plan.count);
            let worst = self.best_codes.last().copied().unwrap_or(i64::MIN);
            return Ok(vec![cutoff(self.best_codes.len(), worst); count]);
        }
        let mut standings = vec![(0, i64::MIN); count];
        for (&probe, code) in matched.iter().zip(codes) {
            let (found, worst) = &mut standings[probe as usize];
            (*found, *worst) = (*found + 1, code.max(*worst));
        }
        Ok(standings.into_iter().map(|(found, worst)| cutoff(found, worst)).collect())
    }

    /// Returns those cells `among` a range, other than `home`, that some of `probes` must search. Each comes with the
    /// row numbers of those probes.
    pub fn cells_to_search(
        &mut self,
        probes: &Batch,
        cutoffs: &[i64],
        home: usize,
        among: Range<usize>,
    ) -> Result<Vec<(usize, Vec<u32>)>> {
        let limits = self.limits(probes, cutoffs)?;
        Ok(self.descend(&self.bounds, &limits, home, |cells| {
            cells.end <= among.start || among.end <= cells.start || *cells == (home..home + 1)
        }))
    }

    /// Works like [`Self::cells_to_search`] for probes that have searched only the landmarks. So it looks for the other
    /// partners, in all the cells.
    pub fn cells_beyond_landmarks(
        &mut self,
        probes: &Batch,
        cutoffs: &[i64],
        home: usize,
    ) -> Result<Vec<(usize, Vec<u32>)>> {
        let limits = self.limits(probes, cutoffs)?;
        Ok(self.descend(&self.beyond_landmarks, &limits, home, |_| false))
    }

    /// Walks the tree of cells from its root, and leaves out the nodes whose cells `is_skipped` accepts.
    fn descend(
        &self,
        bounds: &CellBounds,
        limits: &ProbeLimits,
        home: usize,
        is_skipped: impl Fn(&Range<usize>) -> bool,
    ) -> Vec<(usize, Vec<u32>)> {
        let mut found = Vec::new();
        let [low, high] = bounds.shared_keys[home];
        let mut pending = vec![(self.all_cells(), rows_with(&limits.hashes, |hash| (hash == low) | (hash == high)))];
        while let Some((cells, mut rows)) = pending.pop() {
            if is_skipped(&cells) {
                continue;
            }
            if cells.len() == 1 {
                // A probe has one key, so it passes at most one of the cell's two entries.
                let passing = bounds.entries_of(cells.start).map(|entry| self.passing(bounds, limits, &rows, entry));
                let mut rows = passing.concat();
                rows.sort();
                found.extend((!rows.is_empty()).then_some((cells.start, rows)));
                continue;
            }
            // The nodes above the home cell would rule out hardly any probe.
            if !cells.contains(&home) {
                rows = self.passing(bounds, limits, &rows, node_of(&cells, bounds.cell_count()));
            }
            if !rows.is_empty() {
                pending.extend(halves(&cells).map(|half| (half, rows.clone())));
            }
        }
        found
    }

    fn limits<'a>(&mut self, probes: &Batch, cutoffs: &'a [i64]) -> Result<ProbeLimits<'a>> {
        let geometry = &mut self.geometry;
        geometry.maker.forget_rows();
        let allowed: Vec<Vec<Bounds>> =
            (0..geometry.plan.axes.len()).map(|axis| geometry.allowed(axis, probes)).collect::<Result<_>>()?;
        geometry.score.iter_mut().chain(&mut geometry.checks).for_each(|bounder| bounder.begin(probes));
        let plan = &geometry.plan;
        let codes = if first_reads(plan) == Some(Reads::Probe) { first_codes(plan, probes)? } else { Vec::new() };
        let allowed_by_any = allowed.iter().map(|allowed| widest(allowed.iter().copied())).collect();
        let worst_cutoff = extremes(cutoffs).1;
        Ok(ProbeLimits { hashes: key_hashes(plan, probes), allowed, allowed_by_any, codes, cutoffs, worst_cutoff })
    }

    /// Returns those of `rows` for which the bounds of `node` do not rule out a better partner. The cheap tests come
    /// first.
    fn passing(&self, bounds: &CellBounds, limits: &ProbeLimits, rows: &[u32], node: usize) -> Vec<u32> {
        let Geometry { plan, score, checks, .. } = &self.geometry;
        let (hashes, axes) = (bounds.hashes[node], || bounds.axes.iter().map(|keys| keys[node]));
        let least_code = if first_reads(plan) == Some(Reads::Partner) { bounds.codes[node].0 } else { i64::MIN };
        // The probes of a sorted file lie close together, so one test often rules out the whole batch.
        let is_within_reach = axes().zip(&limits.allowed_by_any).all(|(keys, &allowed)| overlap(keys, allowed));
        if hashes == NO_KEYS || least_code > limits.worst_cutoff || !is_within_reach {
            return Vec::new();
        }
        let mut rows = kept(rows, |_, row| {
            (hashes.0 <= limits.hashes[row]) & (limits.hashes[row] <= hashes.1) & (least_code <= limits.cutoffs[row])
        });
        for (allowed, keys) in limits.allowed.iter().zip(axes()) {
            rows = kept(&rows, |_, row| overlap(allowed[row], keys));
        }
        if rows.is_empty() {
            return rows;
        }
        let nodes = |rows: &[u32]| vec![node as u32; rows.len()];
        rows = match (first_reads(plan), score) {
            (_, Some(bounder)) => {
                let (ranges, key) = (bounder.run(&bounds.coordinates, &rows, &nodes(&rows)), &plan.scores[0].key);
                kept(&rows, |position, row| score::least_code(at(&ranges, position), key) <= limits.cutoffs[row])
            }
            (Some(Reads::Probe), _) => kept(&rows, |_, row| limits.codes[row] <= limits.cutoffs[row]),
            (Some(_), _) => rows,
            (None, _) => kept(&rows, |_, row| 0 <= limits.cutoffs[row]),
        };
        let Some(checks) = checks.as_ref().filter(|_| !rows.is_empty()) else { return rows };
        let verdicts = checks.run(&bounds.coordinates, &rows, &nodes(&rows));
        kept(&rows, |position, _| at(&verdicts, position).may_be_true())
    }
}

/// Returns the `rows` that pass `test`, which is given a position in `rows` and the row at that position.
#[inline]
fn kept(rows: &[u32], test: impl Fn(usize, usize) -> bool) -> Vec<u32> {
    let positions = rows_where(rows.len(), |position| test(position, rows[position] as usize));
    pick(rows, &positions)
}
