//! The number of distinct values in a table, from how often values repeat in a sample of it.

use crate::column::Batch;
use crate::query::ColumnId;
use crate::totals::hash_rows;

/// Chao's estimator: many values seen once and few seen twice mean many never seen. It leans low on skewed data.
pub fn estimate_distinct<T: Ord + Copy>(sample: &[T], rows: f64) -> f64 {
    let mut sorted = sample.to_vec();
    sorted.sort_unstable();
    let (mut seen, mut once, mut twice) = (0.0, 0.0_f64, 0.0);
    for equal in sorted.chunk_by(|a, b| a == b) {
        seen += 1.0;
        once += f64::from(equal.len() == 1);
        twice += f64::from(equal.len() == 2);
    }
    let unsampled = (rows - sample.len() as f64).max(0.0);
    let unseen =
        if twice == 0.0 && once == seen { unsampled } else { once * (once - 1.0).max(0.0) / (2.0 * (twice + 1.0)) };
    (seen + unseen.min(unsampled * once / sample.len().max(1) as f64)).max(1.0)
}

/// The distinct combinations of all the sample's columns.
pub fn estimate_groups(sample: &Batch, rows: f64) -> f64 {
    let columns: Vec<ColumnId> = sample.columns.iter().map(|(id, _)| *id).collect();
    if sample.rows == 0 { rows } else { estimate_distinct(&hash_rows(sample, &columns), rows) }
}
