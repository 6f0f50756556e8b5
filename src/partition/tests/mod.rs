//! The imports and the generated inputs that the tests of this folder share.

mod curve;
mod cut_by_load;
mod cut_by_size;
mod splitting;

use std::collections::BTreeSet;
use std::convert::Infallible;

use fastrand::Rng;

use super::curve::Curve;
use super::ranked::RankedAxis;
use super::*;
use crate::column::{Batch, Column, RowOrder, Values, extremes, sort_batch};
use crate::query::{Alias, ColumnId, ComparedKey, Comparison, Dimension, InputSet, Operator, SortKey};
use crate::stats::SampledRows;

/// Returns one of an input's three keys: the equality key (0), or the start (1) or end (2) of an interval.
fn side(input: usize, key: u32) -> ComparedKey {
    ComparedKey { alias: Alias(input), key: ColumnId(3 * input as u32 + key), is_float: false }
}

fn intervals(input: usize, rows: usize, random: &mut Rng, length: impl Fn(&mut Rng) -> i64) -> Batch {
    let groups: Vec<i64> = (0..rows).map(|_| random.i64(0..5).min(random.i64(0..5))).collect();
    let starts: Vec<i64> = (0..rows).map(|_| random.i64(0..4 * rows as i64)).collect();
    let ends: Vec<i64> = starts.iter().map(|start| start + length(random)).collect();
    Batch {
        rows,
        columns: (0..)
            .zip([groups, starts, ends])
            .map(|(key, values)| (side(input, key).key, Column::from(values).into()))
            .collect(),
    }
}
