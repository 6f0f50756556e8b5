//! Chooses the *landmarks* of a best match that is cut into [cells](super::cell_tree): a few partners of each cell, of
//! which every worker gets a copy.
//!
//! They serve the probes that find too little in their own cell. If the first score reads only the partner, the
//! landmarks are each cell's best partners. In an as-of join those are the last partners before each boundary, so they
//! usually answer a probe that lies in a gap between partners. For any other score they are arbitrary, and still bound
//! the distance within which a probe must search.

use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use super::geometry::{Geometry, first_codes, first_reads, key_hashes};
use super::index::MAX_PAIR_BATCHES;
use super::plan::{BestPlan, Reads};
use crate::column::{BATCH_ROWS, Batch, Compact, pick, rows_with};
use crate::error::Result;
use crate::query::Pick;

/// A landmark's place among the landmarks. They are sorted by it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Place {
    cell: usize,
    /// This says which of the cell's two shared keys the landmark has.
    end: usize,
    /// The sort code of the first score, or zero if that does not read only the partner.
    code: i64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Landmarks {
    /// Each shared key of each cell has at most this many landmarks.
    per_key: usize,
    pub partners: Batch,
    places: Vec<Place>,
}

/// Returns the sort code of the first score for each of `partners`, or zeros unless that score reads only the partner.
fn partner_codes(plan: &BestPlan, partners: &Compact) -> Result<Vec<i64>> {
    if first_reads(plan) != Some(Reads::Partner) {
        return Ok(vec![0; partners.rows()]);
    }
    first_codes(plan, &partners.open_all()?)
}

/// Returns the positions of the `count` least codes.
fn least(codes: &[i64], count: usize) -> Vec<usize> {
    let mut best: BinaryHeap<(i64, usize)> = BinaryHeap::new();
    let offer = |(position, &code): (usize, &i64)| {
        if best.len() < count {
            best.push((code, position));
        } else if let Some(mut worst) = best.peek_mut().filter(|worst| code < worst.0) {
            *worst = (code, position);
        }
    };
    // Sorted codes are read from their least end, so that the heap hardly changes.
    match codes.first() <= codes.last() {
        true => codes.iter().enumerate().for_each(offer),
        false => codes.iter().enumerate().rev().for_each(offer),
    }
    best.into_iter().map(|(_, position)| position).collect()
}

impl Landmarks {
    /// Returns an empty set, or `None` if the best match would have too many landmarks or no use for them.
    pub fn new(geometry: &Geometry, cells: usize) -> Option<Self> {
        let plan = &geometry.plan;
        // The matches that the landmarks give a batch of probes are held together, and fill `count` batches.
        if plan.pick == Pick::Overall || plan.count > MAX_PAIR_BATCHES {
            return None;
        }
        // One more than a probe wants shows how good the other partners can be.
        let per_key = plan.count + 1;
        let are_few = 2 * cells * per_key <= BATCH_ROWS;
        are_few.then(|| Self { per_key, partners: Batch::default(), places: Vec::new() })
    }

    /// Returns the landmarks among `partners`, which all belong to `cell`.
    pub fn among(&self, geometry: &Geometry, partners: &Compact, cell: usize, shared_keys: [i64; 2]) -> Result<Self> {
        let plan = &geometry.plan;
        let hashes = key_hashes(plan, &partners.open(&[plan.spare_column].into())?);
        let (mut chosen, mut places) = (Vec::new(), Vec::new());
        let key_count = if shared_keys[0] == shared_keys[1] { 1 } else { 2 };
        for (end, &key) in shared_keys[..key_count].iter().enumerate() {
            let rows = rows_with(&hashes, |hash| hash == key);
            if rows.is_empty() {
                continue;
            }
            let codes = partner_codes(plan, &partners.only(&plan.evaluated_columns()).keep(&rows))?;
            for position in least(&codes, self.per_key) {
                chosen.push(rows[position]);
                places.push(Place { cell, end, code: codes[position] });
            }
        }
        Ok(Self { per_key: self.per_key, partners: partners.take(&chosen).open_all()?, places })
    }

    /// Returns the best landmarks of all the parts. There is at least one part.
    pub fn merge(parts: Vec<Self>) -> Self {
        let per_key = parts[0].per_key;
        let places: Vec<Place> = parts.iter().flat_map(|part| part.places.iter().copied()).collect();
        let partners =
            Batch::concat(parts.into_iter().map(|part| part.partners).filter(|rows| rows.rows > 0).collect());
        let mut order: Vec<u32> = (0..places.len() as u32).collect();
        order.sort_by_key(|&row| places[row as usize]);
        let keys = order.chunk_by(|&a, &b| places[a as usize].has_key_of(&places[b as usize]));
        let kept: Vec<u32> = keys.flat_map(|rows| rows.iter().copied().take(per_key)).collect();
        Self { per_key, partners: partners.take(&kept), places: pick(&places, &kept) }
    }

    /// Returns, for each cell and end that has landmarks, a lower bound on the codes of its other partners. The
    /// landmarks must be the [merged](Self::merge) ones of all the workers.
    pub(super) fn least_other_codes(&self) -> impl Iterator<Item = (usize, usize, i64)> {
        self.places.chunk_by(Place::has_key_of).map(|places| {
            let worst = places.get(self.per_key - 1).map_or(i64::MAX, |worst| worst.code);
            (places[0].cell, places[0].end, worst)
        })
    }
}

impl Place {
    fn has_key_of(&self, other: &Self) -> bool {
        (self.cell, self.end) == (other.cell, other.end)
    }
}
